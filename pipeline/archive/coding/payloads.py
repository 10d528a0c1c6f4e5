"""A tile of any array as its payload, and back: samples by the codec, and a file's bytes by what suits them."""

import io
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from jirei.codec import CorruptError, Settings
from jirei.codec.container.bitstream import read_bitstream, write_bitstream
from jirei.codec.container.tiling import Shape
from jirei.codec.tile import NO_REGIONS, CodedTile, decode_tiles, encode_tile, warm_up
from jirei.datasets import ArraySpec, BadRecipe, open_source
from jirei.datasets.formats.wrappers.rows import from_row, to_row
from jirei.datasets.source import BYTES_AXES, FILES_AXES, JPEG_AXES, is_bytes
from jirei.pipeline.archive.coding.attachment import KEPT, Attachment
from jirei.pipeline.archive.coding.coded_files import code_source, lazy_array, write_original
from jirei.pipeline.archive.layout.arrays import LazyArray
from jirei.pipeline.archive.layout.records import StoredArray
from jirei.pipeline.archive.storage.framing import zstd_compress, zstd_decompress


def load_kernels(arrays: Sequence[ArraySpec | StoredArray], settings: Settings) -> None:
    """Only those that these arrays need."""
    if not all(is_bytes(array.axes) for array in arrays):
        warm_up(settings)
    if any(array.axes == JPEG_AXES for array in arrays):
        from jirei.pipeline.archive.coding import jpeg_tiles

        jpeg_tiles.load_kernels()


def encode_payload(array: StoredArray, tile: NDArray[Any], settings: Settings) -> CodedTile:
    if array.axes == BYTES_AXES:
        return CodedTile(zstd_compress(tile.tobytes().ljust(array.tile[0], b"\0")), NO_REGIONS)  # zarr wants it whole
    if array.axes == JPEG_AXES:
        from jirei.pipeline.archive.coding.jpeg_tiles import encode_jpegs

        tables = list(map(bytes.fromhex, (array.attributes or {}).get("jpeg_tables", ())))
        return CodedTile(encode_jpegs(tile.tobytes(), settings, tables, tile.shape == array.shape), NO_REGIONS)
    if array.axes == FILES_AXES:
        return CodedTile(_encode_file(from_row(tile[0]), settings), NO_REGIONS)
    return encode_tile(tile, array.axes, settings)


def _encode_file(data: bytes, settings: Settings) -> bytes:
    def code(array: StoredArray, tiles: Iterator[NDArray[Any]]) -> list[bytes]:
        load_kernels([array], settings)
        return [encode_payload(array, tile, settings).payload for tile in tiles]

    try:
        with open_source(file := io.BytesIO(data)) as source:
            if source.same_bytes:
                arrays, attachment = code_source(source, file, settings, code)
                if len(coded := write_bitstream(arrays, attachment.pack())) < len(data):
                    return coded
    except (OSError, MemoryError):
        raise
    except Exception:  # a reader that refuses one member, or trips over it, leaves the others coded
        pass
    return write_bitstream([], Attachment(KEPT, data).pack())


def open_row(payload: bytes) -> tuple[Attachment, list[LazyArray]]:
    arrays, attachment = read_bitstream(payload)
    return Attachment.unpack(attachment), [lazy_array(array, decode_payloads) for array in arrays]


def file_in(payload: bytes) -> bytes:
    try:
        write_original(*open_row(payload), out := io.BytesIO())
    except BadRecipe as error:
        raise CorruptError(str(error)) from error
    return out.getvalue()


def decode_bytes(payload: bytes, axes: str) -> bytes:
    if axes == BYTES_AXES:
        return zstd_decompress(payload)
    if axes == FILES_AXES:
        return to_row(file_in(payload))
    from jirei.pipeline.archive.coding.jpeg_tiles import decode_jpegs

    return decode_jpegs(payload)


def _bytes_tile(payload: bytes, shape: Shape, axes: str) -> NDArray[np.uint8]:
    """Zeros fill a row after its file. Plain bytes were padded to a whole tile before they were compressed."""
    data, size = decode_bytes(payload, axes), math.prod(shape)
    if (len(data) < size and axes != FILES_AXES) or (len(data) > size and axes != BYTES_AXES):
        raise CorruptError(f"it holds {len(data):,} bytes, not {size:,}")
    return np.frombuffer(data.ljust(size, b"\0"), np.uint8, size).reshape(shape)


def decode_payloads(payloads: Sequence[bytes], shape: Shape, dtype: DTypeLike, axes: str) -> list[NDArray[Any]]:
    """Tiles that must have this shape."""
    if is_bytes(axes):
        return [_bytes_tile(payload, shape, axes) for payload in payloads]
    tiles = decode_tiles(payloads, shape, dtype, axes)
    if wrong := [tile.shape for tile in tiles if tile.shape != shape]:
        raise CorruptError(f"it has the shape {wrong[0]}, not {shape}")
    return tiles
