"""Counts, which find the values that a smooth mixture cannot: levels never used, colours that keep coming back.

For each context and value they hold how often the value was seen, and how often the mixture expected it. The window's
chances are multiplied by exp(Σ weight × sign), over three signs for each context:

    ln((seen + 1) / (expected + 1))        1 if seen, else 0        −ln(1 + 8 × expected) if not seen, else 0

The weights are learnt by AdaGrad. Here, unlike elsewhere, the lanes of a vector are a window's sixteen values.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jirei.codec.kernels.jit import inline, stage
from jirei.codec.kernels.lanes import (
    Lanes,
    clamp,
    count_less,
    floor,
    fma,
    from_halves,
    high_half,
    if_equal,
    if_less,
    lane_numbers,
    low_half,
    quick_exp,
    rough_log,
    rough_rsqrt,
    splat,
    stir,
    total,
    vabs,
    vmax,
    vmin,
)
from jirei.codec.kernels.memory import Floats, Ints, aligned, get, load, peek, poke, prefetch, store
from jirei.codec.learning.model import CLUES, COUNT_WEIGHTS, Context
from jirei.codec.learning.stages import pixel as px
from jirei.codec.learning.stages import record as rec
from jirei.codec.learning.stages.mixture import home_window, normalise_odds
from jirei.codec.learning.stages.neighbourhood import REFERENCE, ROW, SEARCH

ONCE = 256.0  # counts are fixed-point
SET_OF = COUNT_WEIGHTS * np.searchsorted([2, 4, 8], np.arange(17), "right")  # by the number of likely values


class Counts(NamedTuple):
    contexts: Ints  # for each: the slots of three clues, and of the clue that values are counted from
    limits: Floats  # past its limit a context forgets
    table: NDArray[np.uint32]  # seen and expected, 16 bits each; a power of two of them, and 16 more
    weights: Floats  # COUNT_SETS sets, chosen by how sure the mixture is
    squares: Floats  # of each weight's gradients, summed
    clues: Floats
    hashes: NDArray[np.uint32]
    rows: Ints  # where each context's window starts in the table, for each lane
    sets: Ints
    signs: Floats
    plain: Floats  # ODDS as the mixture gave them
    gradient: Floats
    sibling: int  # the layer of the channel coded last, and
    elder: int  # of the one before
    rate: float


def new_counts(
    contexts: Sequence[Context],
    table: NDArray[np.uint32],
    weights: Floats,
    squares: Floats,
    sibling: int,
    elder: int,
    rate: float,
) -> Counts:
    """`sibling` and `elder` count references."""
    slots = [[16 * CLUES.index(clue) for clue in (*(*c.clues, "", "", "")[:3], c.origin)] for c in contexts]
    count = len(contexts)
    return Counts(
        np.array(slots, np.int64).reshape(-1, 4),
        np.array([context.limit * ONCE for context in contexts], np.float32),
        table,
        weights,
        squares,
        aligned(16 * len(CLUES)),
        np.zeros(16 * count, np.uint32),
        np.zeros(16 * count, np.int64),
        np.zeros(16, np.int64),
        aligned(16 * 48 * count),
        aligned(256),
        aligned(16 * COUNT_WEIGHTS),
        REFERENCE + 64 * sibling,
        REFERENCE + 64 * elder,
        rate,
    )


@inline
def _find_rows(counts: Counts, context: int, start: Lanes) -> None:
    """Set the context's `rows`, for windows that start at these values."""
    store(counts.plain, 0, start - load(counts.clues, counts.contexts[context, 3]))
    for lane in range(16):
        row = get(counts.hashes, 16 * context + lane) + np.int64(peek(counts.plain, lane))
        poke(counts.rows, 16 * context + lane, row & counts.table.size - 17)


@stage
def hash_contexts(cells: Floats, at: int, lag: int, counts: Counts, pixel: Floats) -> None:
    """Done early, so that the table's rows arrive while the network works."""
    clues, north = counts.clues, at - lag * ROW - 1
    sibling, elder = load(cells, at + counts.sibling), load(cells, at + counts.elder)
    store(clues, 16, sibling)  # in the order of CLUES
    store(clues, 32, elder)
    store(clues, 48, sibling - elder)
    store(clues, 64, load(cells, at - ROW))
    store(clues, 80, load(cells, north))
    store(clues, 96, load(cells, at + SEARCH - ROW))
    store(clues, 112, load(cells, north + SEARCH))
    store(clues, 128, load(pixel, px.BASE))
    store(clues, 144, floor(load(pixel, px.X) * (1 / 32)))
    store(clues, 160, floor(elder * (1 / 16)))
    for context in range(counts.limits.size):
        state = stir(splat(0.0), context + 1)
        for i in range(3):
            state = stir(state, load(clues, counts.contexts[context, i]))
        store(counts.hashes, 16 * context, stir(state, 1.0))
        _find_rows(counts, context, home_window(pixel))
        for lane in range(16):
            row = peek(counts.rows, 16 * context + lane)
            prefetch(counts.table, row)
            prefetch(counts.table, row + 15)


