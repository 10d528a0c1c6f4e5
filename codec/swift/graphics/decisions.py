"""Binary decisions whose log odds are a sum of learnt terms, one for each of four contexts."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jirei.codec.entropy.binary import (
    BinaryCoder,
    code_by_chance,
)
from jirei.codec.kernels.jit import inline, routine
from jirei.codec.kernels.memory import Floats, Ints, peek, poke

Pixels = NDArray[np.uint32]
Contexts = tuple[int, int, int, int]
ROWS_ABOVE = 4  # of zeros, before the first pixel
OFFERS = 8  # places that a pixel's colour may come from


class Canvas(NamedTuple):
    """The frames lie below each other, and a row runs on into the next."""

    coder: BinaryCoder
    pixels: Pixels
    width: int
    area: int  # of a frame
    depths: Ints  # the bits of each channel in a pixel, from the lowest
    terms: Floats  # for each context: its log odds in bits, and how much it has learnt
    places: NDArray[np.int32]  # where each wide, middling and narrow surrounding was last seen
    distances: NDArray[np.int32]  # to the example that last served each column
    offers: Ints


@inline
def mix(state: int, value: int) -> int:
    return (state + value + 1) * 0x2545F4914F6CDD1D ^ state >> 29


@inline
def decide(canvas: Canvas, kind: int, contexts: Contexts, lean: float, bit: int) -> int:
    """`lean` is the log odds of a 1 before anything is learnt."""
    terms, mask = canvas.terms, canvas.terms.size - 2
    a, b = mix(kind << 40, contexts[0]) >> 36 & mask, mix(kind + 8 << 40, contexts[1]) >> 36 & mask
    c, d = mix(kind + 16 << 40, contexts[2]) >> 36 & mask, mix(kind + 24 << 40, contexts[3]) >> 36 & mask
    odds = lean + ((peek(terms, a) + peek(terms, b)) + (peek(terms, c) + peek(terms, d)))
    fixed = int((min(max(odds, -17.0), 17.0) + 17) * 4096)
    power = float((4096 + (fixed & 4095)) << (fixed >> 12))
    chance = power / (power + 2.0**29)
    bit = code_by_chance(canvas.coder, int(chance * 2.0**32), int(bit))
    error = bit - chance
    if abs(error) > 0.005:
        for at in (a, b, c, d):
            learnt = peek(terms, at + 1)
            poke(terms, at, peek(terms, at) + error * (2.0 / (learnt + 2.5) + 0.11))
            poke(terms, at + 1, learnt + abs(error))
    return bit


@routine
def decide_number(canvas: Canvas, kind: int, contexts: Contexts, most: int, wanted: int) -> int:
    """A flag, and a number up to `most`, as twice the number plus the flag. The flag of zero is 0.

    The decisions are the number's count of bits in unary, with the flag after the first, and then its lower bits.
    """
    bits = number = flag = turn = 0
    left = -1  # bits still to come, once the count is known
    while left:
        if turn == 1:
            node, bit = 1, wanted & 1
        elif left < 0:
            node, bit = 4 * bits + 2 + flag, int(wanted >> 1 + bits > 0)
        else:
            node, bit = (number << 8) + 4 * bits + flag, wanted >> left & 1
        moved = (contexts[0] << 25) + node, (contexts[1] << 25) + node, (contexts[2] << 25) + node, contexts[3] + node
        bit = decide(canvas, kind, moved, 0.0, bit)
        if turn == 1:
            flag = bit
        elif left < 0:
            bits += bit
        else:
            number, left = 2 * number + bit, left - 1
        if left < 0 and (not bits or (turn and not most >> bits) or (turn > 1 and not bit)):
            number, left = min(bits, 1), max(bits - 1, 0)
        turn += 1
    return 2 * number + flag
