"""One chunk file, or one shard file, of a Zarr array.

Its recipe is the metadata of an array of just that chunk. Where a chunk holds values past the array's edge, as after
a `resize`, a zero byte and those values follow.
"""

import json
import math
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, BinaryIO

import numpy as np
import zarr
from numpy.typing import NDArray
from zarr.abc.store import Store
from zarr.core.buffer import default_buffer_prototype
from zarr.storage import MemoryStore, StorePath

from jirei.datasets.fields import file_size, read_at
from jirei.datasets.formats.parser_errors import parsing
from jirei.datasets.formats.stream_ends import LENGTHS
from jirei.datasets.samples.windows import check_arrays, whole
from jirei.datasets.source import BadRecipe, Damaged, NotCodable, Samples

Document = dict[str, Any]

_WITH_CHOICES = {"sharding_indexed", "blosc", "bz2", "gzip", "lz4", "lzma", "zlib", "zstd"}
_CHECKSUMS = {"adler32", "crc32", "crc32c", "fletcher32", "jenkins_lookup3"}
# Only these are ever run: others lose information, as quantize does, or run the file's code, as pickle does.
_LOSSLESS = {"bytes", "transpose", "shuffle", "packbits", *_WITH_CHOICES, *_CHECKSUMS}


def _own_codecs(document: Document, key: str = "codecs") -> list[tuple[str, Document]]:
    """The name and configuration of each, in the order of encoding."""
    older = [*(document.get("filters") or ()), document.get("compressor")] if key == "codecs" else []
    newer: list[Document] = [{"name": codec} if isinstance(codec, str) else codec for codec in document.get(key) or ()]
    named = [(codec["name"].removeprefix("numcodecs."), codec.get("configuration") or {}) for codec in newer]
    return [*((codec["id"], codec) for codec in older if codec), *named]


def _codecs(document: Document) -> Iterator[tuple[str, Document]]:
    """Every codec, those inside shards too."""
    for key in ("codecs", "index_codecs", "storage_transformers"):
        for name, configuration in _own_codecs(document, key):
            yield name, configuration
            yield from _codecs(configuration) if name == "sharding_indexed" else ()


def _is_exact_delta(configuration: Document) -> bool:
    dtype = np.dtype(configuration["dtype"])
    return dtype.kind in "iu" and np.dtype(configuration.get("astype") or dtype) == dtype


def open_array(document: Document, store: Store, *, write_empty_chunks: bool = False) -> Any:
    """The array that this metadata describes, with its chunks in `store`."""
    try:
        for name, configuration in _codecs(document):
            if name not in _LOSSLESS and not (name == "delta" and _is_exact_delta(configuration)):
                raise NotCodable(f"the zarr codec {name} is lossy or is not recoded")
        with warnings.catch_warnings(action="ignore"):  # zarr's advice on portability is for the array's author
            array: Any = zarr.Array.from_dict(StorePath(store), json.loads(json.dumps(document)))
            config: Any = {"write_empty_chunks": write_empty_chunks}
            return zarr.Array(zarr.AsyncArray(array.metadata, array.store_path, config))
    except (ValueError, TypeError, LookupError, AttributeError) as error:
        raise NotCodable(f"zarr does not understand the array's metadata ({error})") from error


def is_uncompressed(document: Document) -> bool:
    """Whether the specification leaves a writer no choice of bytes."""
    return {name for name, _ in _codecs(document)} <= _LOSSLESS - _WITH_CHOICES


