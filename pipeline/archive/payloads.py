"""A tile of any array as its payload, and back: samples by the codec, and a file's bytes by what suits them."""

from collections.abc import Sequence
from typing import Any

from numpy.typing import DTypeLike, NDArray

from jirei.codec import CorruptError, Settings
from jirei.codec.container.tiling import Shape, tile_shape
from jirei.codec.tile import NO_REGIONS, CodedTile, decode_tiles, encode_tile, warm_up
from jirei.datasets import ArraySpec
from jirei.datasets.samples.columns import as_column
from jirei.datasets.source import BYTES_AXES, JPEG_AXES, is_bytes
from jirei.pipeline.archive.framing import zstd_compress, zstd_decompress
from jirei.pipeline.archive.records import StoredArray

BYTES_PER_TILE = 2**23


def byte_tile(spec: ArraySpec) -> Shape:
    return spec.tile or tile_shape(spec.shape, "yx", BYTES_PER_TILE)


def load_kernels(arrays: Sequence[ArraySpec | StoredArray], settings: Settings) -> None:
    """Only those that these arrays need."""
    if not all(is_bytes(array.axes) for array in arrays):
        warm_up(settings)
    if any(array.axes == JPEG_AXES for array in arrays):
        from jirei.pipeline.archive import jpeg_tiles

        jpeg_tiles.load_kernels()


def encode_payload(array: StoredArray, tile: NDArray[Any], settings: Settings) -> CodedTile:
    if array.axes == BYTES_AXES:
        return CodedTile(zstd_compress(tile.tobytes().ljust(array.tile[0], b"\0")), NO_REGIONS)  # zarr wants it whole
    if array.axes == JPEG_AXES:
        from jirei.pipeline.archive.jpeg_tiles import encode_jpegs

        tables = list(map(bytes.fromhex, (array.attributes or {}).get("jpeg_tables", ())))
        return CodedTile(encode_jpegs(tile.tobytes(), settings, tables, tile.shape == array.shape), NO_REGIONS)
    return encode_tile(tile, array.axes, settings)


def decode_bytes(payload: bytes, axes: str) -> bytes:
    if axes == BYTES_AXES:
        return zstd_decompress(payload)
    from jirei.pipeline.archive.jpeg_tiles import decode_jpegs

    return decode_jpegs(payload)


def decode_payloads(payloads: Sequence[bytes], shape: Shape, dtype: DTypeLike, axes: str) -> list[NDArray[Any]]:
    """Tiles that must have this shape."""
    if is_bytes(axes):
        tiles = [as_column(decode_bytes(payload, axes))[: shape[0]] for payload in payloads]
    else:
        tiles = decode_tiles(payloads, shape, dtype, axes)
    if wrong := [tile.shape for tile in tiles if tile.shape != shape]:
        raise CorruptError(f"it has the shape {wrong[0]}, not {shape}")
    return tiles
