"""TIFF's general-purpose compressions and its predictors."""

import lzma
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import imagecodecs
import numpy as np
from numpy.typing import NDArray

from jirei.datasets.formats.tiff.fax import encode_with_libtiff
from jirei.datasets.limits import DEFLATE_RATIO
from jirei.datasets.samples.bits import pack, unpack
from jirei.datasets.source import Damaged, NotCodable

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
    decode: Callable[[bytes, int], Bytes]  # up to a number of bytes
    encoders: tuple[Callable[[Rows], Bytes], ...]  # tried in turn until one's result fits the room in the file


def _stream(decoder: Any, data: bytes, size: int) -> bytes:
    out: bytes = decoder.decompress(data, size)
    if not decoder.eof and len(out) < size:
        raise Damaged("the compressed data of a TIFF strip or tile is cut short")
    if decoder.unused_data.strip(b"\0"):
        raise NotCodable("a TIFF strip or tile goes on after its compressed data")
    return out


def _libtiff(rows: Rows, compression: str) -> bytes:
    return encode_with_libtiff(rows, "L", rows.shape[1], compression)


def _lzma_of_steps(distance: int, rows: Rows) -> bytes:
    """As libtiff writes it, where `distance` is the bytes of a sample."""
    filters = [{"id": lzma.FILTER_DELTA, "dist": distance}, {"id": lzma.FILTER_LZMA2}]
    return lzma.compress(rows.tobytes(), check=lzma.CHECK_NONE, filters=filters)


DEFLATE = ByteCodec(
    "Deflate",
    DEFLATE_RATIO,
    lambda data, size: _stream(zlib.decompressobj(), data, size),
    (
        lambda rows: imagecodecs.deflate_encode(rows.tobytes(), level=6),
        lambda rows: zlib.compress(rows.tobytes()),
        lambda rows: imagecodecs.deflate_encode(rows.tobytes(), level=12),
    ),
)
ZSTD = ByteCodec(
    "Zstandard",
    2**16,
    lambda data, size: imagecodecs.zstd_decode(data, out=size),
    (
        lambda rows: imagecodecs.zstd_encode(rows.tobytes(), level=9),
        lambda rows: imagecodecs.zstd_encode(rows.tobytes(), level=19),
    ),
)
BYTE_CODECS = {
    5: ByteCodec(
        "LZW",
        2**12,
        lambda data, size: imagecodecs.lzw_decode(data, out=size),
        (lambda rows: imagecodecs.lzw_encode(rows.tobytes()), lambda rows: _libtiff(rows, "tiff_lzw")),
    ),
    8: DEFLATE,
    32946: DEFLATE,
    50013: DEFLATE,
    32773: ByteCodec(
        "PackBits",
        64,
        lambda data, size: imagecodecs.packbits_decode(data, out=size),
        (lambda rows: _libtiff(rows, "packbits"), lambda rows: imagecodecs.packbits_encode(rows, axis=-1)),
    ),
    34925: ByteCodec(
        "LZMA",
        2**14,
        lambda data, size: _stream(lzma.LZMADecompressor(memlimit=2**30), data, size),
        (
            lambda rows: lzma.compress(rows.tobytes(), check=lzma.CHECK_NONE),
            *(partial(_lzma_of_steps, distance) for distance in (1, 2, 4)),
            lambda rows: lzma.compress(rows.tobytes(), check=lzma.CHECK_NONE, preset=6 | lzma.PRESET_EXTREME),
        ),
    ),
    34926: ZSTD,
    50000: ZSTD,
}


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
