"""Entropy coding of quantised measurements.

Each is taken to be Laplacian, with the mean magnitude of those just before it. There are no tables to learn, so a
frame pays nothing for being coded alone. Only correctly rounded arithmetic is used, so every machine agrees.
"""

import math

import numpy as np
from numpy.typing import NDArray

from jirei.codec.entropy.range_coder import CERTAIN, Coder, code_bits, finish, new_decoder, new_encoder, used_up
from jirei.codec.errors import CorruptError
from jirei.codec.kernels.jit import kernel, stage
from jirei.codec.kernels.memory import Floats, Ints

MOST_BITS = 40  # of a magnitude: the mean of the largest frame at the finest step needs 33
MOST_BYTES = 64  # that one measurement can cost
QUICK, SLOW = 1 / 5, 1 / 24  # rates of the two running means that are averaged
LEAST_MEAN = 1 / 512
LEAST_CHANCE = 1 / 32  # of any choice within a magnitude, which keeps a surprise cheap


@stage
def _code_bit(coder: Coder, scratch: Floats, chance_of_one: float, bit: int) -> int:
    scratch[0, 0], scratch[1, 0] = min(max(int(CERTAIN * (1 - chance_of_one)), 1), CERTAIN - 1), bit
    code_bits(coder, scratch[0], scratch[1])
    return int(scratch[1, 0])


@stage
def _code_geometric(coder: Coder, scratch: Floats, ratio: float, value: int, powers: NDArray[np.float64]) -> int:
    """A number whose chance falls by `ratio` at each step: first its bucket, then its bits, which are independent."""
    bits, start, passed = 0, 0, 0
    powers[0] = ratio  # powers[n] is the chance of going 2ⁿ further
    while powers[bits] > 0.6 and bits < MOST_BITS:
        powers[bits + 1] = powers[bits] * powers[bits]
        bits += 1
    while bits < MOST_BITS and _code_bit(
        coder, scratch, max(powers[bits], LEAST_CHANCE), int(value - start >= 1 << bits)
    ):
        start, passed = start + (1 << bits), passed + 1
        if passed > 1:
            powers[bits + 1] = powers[bits] * powers[bits]
            bits += 1
    for bit in range(bits - 1, -1, -1):
        chance = max(powers[bit] / (1 + powers[bit]), LEAST_CHANCE)
        start += _code_bit(coder, scratch, chance, int(value - start >= 1 << bit)) << bit
    return start


@kernel
def _code_levels(coder: Coder, scratch: Floats, powers: NDArray[np.float64], levels: Ints) -> None:
    """Code the levels, or decode into them: last first, since the outer rings are the small and steady ones."""
    quick = slow = 1.0
    for done in range(len(levels)):
        at = len(levels) - 1 - done
        mean = max((quick + slow) / 2, LEAST_MEAN)
        nonzero = (math.sqrt(1 + 4 * mean * mean) - 1) / (2 * mean)
        level, magnitude = levels[at], 0
        if _code_bit(coder, scratch, nonzero, int(level != 0)):
            magnitude = 1 + _code_geometric(coder, scratch, nonzero * nonzero, abs(level) - 1, powers)
            levels[at] = -magnitude if _code_bit(coder, scratch, 0.5, int(level < 0)) else magnitude
        quick += (magnitude - quick) * QUICK
        slow += (magnitude - slow) * SLOW


def _run(coder: Coder, levels: Ints) -> None:
    _code_levels(coder, np.full((2, 16), -1, np.float32), np.empty(MOST_BITS + 1), levels)


def encode_levels(levels: Ints) -> bytes:
    coder = new_encoder(MOST_BYTES * len(levels) + 8)
    _run(coder, levels.astype(np.int64))
    return finish(coder)


def decode_levels(data: bytes, count: int) -> Ints:
    coder, levels = new_decoder(data), np.zeros(count, np.int64)
    _run(coder, levels)
    if not used_up(coder):
        raise CorruptError("the measurements do not end where they should: the stream is altered")
    return levels
