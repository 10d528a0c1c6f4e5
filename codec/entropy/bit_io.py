"""Bits at any position of an array of bytes, which has `PADDING` bytes to spare. Writing clears what follows."""

import numpy as np

from jirei.codec.kernels.jit import inline
from jirei.codec.kernels.memory import Bytes, get, get_word, poke, put_word

PADDING = 16


def padded(data: bytes) -> Bytes:
    return np.frombuffer(bytearray(data) + bytes(PADDING), np.uint8)


@inline
def read_low(data: Bytes, bit: int) -> int:
    """The next 56 bits, where each byte's lowest comes first."""
    return get_word(data, bit >> 3) >> (bit & 7) & 2**56 - 1  # type: ignore[no-any-return]


@inline
def write_low(out: Bytes, bit: int, value: int, count: int) -> int:
    """Up to 55 bits. Returns the position after them."""
    put_word(out, bit >> 3, get(out, bit >> 3) & (1 << (bit & 7)) - 1 | value << (bit & 7))
    return bit + count


@inline
def read_high(data: Bytes, bit: int, count: int) -> int:
    """Up to 17 bits, where each byte's highest comes first."""
    three = get(data, bit >> 3) << 16 | get(data, (bit >> 3) + 1) << 8 | get(data, (bit >> 3) + 2)
    return three >> 24 - (bit & 7) - count & (1 << count) - 1  # type: ignore[no-any-return]


@inline
def write_high(out: Bytes, bit: int, value: int, count: int) -> int:
    three = (get(out, bit >> 3) & 0xFF00 >> (bit & 7)) << 16 | value << 24 - (bit & 7) - count
    for i in range(3):
        poke(out, (bit >> 3) + i, three >> 16 - 8 * i & 255)
    return bit + count
