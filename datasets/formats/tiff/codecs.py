"""TIFF's general-purpose compressions and its predictors."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jirei.datasets.limits import DEFLATE_RATIO
from jirei.datasets.samples.bits import pack, unpack

NONE = 1
HORIZONTAL, FLOATING_POINT = 2, 3
Rows = NDArray[np.uint8]
Bytes = bytes | bytearray


@dataclass(frozen=True)
class Coding:
    compression: int
    tiled: bool = False  # a tile at the bottom edge is filled out to its full height; a strip is not
    predictor: int = 1
    option: int = 0  # what else the compression's encoder has to know


class ByteCodec(NamedTuple):
    name: str
    ratio: int  # the most that it can expand


PLAIN_TILES = 2**16  # in place of a compression: uncompressed tiles that end at the image's edge
LZW, PACKBITS, LZMA = 5, 32773, 34925
DEFLATE, ZSTD = (8, 32946, 50013), (34926, 50000)
FAX = (2, 3, 4)
BYTE_CODECS = {
    PLAIN_TILES: ByteCodec("uncompressed", 2**20),
    LZW: ByteCodec("LZW", 2**12),
    PACKBITS: ByteCodec("PackBits", 64),
    LZMA: ByteCodec("LZMA", 2**14),
    **dict.fromkeys(DEFLATE, ByteCodec("Deflate", DEFLATE_RATIO)),
    **dict.fromkeys(ZSTD, ByteCodec("Zstandard", 2**16)),
}
EXACT = (PLAIN_TILES, LZW, PACKBITS, *DEFLATE, *FAX)  # those that `streams` can redo


def differences(words: NDArray[Any], bits: int) -> NDArray[Any]:
    """Predictor 2, on rows of pixels of channels: each sample less the one to its left."""
    out = words.copy()
    out[:, 1:] -= words[:, :-1]
    out &= (1 << bits) - 1
    return out


def sums(words: NDArray[Any], bits: int) -> NDArray[Any]:
    """The inverse of `differences`."""
    out: NDArray[Any] = np.cumsum(words, axis=1, dtype=words.dtype)
    out &= (1 << bits) - 1
    return out


def split_floats(words: NDArray[Any], bits: int) -> Rows:
    """Predictor 3: a row's highest bytes, then its next ones, and so on, each less the byte one pixel before."""
    rows, _, channels = words.shape
    planes = pack(words.reshape(rows, -1), bits).reshape(rows, -1, bits // 8).transpose(0, 2, 1)
    return differences(planes.reshape(rows, -1, channels), 8).reshape(rows, -1)


def join_floats(data: Rows, channels: int, bits: int) -> NDArray[Any]:
    """The inverse of `split_floats`."""
    rows = len(data)
    planes = sums(data.reshape(rows, -1, channels), 8).reshape(rows, bits // 8, -1)
    joined = np.ascontiguousarray(planes.transpose(0, 2, 1)).reshape(rows, -1)
    return unpack(joined, planes.shape[2], bits).reshape(rows, -1, channels)
