"""Samples that the model cannot take: Zstandard over their bytes, regrouped by significance."""

from typing import Any

import imagecodecs
import numpy as np
from numpy.typing import NDArray

from jirei.codec.errors import CorruptError


def encode_general(words: NDArray[Any]) -> bytes:
    planes = np.ascontiguousarray(words).view(np.uint8).reshape(-1, words.itemsize).T
    return bytes(imagecodecs.zstd_encode(np.ascontiguousarray(planes), level=9))


def decode_general(body: bytes, count: int, dtype: np.dtype[Any]) -> NDArray[Any]:
    try:
        data = imagecodecs.zstd_decode(body, out=count * dtype.itemsize)
    except imagecodecs.ZstdError as error:
        raise CorruptError(f"the tile is altered: {error}") from error
    if len(data) != count * dtype.itemsize:
        raise CorruptError("the tile is altered: it holds too few samples")
    return np.frombuffer(data, np.uint8).reshape(dtype.itemsize, count).T.copy().view(dtype).ravel()
