"""What surrounds a tile's body: the version, the method and the shape before it, and a checksum after."""

import math
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jirei.codec.container.tiling import TILE_LIMIT, clip_order
from jirei.codec.container.varints import Reader, varints
from jirei.codec.errors import CorruptError

VERSION = 1


def write_header(method: int, shape: Sequence[int]) -> bytes:
    return bytes([VERSION, method]) + varints(*shape)


def read_header(reader: Reader, largest: Sequence[int]) -> tuple[int, list[int]]:
    """The method, and the shape, which may not exceed `largest`."""
    version, method = reader.take(2)
    if version != VERSION:
        raise CorruptError(f"the tile names format version {version}: it is altered, or needs a newer jirei")
    shape = [reader.varint(side) for side in largest]
    if math.prod(filter(None, shape)) > TILE_LIMIT:
        raise CorruptError("the tile is altered: it claims more samples than a tile may hold")
    return method, shape


def checksum(head: bytes, keys: NDArray[Any], dtype: np.dtype[Any], axes: str) -> bytes:
    """Of the payload, the samples and their meaning: it catches altered bytes, metadata and a wrong decoding alike."""
    words = np.ascontiguousarray(keys, keys.dtype.newbyteorder("<")).ravel().view(np.uint8)
    meaning = dtype.kind.encode() + bytes(clip_order(axes))
    return zlib.crc32(words.data, zlib.crc32(head + meaning)).to_bytes(4, "little")
