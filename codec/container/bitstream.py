"""The `.jri` bitstream: arrays as indexed tile payloads, with an attachment for whatever else their file held."""

import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from jirei.codec.container.tiling import Shape, is_bytes, resolve_axes, tile_windows
from jirei.codec.container.varints import Reader, sized, varints
from jirei.codec.errors import CorruptError, UnsupportedError

MAGIC = b"JRI"
VERSION = 1
SENSING_MAGIC = b"JRS"
TYPES = tuple(
    np.dtype(name)
    for name in ["?", "u1", "i1"] + [order + kind + size for order in "<>" for kind in "uif" for size in "248"]
)
MOST_DIMENSIONS = 32


@dataclass(frozen=True)
class CodedArray:
    """An array as the payloads of its tiles, in the order of `tile_windows`."""

    shape: Shape
    dtype: np.dtype[Any]
    axes: str
    tile_shape: Shape
    payloads: Sequence[bytes]

    @cached_property
    def windows(self) -> list[tuple[slice, ...]]:
        return list(tile_windows(self.shape, self.tile_shape)) if self.payloads else []


def write_bitstream(arrays: Sequence[CodedArray], attachment: bytes = b"") -> bytes:
    parts = [MAGIC, varints(VERSION, len(arrays)), sized(attachment)]
    for array in arrays:
        shortfalls = [max(length - side, 0) for length, side in zip(array.shape, array.tile_shape, strict=True)]
        parts += [varints(TYPES.index(array.dtype)), sized(array.axes.encode())]
        parts += [varints(*array.shape, *shortfalls, *map(len, array.payloads)), *array.payloads]
    data = b"".join(parts)
    return data + zlib.crc32(data).to_bytes(4, "little")


def read_bitstream(data: bytes) -> tuple[list[CodedArray], bytes]:
    """The arrays, not yet decoded, and the attachment."""
    view = memoryview(data)
    if view[:3] == SENSING_MAGIC:
        raise UnsupportedError("this is a lossy sensing stream (.jrs): read it with `jirei recover`")
    if view[:3] != MAGIC:
        raise CorruptError("this is not a jirei bitstream")
    if zlib.crc32(view[:-4]).to_bytes(4, "little") != view[-4:]:
        raise CorruptError("the bitstream is truncated or altered: its checksum does not match")
    reader = Reader(view[3:-4])
    if (version := reader.varint()) != VERSION:
        raise UnsupportedError(f"the bitstream has format version {version}, which needs a newer jirei")
    count, attachment = reader.varint(reader.left), reader.sized()
    arrays = [_read_array(reader) for _ in range(count)]
    if reader.left:
        raise CorruptError("the bitstream is altered: bytes follow its last tile")
    return arrays, attachment


def _read_array(reader: Reader) -> CodedArray:
    dtype = TYPES[reader.varint(len(TYPES) - 1)]
    axes = reader.take(reader.varint(MOST_DIMENSIONS)).decode("latin-1")
    shape = tuple(reader.varint() for _ in axes)
    sides = tuple(max(length, 1) - reader.varint(max(length - 1, 0)) for length in shape)
    if math.prod(filter(None, shape)) >= 2**60:
        raise CorruptError("the bitstream is altered: its shape is impossible")
    tiles = math.prod(-(-length // side) for length, side in zip(shape, sides, strict=True))
    lengths = [reader.varint() for _ in range(min(tiles, reader.left + 1))]
    if not (is_bytes(axes) and len(axes) == 2 and dtype == np.uint8):
        axes = resolve_axes(shape, axes)
    return CodedArray(shape, dtype, axes, sides, [reader.take(length) for length in lengths])
