"""An adaptive binary arithmetic coder, in integers. Recipes rely on its exact output, so it is frozen.

Each call takes the value to encode and returns it; a decoder ignores the value, and returns the one that it reads. So
one routine describes both directions. Zeros take the lower part of the range and the stream reads as zeros past its
end, so a run of expected answers at the end costs nothing.
"""

from typing import NamedTuple

import numpy as np

from jirei.codec.kernels.jit import inline, routine
from jirei.codec.kernels.lanes import leading_zeros
from jirei.codec.kernels.memory import Bytes, Ints, get, poke

LOW, HIGH, CODE, AT, DECODING, CELLS = range(6)
TOP = 2**40 - 1
EVEN, UNLIKELY = 2**31, 2**28  # chances of a 1, in parts of 2³²
QUICK, STEADY = 6, 20  # a context averages over up to 2 to the power of this many answers
NUMBER = 160  # contexts that `code_number` takes


class BinaryCoder(NamedTuple):
    cells: Ints  # its state, and then each context's chance above its count
    stream: Bytes


def binary_encoder(contexts: int, capacity: int) -> BinaryCoder:
    """Bytes past `capacity` are counted and dropped."""
    cells = np.zeros(CELLS + contexts, np.int64)
    cells[HIGH] = TOP
    return BinaryCoder(cells, np.empty(capacity, np.uint8))


def binary_decoder(contexts: int, data: bytes) -> BinaryCoder:
    cells = np.zeros(CELLS + contexts, np.int64)
    cells[:CELLS] = decoder_state(data)
    return BinaryCoder(cells, np.frombuffer(data, np.uint8).copy())


def decoder_state(data: bytes) -> tuple[int, ...]:
    """The first `CELLS` cells of a decoder."""
    return 0, TOP, int.from_bytes(data[:5].ljust(5, b"\0")), 5, True


def with_room(coder: BinaryCoder, more: int) -> BinaryCoder:
    """The encoder, able to take so many more bytes."""
    used = int(coder.cells[AT])
    if used + more <= coder.stream.size or used > coder.stream.size:
        return coder
    stream = np.empty(2 * used + more, np.uint8)
    stream[:used] = coder.stream[:used]
    return BinaryCoder(coder.cells, stream)


def coded_bytes(coder: BinaryCoder) -> bytes:
    """All that an encoder has written. Raises `OverflowError` if that was more than it had room for."""
    low, high, _, used = coder.cells[:DECODING].tolist()
    if used > coder.stream.size:
        raise OverflowError("the coder's stream is full")
    last = next(value for shift in (40, 32, 24, 16, 8, 0) if (value := high >> shift << shift) >= low)
    return bytes(coder.stream[:used].tobytes() + last.to_bytes(5)).rstrip(b"\0")


@inline
def bit_length(value: int) -> int:
    return 64 - leading_zeros(value)  # type: ignore[no-any-return]


@inline
def code_by_chance(coder: BinaryCoder, chance: int, bit: int) -> int:
    """A bit whose chance of being 1 the caller knows."""
    cells, stream = coder
    low, high, code, at = get(cells, LOW), get(cells, HIGH), get(cells, CODE), get(cells, AT)
    last_zero = high - 1 - ((high - low) * max(chance >> 10, 1) >> 22)
    if get(cells, DECODING):
        bit = 1 if code > last_zero else 0
    if bit:
        low = last_zero + 1
    else:
        high = last_zero
    while (low ^ high) >> 32 == 0:
        byte = 0
        if at < stream.size:
            if get(cells, DECODING):
                byte = get(stream, at)
            else:
                poke(stream, at, low >> 32)
        low, high, code, at = low << 8 & TOP, high << 8 & TOP | 255, code << 8 & TOP | byte, at + 1
    poke(cells, LOW, low)
    poke(cells, HIGH, high)
    poke(cells, CODE, code)
    poke(cells, AT, at)
    return bit


@routine
def code_bit(coder: BinaryCoder, context: int, bit: int, first_chance: int, memory: int) -> int:
    cell = get(coder.cells, CELLS + context)
    chance, count = cell >> 24 if cell else first_chance, cell & 2**24 - 1
    bit = code_by_chance(coder, chance, bit)
    chance += (bit * (2**32 - 1) - chance) >> min(bit_length(count + 2), memory)
    poke(coder.cells, CELLS + context, chance << 24 | min(count + 1, 2**memory))
    return bit


@routine
def code_flag(coder: BinaryCoder, context: int, flag: int) -> int:
    """A bit that is expected to be 0."""
    return code_bit(coder, context, flag, UNLIKELY, QUICK + 2)


@routine
def code_raw(coder: BinaryCoder, count: int, value: int) -> int:
    """So many bits, all equally likely."""
    found = 0
    for place in range(count - 1, -1, -1):
        found = found << 1 | code_by_chance(coder, EVEN, value >> place & 1)
    return found


@routine
def code_number(coder: BinaryCoder, context: int, value: int) -> int:
    """A number below 2³¹: its length in unary, its next two bits by their own contexts, and the rest raw."""
    length = 0
    while length < 31 and code_bit(coder, context + length, value >> length > 0, EVEN, QUICK):
        length += 1
    found, left = min(length, 1), max(length - 1, 0)
    while left and found < 4:
        left -= 1
        found = found << 1 | code_bit(coder, context + 32 + 4 * length + found, value >> left & 1, EVEN, QUICK)
    return found << left | code_raw(coder, left, value)


@routine
def code_difference(coder: BinaryCoder, context: int, value: int, expected: int) -> int:
    """A number that is usually as expected. It takes `NUMBER` + 2 contexts."""
    if not code_flag(coder, context, value != expected):
        return expected
    is_less = code_bit(coder, context + 1, value < expected, EVEN, QUICK)
    distance = 1 + code_number(coder, context + 2, abs(value - expected) - 1)
    return expected - distance if is_less else expected + distance