def _is_used_up(codecs: Sequence[tuple[str, Document]], data: bytes, cell: Sequence[int]) -> bool:
    """Whether the outermost compressed stream takes all of the data, or a shard's chunks and index do."""
    *inner, (name, configuration) = codecs or [("", {})]
    if name in _CHECKSUMS:
        is_first = configuration.get("location", "start" if name in ("crc32", "adler32") else "end") == "start"
        return _is_used_up(inner, data[4:] if is_first else data[:-4], cell)
    if name != "sharding_indexed":
        return name not in LENGTHS or LENGTHS[name](data) == len(data)
    count = math.prod(side // part for side, part in zip(cell, configuration["chunk_shape"], strict=True))
    size = 16 * count + 4 * (len(configuration.get("index_codecs", "..")) - 1)
    index = data[:size] if configuration.get("index_location") == "start" else data[-size:]
    places = {(at, length) for at, length in np.frombuffer(index, "<i8", 2 * count).reshape(-1, 2).tolist() if at >= 0}
    codecs, cell = _own_codecs(configuration), configuration["chunk_shape"]
    is_full = size + sum(length for _, length in places) == len(data)
    return is_full and all(_is_used_up(codecs, data[at : at + length], cell) for at, length in places)


def _outside(cell: Sequence[int], shape: Sequence[int]) -> NDArray[np.bool_]:
    mask = np.ones(cell, bool)
    mask[whole(shape)] = False
    return mask


def chunk_recipe(document: Document, cell: Sequence[int], shape: Sequence[int], data: bytes) -> bytes:
    """`shape` is the part of the cell that lies inside the array."""
    recipe = json.dumps({**document, "shape": list(shape)}, separators=(",", ":")).encode()
    with parsing("zarr chunk's"):
        is_used_up = _is_used_up(_own_codecs(document), data, cell)
    if not is_used_up:
        _read_chunk(document, data)  # which raises if it is damaged
        raise NotCodable("a chunk holds more than its compressed data")
    if tuple(shape) == tuple(cell):
        return recipe
    samples, fill = _read_chunk(document, data)
    beyond = samples[_outside(cell, shape)]
    return recipe if _same_bits(beyond, np.full_like(beyond, fill)) else recipe + b"\0" + beyond.tobytes()


def _whole_chunk(document: Document, files: dict[str, Any], write_empty_chunks: bool = False) -> Any:
    """An array that is one chunk or shard, past the edge too."""
    array = open_array(document, MemoryStore(files))
    whole_chunk = {**document, "shape": list(array.shards or array.chunks)}
    return open_array(whole_chunk, MemoryStore(files), write_empty_chunks=write_empty_chunks)


def _read_chunk(document: Document, data: bytes) -> tuple[NDArray[Any], Any]:
    """All the samples of a chunk file, in the file's byte order, and the fill value."""
    array = _whole_chunk(document, files := dict[str, Any]())
    files[array.metadata.encode_chunk_key((0,) * array.ndim)] = default_buffer_prototype().buffer.from_bytes(data)
    with parsing("zarr chunk's"):
        return np.asarray(array[...], array.dtype), _fill_of(array)


def _fill_of(array: Any) -> Any:
    return 0 if array.fill_value is None else array.fill_value


def chunk_difference(recipe: bytes, original: BinaryIO, copy: BinaryIO) -> str | None:
    """How two files of the chunk that `recipe` describes differ, or None if they decode to the same whole chunk."""
    document = json.loads(recipe.partition(b"\0")[0])
    first, second = (read_at(file, 0, file_size(file)) for file in (original, copy))
    try:
        (one, _), (other, _) = _read_chunk(document, first), _read_chunk(document, second)
        chunk_recipe(document, one.shape, one.shape, first)
        return None if _same_bits(one, other) else "the samples differ"
    except (Damaged, NotCodable) as error:
        return f"the samples cannot be compared: {error}"


def rebuild(recipe: bytes, arrays: Sequence[Samples], out: BinaryIO) -> None:
    text, _, beyond = recipe.partition(b"\0")
    # Leaving out empty chunks keeps a sparse shard small, but may leave no file, or take -0.0 for a fill of 0.0.
    for write_empty_chunks in (False, True):
        try:
            array = _whole_chunk(document := json.loads(text), files := dict[str, Any](), write_empty_chunks)
            check_arrays(arrays, [(shape := document["shape"], array.dtype)])
            samples = np.full(array.shape, _fill_of(array), array.dtype)
            if beyond:
                samples[_outside(array.shape, shape)] = np.frombuffer(beyond, array.dtype)
        except (NotCodable, ValueError) as error:
            raise BadRecipe(f"the recipe of the zarr chunk is altered: {error}") from error
        samples[whole(shape)] = arrays[0][whole(shape)]
        array[...] = samples
        if len(files) == 1 and _same_bits(samples, np.asarray(array[...])):
            out.write(files.popitem()[1].as_numpy_array().data)
            return
    raise BadRecipe("this release of zarr does not write the chunk so that it reads back the same")


def _same_bits(one: NDArray[Any], other: NDArray[Any]) -> bool:
    word = f"u{one.itemsize}"
    return np.array_equal(one.view(word), other.astype(one.dtype, copy=False).view(word))
