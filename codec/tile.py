"""One tile as one payload: the unit of parallel work and of random access."""

import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from jirei.codec.errors import CorruptError, UnsupportedError
from jirei.codec.general import decode_general, encode_general
from jirei.codec.settings import REGION, Settings
from jirei.codec.tiling import TILE_LIMIT, from_clip, to_clip
from jirei.codec.wire import Reader, varints

VERSION = 1
RAW, GENERAL = 0, 2


@dataclass(frozen=True)
class CodedTile:
    payload: bytes
    regions: NDArray[np.void]  # rows of `settings.REGION`; none where no model ran


def check_supported(dtype: DTypeLike, settings: Settings) -> None:
    """Raise `UnsupportedError` unless arrays of this type can be coded with these settings."""
    dtype = np.dtype(dtype)
    if dtype.kind not in "biuf" or dtype.itemsize > 8:
        raise UnsupportedError(f"samples of type {dtype} are not supported: use bool, integers or floats")
    if settings.profile == "reference" and dtype.itemsize > 1:
        raise UnsupportedError(f"the reference profile codes 8-bit samples, not {dtype}: choose another profile")


def warm_up(settings: Settings) -> None:
    """Load the kernels that these settings need, compiling them if this machine never has."""


def encode_tile(array: NDArray[Any], axes: str, settings: Settings) -> CodedTile:
    """Code a tile at its true extent."""
    check_supported(array.dtype, settings)
    words = np.ascontiguousarray(to_clip(array, axes), array.dtype.newbyteorder("<")).view(f"<u{array.itemsize}")
    method, body = min((RAW, words.tobytes()), (GENERAL, encode_general(words)), key=lambda pair: len(pair[1]))
    rest = bytes([VERSION, method]) + varints(*array.shape) + body
    return CodedTile(rest + zlib.crc32(words, zlib.crc32(rest)).to_bytes(4, "little"), np.zeros(0, REGION))


def decode_tile(payload: bytes, largest: Sequence[int], dtype: DTypeLike, axes: str) -> NDArray[Any]:
    """The tile at its true extent, which may not exceed `largest`. Its samples are checked against their checksum."""
    dtype = np.dtype(dtype)
    reader = Reader(payload[:-4])
    version, method = reader.take(2)
    shape = [reader.varint(side) for side in largest]
    if version != VERSION or math.prod(shape) > TILE_LIMIT:
        raise CorruptError("the tile's header is altered")
    word = np.dtype(f"<u{dtype.itemsize}")
    if method == RAW:
        words = np.frombuffer(reader.take(math.prod(shape) * word.itemsize), word)
    else:
        words = decode_general(reader.rest(), math.prod(shape), word)
    if zlib.crc32(words, zlib.crc32(payload[:-4])).to_bytes(4, "little") != payload[-4:]:
        raise CorruptError("the tile is truncated or altered: its checksum does not match")
    return from_clip(words.view(dtype.newbyteorder("<")), shape, axes).astype(dtype, order="C")
