"""What a pixel's centre and scale are sums of: the taps and the clues, for each kind of plane."""

from functools import lru_cache

import numpy as np

from jirei.codec.kernels.memory import Ints
from jirei.codec.swift.strips import Strips

# The window's layers. HAZE is a running blur of ERROR. The sibling is the channel before, and the elder the one before
# that. The next four hold the errors of two other planes, and those blurred.
VALUE, ERROR, HAZE, SLOPE, SOURCE, SIBLING, ELDER, FIRST_ERROR, SECOND_ERROR, FIRST_BLUR, SECOND_BLUR = range(11)
# Examples are fetched a block at a time with a border, so each takes two layers: for even blocks and for odd.
EXAMPLE, OLDER_EXAMPLE, SIBLING_EXAMPLE, LAYERS = 11, 13, 15, 17

# Where a plane's examples lie. Its kind is 3 × this, plus how many channels it can look at.
NOWHERE, ABOVE, PAST = range(3)
KINDS = 9

# A class has `TERMS` numbers: the clues' shares, the scale's floor, its own index, and from `TAPS` on the weights.
CLUES, FLOOR, INDEX, TAPS, TERMS = 12, 12, 13, 16, 64
HEADROOMS = (3, 1, 0)  # rows above that are looked at: in general, in rows 1 and 2, and in row 0

# fmt: off
_OWN = [(-1, 0), (0, -1), (-1, -1), (-1, 1), (-2, 0), (0, -2), (-1, -2), (-1, 2), (-2, -1), (-2, 1), (-2, -2), (-2, 2),
        (-3, 0), (0, -3), (-1, -3), (-1, 3), (-3, -1), (-3, 1), (-2, -3), (-2, 3), (-3, -2), (-3, 2), (-3, -3), (-3, 3)]
_SEEN = [(-1, 0), (0, 0), (0, -1), (-1, -1), (-1, 1), (0, 1), (1, 0), (-2, 0), (0, -2), (-1, -2), (-1, 2), (-2, -1),
         (-2, 1), (1, 1), (1, -1), (0, 2)]
_MOVED = [(-1, 0), (0, 0), (0, -1), (0, 1), (1, 0), (-1, -1), (-1, 1), (1, 1), (1, -1), (-2, 0), (0, -2), (0, 2)]
_OWN_CLUES = [(ERROR, 0, -1), (ERROR, -1, 0), (ERROR, -1, 1), (HAZE, -1, 2), (HAZE, 0, -2), (SLOPE, -1, 1),
              (SLOPE, 0, -1), (ERROR, -1, -1), (ERROR, 0, -2), (ERROR, -2, 0), (HAZE, -3, 3), (ERROR, -1, 2)]
# fmt: on
_STILL = [{VALUE: 24}, {VALUE: 12, SIBLING: 16}, {VALUE: 10, SIBLING: 11, ELDER: 7}]
_TAP_COUNTS = [
    *_STILL,
    {**_STILL[0], EXAMPLE: 4},
    *({**counts, EXAMPLE: 4, SIBLING_EXAMPLE: 4} for counts in _STILL[1:]),
    {VALUE: 14, EXAMPLE: 11, OLDER_EXAMPLE: 7},
    {VALUE: 8, SIBLING: 7, EXAMPLE: 9, OLDER_EXAMPLE: 5, SIBLING_EXAMPLE: 3},
    {VALUE: 8, SIBLING: 6, ELDER: 3, EXAMPLE: 7, OLDER_EXAMPLE: 3, SIBLING_EXAMPLE: 5},
]

Term = tuple[int, int, int]  # a layer, rows down and columns right


def taps_of(kind: int) -> list[Term]:
    """Each layer's first tap is north, which its others are differences from."""
    seen = {VALUE: _OWN} | dict.fromkeys((EXAMPLE, OLDER_EXAMPLE), _MOVED if kind // 3 == PAST else _SEEN)
    return [(layer, *place) for layer, count in _TAP_COUNTS[kind].items() for place in seen.get(layer, _SEEN)[:count]]


def clues_of(kind: int) -> list[Term]:
    others = min(kind % 3 + (kind // 3 == PAST), 2)
    seen = [(layer + other, 0, 0) for other in range(others) for layer in (FIRST_ERROR, FIRST_BLUR)]
    return _OWN_CLUES[: CLUES - len(seen)] + seen


@lru_cache(KINDS)
def bases_of(kind: int) -> Ints:
    """For each tap, the one that it is a difference from."""
    layers = [layer for layer, _, _ in taps_of(kind)]
    return np.array([layers.index(layer) for layer in layers])


@lru_cache(256)
def offsets_of(strips: Strips, kind: int) -> Ints:
    """From a pixel to each term in the window: for even and odd blocks, and for each of `HEADROOMS`."""

    def offset(term: Term, is_odd: int, headroom: int) -> int:
        layer, down, right = term
        if down < -headroom:
            down, right = (-headroom, right) if headroom else (0, -1)
        return (layer + is_odd * (layer >= EXAMPLE)) * strips.layer + down * strips.row + 16 * right

    terms = [*clues_of(kind), *[(VALUE, 0, 0)] * (TAPS - CLUES), *taps_of(kind)]
    terms += terms[:1] * (TERMS - len(terms))
    return np.array([offset(term, is_odd, headroom) for is_odd in (0, 1) for headroom in HEADROOMS for term in terms])
