"""A range coder. It knows nothing of images: a model hands it sixteen distributions at a time.

The range is kept between 2⁴⁸ and 2⁵⁶ and is divided into 2²⁴ parts. A carry is added into the bytes already written.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jirei.codec.kernels.jit import inline, stage
from jirei.codec.kernels.lanes import count_less, leading_zeros, lowest_bit, where_less
from jirei.codec.kernels.memory import Floats, Ints, load, peek, poke

LOW, RANGE, AT, DECODING = range(4)  # a decoder's LOW is the code's distance above the range's start
CERTAIN = 65536  # the chances of bits count in these, to 1/256
PARTS = 2**24  # the shares of symbols count in these
WIDTH = 7  # bytes of the range
SLACK = 3  # bytes that one step may move


class Coder(NamedTuple):
    state: Ints
    stream: NDArray[np.uint8]


def new_encoder(capacity: int) -> Coder:
    """Bytes past `capacity` are counted and dropped: see `overran`."""
    return Coder(np.array([0, 2**56, 0, False]), np.zeros(capacity + SLACK, np.uint8))


def new_decoder(data: bytes) -> Coder:
    """The stream reads as zeros past its end."""
    stream = np.frombuffer(data + bytes(WIDTH + SLACK), np.uint8).copy()
    return Coder(np.array([int.from_bytes(stream[:WIDTH].tobytes(), "big"), 2**56, WIDTH, True]), stream)


def finish(coder: Coder) -> bytes:
    """The encoder's bytes, ending in the one that puts a decoder inside the last range."""
    written = coder.stream[: coder.state[AT]].tobytes()
    code = (int.from_bytes(written, "big") << 8) + ((int(coder.state[LOW]) + 2**48 - 1) >> 48)
    return code.to_bytes(len(written) + 2, "big")[1:]


def overran(coder: Coder) -> bool:
    """Whether an encoder has filled its stream, or a decoder has used more bytes than an encoder wrote."""
    return bool(coder.state[AT] >= coder.stream.size - SLACK)


has_overrun = stage(overran)  # the same, inside kernels


@inline
def _narrow(stream: NDArray[np.uint8], decoding: int, low: int, start: int, size: int, at: int) -> tuple[int, int, int]:
    """Move to the `size` wide part of the range at `start`. Returns the new low end, range and byte position."""
    # Three bytes are always touched and `count` of them kept: a branch here would be a coin toss.
    count, place = max(leading_zeros(size) - 8, 0) >> 3, min(at, stream.size - SLACK)
    if decoding:
        coming = np.int64(peek(stream, place)) << 16 | np.int64(peek(stream, place + 1)) << 8 | peek(stream, place + 2)
        low = min(low - start, size - 1)  # only altered bytes can point outside
        return low << 8 * count | coming >> 24 - 8 * count, size << 8 * count, at + count
    low += start
    back, carry = max(place - 1, 0), low >> 56
    while carry & (peek(stream, back) == 255) & (back > 0):
        poke(stream, back, 0)
        back -= 1
    poke(stream, back, peek(stream, back) + carry)
    for i in range(SLACK):
        poke(stream, place + i, low >> 48 - 8 * i)
    return low << 8 * count & 2**56 - 1, size << 8 * count, at + count


@stage
def code_bits(coder: Coder, chance: Floats, bits: Floats) -> None:
    """Code `bits`, or decode into it. The `chance` of a 0 lies strictly inside 0…CERTAIN, or is negative to skip."""
    state, stream = coder
    low, size, at, decoding = state[LOW], state[RANGE], state[AT], state[DECODING]
    asked = where_less(-0.5, load(chance, 0))
    while asked:
        lane, asked = lowest_bit(asked), asked & asked - 1
        split = (size >> 24) * min(max(np.int64(peek(chance, lane) * np.float32(256)), 1), PARTS - 1)
        upper = np.int64(low >= split if decoding else peek(bits, lane) > 0)
        poke(bits, lane, upper)
        low, size, at = _narrow(stream, decoding, low, split & -upper, split + (size - 2 * split & -upper), at)
    state[LOW], state[RANGE], state[AT] = low, size, at


@inline
def _span(ends: Floats, row: int, symbol: int) -> tuple[int, int]:
    return int(peek(ends, row + symbol - 1)) if symbol else 0, int(peek(ends, row + symbol))


@inline
def _symbol_at(ends: Floats, row: int, low: int, part: int) -> int:
    """The symbol whose share holds low ÷ part. Older processors divide slowly, so a rounded product is tried first."""
    symbol = 16 - max(count_less(low, load(ends, row) * part), 1)
    start, end = _span(ends, row, symbol)
    if part * start <= low < part * end:
        return symbol
    target = min(np.int64(np.uint64(low) // np.uint64(part)), np.int64(peek(ends, row + 15)) - 1)
    return 16 - max(count_less(target, load(ends, row)), 1)


@stage
def code_symbols(coder: Coder, ends: Floats, symbols: Floats) -> None:
    """Code one of 16 symbols in each lane, or decode it; a lane whose symbol is negative is skipped.

    ends[16 × lane + s] is the sum of the whole-number shares of symbols 0…s: at least 1 and at most PARTS in all.
    """
    state, stream = coder
    low, size, at, decoding = state[LOW], state[RANGE], state[AT], state[DECODING]
    for lane in range(16):
        symbol, row, part = int(peek(symbols, lane)), 16 * lane, size >> 24
        if symbol >= 0:
            if decoding:
                symbol = _symbol_at(ends, row, low, part)
                poke(symbols, lane, symbol)
            start, end = _span(ends, row, symbol)
            low, size, at = _narrow(stream, decoding, low, part * start, part * max(end - start, 1), at)
    state[LOW], state[RANGE], state[AT] = low, size, at


def used_up(coder: Coder) -> bool:
    """Whether a decoder has used just the bytes that it was given, as it does at the end of a sound stream."""
    return bool(coder.state[AT] == coder.stream.size - SLACK - 1)