@stage
def apply_counts(counts: Counts, record: Floats) -> None:
    """Correct the record's ODDS."""
    contexts, weights = counts.limits.size, counts.weights
    if count_less(0.0, vabs(load(record, rec.WINDOW) - load(record, rec.HOME))):
        for context in range(contexts):
            _find_rows(counts, context, load(record, rec.WINDOW))
    for lane in range(16):
        odds = load(record, rec.ODDS + 16 * lane)
        poke(counts.sets, lane, peek(SET_OF, count_less(0.03, odds)))
        store(counts.plain, 16 * lane, odds)
        store(record, rec.FACTORS + 16 * lane, 0.0)
    for context in range(contexts):
        for lane in range(16):
            cells, at = load(counts.table, peek(counts.rows, 16 * context + lane)), 48 * (16 * context + lane)
            seen, expected = high_half(cells), low_half(cells)
            ratio = rough_log(seen + ONCE) - rough_log(expected + ONCE)
            known = if_less(seen, ONCE / 8, 0.0, 1.0)
            absent = if_less(seen, ONCE / 8, 0.0 - rough_log(fma(expected, 8 / ONCE, 1.0)), 0.0)
            store(counts.signs, at, ratio)
            store(counts.signs, at + 16, known)
            store(counts.signs, at + 32, absent)
            k = peek(counts.sets, lane) + 3 * context
            logit = fma(ratio, peek(weights, k), fma(known, peek(weights, k + 1), absent * peek(weights, k + 2)))
            store(record, rec.FACTORS + 16 * lane, load(record, rec.FACTORS + 16 * lane) + logit)
    for lane in range(0, 256, 16):
        factor = quick_exp(clamp(load(record, rec.FACTORS + lane), -14.0, 14.0), 1.0, 0.0)
        odds = load(record, rec.ODDS + lane) * factor
        store(record, rec.FACTORS + lane, factor)
        store(record, rec.ODDS + lane, odds)
    normalise_odds(record)


@stage
def count_values(counts: Counts, record: Floats) -> None:
    contexts = counts.limits.size
    for lane in range(16):
        symbol = peek(record, rec.VALUE + lane) - peek(record, rec.WINDOW + lane)
        if peek(record, rec.LIVE + lane) == 0 or peek(counts.plain, 16 * lane + np.int64(symbol)) > 0.999:
            poke(counts.sets, lane, -1)  # flat areas have nothing to teach
            continue
        hit = if_equal(lane_numbers(), symbol, 1.0, 0.0)
        miss, more = hit - load(record, rec.ODDS + 16 * lane), fma(load(counts.plain, 16 * lane), ONCE, 0.5)
        for context in range(contexts):
            row, at = peek(counts.rows, 16 * context + lane), 48 * (16 * context + lane)
            cells, limit = load(counts.table, row), peek(counts.limits, context)
            seen, expected = fma(hit, ONCE, high_half(cells)), low_half(cells) + more
            kept = if_less(limit, vmax(seen, expected), 0.75, 1.0)
            store(counts.table, row, from_halves(vmin(seen * kept, 65535.0), vmin(expected * kept, 65535.0)))
            for sign in range(3):
                poke(
                    counts.gradient,
                    COUNT_WEIGHTS * lane + 3 * context + sign,
                    total(miss * load(counts.signs, at + 16 * sign)),
                )
    for lane in range(16):
        chosen = peek(counts.sets, lane)
        for i in range(0, 3 * contexts if chosen >= 0 else 0, 16):
            gradient, at = load(counts.gradient, COUNT_WEIGHTS * lane + i), chosen + i
            squares = fma(gradient, gradient, fma(load(counts.squares, at), 0.99998, 1e-4))
            store(counts.squares, at, squares)
            weight = fma(gradient * counts.rate, rough_rsqrt(squares), load(counts.weights, at))
            store(counts.weights, at, clamp(weight, -8.0, 8.0))
