"""One chunk file, or one shard file, of a Zarr array. Its recipe is the metadata of an array of just that chunk."""

import json
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, BinaryIO

import numpy as np
import zarr
from numpy.typing import NDArray
from zarr.abc.store import Store
from zarr.core.buffer import default_buffer_prototype
from zarr.storage import MemoryStore, StorePath

from jirei.datasets.samples.windows import check_arrays, whole
from jirei.datasets.source import BadRecipe, Damaged, NotCodable, Samples

Document = dict[str, Any]

# Only these are ever run: others lose information, as quantize does, or run the file's code, as pickle does.
_LOSSLESS = {
    *("bytes", "transpose", "sharding_indexed", "shuffle", "packbits"),
    *("blosc", "bz2", "gzip", "lz4", "lzma", "zlib", "zstd"),
    *("adler32", "crc32", "crc32c", "fletcher32", "jenkins_lookup3"),
}


def _codecs(document: Document) -> Iterator[tuple[str, Document]]:
    """The name and configuration of every codec, those inside shards too."""
    for codec in filter(None, [*(document.get("filters") or ()), document.get("compressor")]):
        yield codec["id"], codec
    for key in ("codecs", "index_codecs", "storage_transformers"):
        for codec in document.get(key) or ():
            name, configuration = (codec, {}) if isinstance(codec, str) else (codec["name"], codec.get("configuration"))
            yield name.removeprefix("numcodecs."), configuration or {}
            yield from _codecs(configuration or {})


def _is_exact_delta(configuration: Document) -> bool:
    dtype = np.dtype(configuration["dtype"])
    return dtype.kind in "iu" and np.dtype(configuration.get("astype") or dtype) == dtype


def open_array(document: Document, store: Store, *, write_empty_chunks: bool = False) -> Any:
    """The array that this metadata describes, with its chunks in `store`."""
    try:
        for name, configuration in _codecs(document):
            if name not in _LOSSLESS and not (name == "delta" and _is_exact_delta(configuration)):
                raise NotCodable(f"the zarr codec {name} is lossy or is not recoded")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # zarr's advice on portability is for the array's author
            array: Any = zarr.Array.from_dict(StorePath(store), json.loads(json.dumps(document)))
            return zarr.Array(
                zarr.AsyncArray(array.metadata, array.store_path, {"write_empty_chunks": write_empty_chunks})
            )
    except (ValueError, TypeError, LookupError, AttributeError) as error:
        raise NotCodable(f"zarr does not understand the array's metadata ({error})") from error


def chunk_recipe(document: Document, shape: Sequence[int]) -> bytes:
    return json.dumps({**document, "shape": list(shape)}, separators=(",", ":")).encode()


@contextmanager
def decoding() -> Iterator[None]:
    """Report a codec's failure as damage. Each codec has error types of its own, some of them `OSError`."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno is not None:
            raise
        raise Damaged(f"a chunk does not decode ({error})") from error


def _read_chunk(recipe: bytes, file: BinaryIO) -> NDArray[Any]:
    """The samples of a chunk file."""
    files: dict[str, Any] = {}
    array = open_array(json.loads(recipe), MemoryStore(files))
    file.seek(0)
    files[array.metadata.encode_chunk_key((0,) * array.ndim)] = default_buffer_prototype().buffer.from_bytes(
        file.read()
    )
    with decoding():
        return np.asarray(array[...])


def chunk_difference(recipe: bytes, original: BinaryIO, copy: BinaryIO) -> str | None:
    """How two files of the chunk that `recipe` describes differ, or None if they hold the same values."""
    try:
        return None if _same_bits(_read_chunk(recipe, original), _read_chunk(recipe, copy)) else "the samples differ"
    except (Damaged, NotCodable) as error:
        return f"the samples cannot be compared: {error}"


def rebuild(recipe: bytes, arrays: Sequence[Samples], out: BinaryIO) -> None:
    # Leaving out empty chunks keeps a sparse shard small, but may leave no file, or take -0.0 for a fill of 0.0.
    for write_empty_chunks in (False, True):
        files: dict[str, Any] = {}
        try:
            array = open_array(json.loads(recipe), MemoryStore(files), write_empty_chunks=write_empty_chunks)
        except (NotCodable, ValueError) as error:
            raise BadRecipe(f"the recipe of the zarr chunk is altered: {error}") from error
        check_arrays(arrays, [(array.shape, array.dtype)])
        samples = np.asarray(arrays[0][whole(array.shape)]).astype(array.dtype, copy=False)
        array[...] = samples
        if len(files) == 1 and _same_bits(np.asarray(array[...]), samples):
            out.write(files.popitem()[1].as_numpy_array().data)
            return
    raise BadRecipe("this release of zarr does not write the chunk so that it reads back the same")


def _same_bits(one: NDArray[Any], other: NDArray[Any]) -> bool:
    word = f"u{one.itemsize}"
    return np.array_equal(one.view(word), other.astype(one.dtype, copy=False).view(word))
