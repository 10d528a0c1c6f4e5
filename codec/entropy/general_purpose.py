"""Samples that the model cannot take: Zstandard over their bytes, regrouped by significance."""

import zlib
from typing import Any

import imagecodecs
import numpy as np
from numpy.typing import NDArray

from jirei.codec.errors import CorruptError

PROBE = 2**16  # samples


def may_rival(words: NDArray[Any], rival: int) -> bool:
    """Whether a slice from the middle suggests that `encode_general` could come near so few bytes."""
    if words.size <= 2 * PROBE:
        return True
    piece = words.reshape(-1)[words.size // 2 :][:PROBE]
    return len(encode_general(piece, 0)) * words.size <= 1.25 * rival * PROBE


def encode_general(words: NDArray[Any], rival: int) -> bytes:
    """A quick try, and a thorough one only if that comes near `rival`, the fewest bytes by other means."""
    planes = np.ascontiguousarray(words).view(np.uint8).reshape(-1, words.itemsize).T
    data = planes.tobytes()
    quick = bytes(imagecodecs.zstd_encode(data, level=1))
    if len(quick) > 1.25 * rival:
        return quick
    return min(quick, bytes(imagecodecs.zstd_encode(data, level=12)), key=len)


def decode_general(body: bytes, count: int, dtype: np.dtype[Any]) -> NDArray[Any]:
    try:
        data = imagecodecs.zstd_decode(body, out=count * dtype.itemsize)
    except imagecodecs.ZstdError as error:
        raise CorruptError(f"the tile is altered: {error}") from error
    if len(data) != count * dtype.itemsize:
        raise CorruptError("the tile is altered: it holds too few samples")
    return np.frombuffer(data, np.uint8).reshape(dtype.itemsize, count).T.copy().view(dtype).ravel()


def deflate(data: bytes) -> bytes:
    """For small tables, where Zstandard's frame would weigh too much."""
    return zlib.compress(data, 9, wbits=-15)


def inflate(data: bytes, size: int) -> bytes:
    """The inverse of `deflate`, for untrusted data that must hold `size` bytes."""
    try:
        table = zlib.decompressobj(-15).decompress(data, size + 1)
    except zlib.error as error:
        raise CorruptError(f"the tile is altered: {error}") from error
    if len(table) != size:
        raise CorruptError("the tile is altered: a table has the wrong size")
    return table
