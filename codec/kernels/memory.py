"""Moving lanes and numbers in and out of arrays."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from jirei.codec.kernels import back_end

Floats: TypeAlias = NDArray[np.float32]
Ints: TypeAlias = NDArray[np.int64]
Bytes: TypeAlias = NDArray[np.uint8]
Words: TypeAlias = NDArray[np.uint16]
Shorts: TypeAlias = NDArray[np.int16]

_own = back_end("memory")
load = _own.load  # array[at : at + 16]
peek = _own.peek  # array[at], with no test for a negative index
store = _own.store  # array[at : at + 16] = value
poke = _own.poke  # array[at] = value, with no test for a negative index. A value in lanes gives its last
get = _own.get  # `peek` as a 64-bit integer, since narrow or unsigned ones have rules of their own
get_word = _own.get_word  # the eight bytes from array[at], lowest first, as a signed integer
put_word = _own.put_word  # the inverse of `get_word`
load_words = _own.load_words  # `load`, from 16-bit words, signed or not
store_words = _own.store_words  # the inverse of `load_words`
gather_words = _own.gather_words  # for each lane, the two bytes from array[place]. Both treat a lane as 32 bits
prefetch = _own.prefetch  # start bringing array[at] into the cache
transpose = _own.transpose  # (source, at, target, to): a block of 16 × 16. The two may not overlap


def aligned(count: int) -> Floats:
    """Zeros that start on a cache line."""
    raw = np.zeros(count + 16, np.float32)
    skip = -raw.__array_interface__["data"][0] % 64 // 4
    return raw[skip : skip + count]
