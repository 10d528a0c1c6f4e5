"""Echoes: what the predictors' errors still owe to errors too far away for a local fit.

Sharpening, resampling, interference, dither and a sensor's columns leave faint patterns that hold over a whole tile.
With z an error in units of the errors' size nearby, each echo proposes the next z:

    a filter     Σ weightᵢ × zᵢ over a wide window, learnt by least mean squares
    a cell       the mean z at this place in a repeating cell, or in this column
    a predictor  how far its guess lies from the mean of all, where there are several

The guess moves by Σ gain × proposal, each gain a least-squares fit to the surroundings.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from jirei.codec.kernels.jit import inline, stage
from jirei.codec.kernels.lanes import Lanes, clamp, floor, fma, fnma, remainder, shift_in, splat, total, vabs, vmin
from jirei.codec.kernels.memory import Floats, Ints, aligned, load, peek, poke, store, transpose
from jirei.codec.learning.model import Cell, Filter, Kind
from jirei.codec.learning.stages import pixel as px
from jirei.codec.learning.stages.neighbourhood import ECHO, ROW, offset

BATCH = 8  # steps between a filter's updates
Z_LIMIT = 4.0  # the bound on z and on a proposal
CELL_MEMORY, FILTER_MEMORY = 100.0, 1e5  # samples, past which they forget
# The slots of `Echoes.sums`. Each echo then has two: Σ proposal × what it should have been, and Σ proposal².
NEAR_SIZE, NEAR_COUNT, FAR_SIZE, FAR_COUNT, FITS = range(5)


class Memory(NamedTuple):
    """What the echoes learn, and keep from plane to plane."""

    weights: Floats
    means: Floats  # for each place in each cell: the mean, and how many it is of
    samples_seen: Floats  # one number: the samples that the filters have learnt from


class Echoes(NamedTuple):
    filters: Ints  # where each one's taps start and end
    taps: Ints  # offsets
    patience: Floats  # for each tap, 1 / the variance expected of its weight
    cells: Floats  # for each: where its means start, its width and its height
    memory: Memory
    proposals: Floats  # the filters', the cells', the predictors'
    gains: Floats
    misses: Floats  # each filter's, in the last BATCH steps
    places: Floats  # where each cell's lanes lie in `means`
    sums: Floats
    carry: Floats  # a ring of the last lane's sums, for the first lane of the band below
    block: Floats


@cache
def _tables(filters: tuple[Filter, ...], cells: tuple[Cell, ...], lag: int) -> tuple[Ints, Ints, Floats, Floats]:
    spans, taps, patience = [], list[int](), list[float]()
    for each in filters:
        window = [(x, y) for y in range(-each.rows, 1) for x in range(-each.columns, min(each.columns + 1, -lag * y))]
        # Scanners and resamplers work along rows and columns, so those count as nearer.
        ranked = sorted((x * x + y * y + 5 * min(abs(x), abs(y), 2) ** 2, x, y) for x, y in window)[each.skip :]
        chosen = sorted((offset(x, y, lag), far) for far, x, y in ranked[: min(each.taps, len(ranked) // 16 * 16)])
        spans.append((len(taps), len(taps) + len(chosen)))
        taps += [ECHO + at for at, _ in chosen]
        patience += [each.patience + 150 * far for _, far in chosen]
    starts = np.cumsum([0, *(2 * cell.width * cell.height for cell in cells)])
    layout = [(start, cell.width, cell.height) for start, cell in zip(starts, cells, strict=False)]
    return (
        np.array(spans, np.int64).reshape(-1, 2),
        np.array(taps, np.int64),
        np.array(patience, np.float32),
        np.array(layout, np.float32).reshape(-1, 3),
    )


def new_memory(filters: Sequence[Filter], cells: Sequence[Cell]) -> Memory:
    sizes = sum(each.taps for each in filters), sum(2 * cell.width * cell.height for cell in cells), 1
    return Memory(*(np.zeros(size, np.float32) for size in sizes))


def new_echoes(kind: Kind, memory: Memory, lag: int, period: int) -> Echoes:
    count = len(kind.filters) + len(kind.cells) + len(kind.predictors) * (len(kind.predictors) > 1)
    sums = FITS + 2 * count
    return Echoes(
        *_tables(kind.filters, kind.cells, lag),
        memory,
        proposals=aligned(16 * count),
        gains=aligned(16 * count),
        misses=aligned(16 * BATCH * len(kind.filters)),
        places=aligned(16 * len(kind.cells)),
        sums=aligned(16 * sums),
        carry=np.zeros((period - 16 * lag + 1, sums), np.float32),
        block=aligned(512),
    )


@inline
def _rounded(x: Lanes, bound: float, steps: float) -> Lanes:
    """To a whole number of 1 / `steps`, so that what fades away becomes zero and no product is a denormal."""
    return floor(fma(clamp(x, -bound, bound), steps, 0.5)) * (1.0 / steps)


@inline
def _as_z(x: Lanes) -> Lanes:
    return _rounded(x, Z_LIMIT, 2.0**14)


@inline
def _filter(cells: Floats, at: int, taps: Ints, weights: Floats, first: int, last: int) -> Lanes:
    a = b = c = d = splat(0.0)
    for i in range(first, last, 4):
        a = fma(load(cells, at + peek(taps, i)), peek(weights, i), a)
        b = fma(load(cells, at + peek(taps, i + 1)), peek(weights, i + 1), b)
        c = fma(load(cells, at + peek(taps, i + 2)), peek(weights, i + 2), c)
        d = fma(load(cells, at + peek(taps, i + 3)), peek(weights, i + 3), d)
    return (a + b) + (c + d)


@stage
def apply_echoes(cells: Floats, at: int, guesses: Floats, echoes: Echoes, pixel: Floats) -> None:
    """Move the guess, and say how large the errors are over wider areas."""
    proposals, sums, to = echoes.proposals, echoes.sums, 0
    guess, scale = load(pixel, px.GUESS), load(pixel, px.SCALE)
    near = fma(scale, 0.5, load(sums, 16 * NEAR_SIZE)) / (load(sums, 16 * NEAR_COUNT) + 0.5)
    store(pixel, px.NEAR_SCALE, near)
    store(pixel, px.FAR_SCALE, (load(sums, 16 * FAR_SIZE) + near) / (load(sums, 16 * FAR_COUNT) + 1.0))
    unit = fma(near - scale, 0.8, scale)
    store(pixel, px.UNIT, unit)
    for f in range(len(echoes.filters)):
        proposal = _filter(cells, at, echoes.taps, echoes.memory.weights, echoes.filters[f, 0], echoes.filters[f, 1])
        store(proposals, to, _as_z(proposal))
        to += 16
    for c in range(len(echoes.cells)):
        start, width, height = echoes.cells[c, 0], echoes.cells[c, 1], echoes.cells[c, 2]
        place = fma(remainder(load(pixel, px.Y), height), width, remainder(load(pixel, px.X), width))
        store(echoes.places, 16 * c, fma(place, 2.0, start))
        for lane in range(16):
            poke(proposals, to + lane, peek(echoes.memory.means, np.int64(peek(echoes.places, 16 * c + lane))))
        to += 16
    for p in range(0, proposals.size - to, 16):
        store(proposals, to + p, _as_z((load(guesses, p) - guess) / unit))
    move = splat(0.0)
    for e in range(0, proposals.size, 16):
        gain = load(sums, 16 * FITS + 2 * e) / (load(sums, 16 * FITS + 2 * e + 16) + 1.5)
        store(echoes.gains, e, clamp(gain, -1.0 if e >= to else 0.0, 1.5))
        move = fma(load(echoes.gains, e), load(proposals, e), move)
    moved = clamp(fma(_as_z(move), unit, guess), 0.0, load(pixel, px.TOP))
    store(pixel, px.MOVE, moved - guess)
    store(pixel, px.GUESS, moved)


@inline
def _add(sums: Floats, incoming: Floats, outgoing: Floats, slot: int, amount: Lanes, keep: float, blend: float) -> None:
    """A sum fades along its row, and is blended with that of the lane above. It never falls to a denormal."""
    own = fma(load(sums, 16 * slot), keep, amount + 1e-10)
    blended = fma(shift_in(own, peek(incoming, slot)) - own, blend, own)
    poke(outgoing, slot, blended)
    store(sums, 16 * slot, blended)


@inline
def _adapt_filter(cells: Floats, at: int, f: int, echoes: Echoes) -> None:
    """Each weight steps by its gradient over the samples seen and its patience, as a running mean would."""
    taps, block, weights = echoes.taps, echoes.block, echoes.memory.weights
    for first in range(echoes.filters[f, 0], echoes.filters[f, 1], 16):
        for i in range(0, 16, 4):
            a = b = c = d = splat(0.0)
            p, q = peek(taps, first + i), peek(taps, first + i + 1)
            r, s = peek(taps, first + i + 2), peek(taps, first + i + 3)
            for turn in range(BATCH):
                miss, then = load(echoes.misses, 16 * (BATCH * f + turn)), at - (BATCH - 1 - turn) * ROW
                a, b = fma(load(cells, then + p), miss, a), fma(load(cells, then + q), miss, b)
                c, d = fma(load(cells, then + r), miss, c), fma(load(cells, then + s), miss, d)
            store(block, 16 * i, a)
            store(block, 16 * i + 16, b)
            store(block, 16 * i + 32, c)
            store(block, 16 * i + 48, d)
        transpose(block, 0, block, 256)
        gradient = splat(0.0)
        for lane in range(256, 512, 16):
            gradient += load(block, lane)
        stepped = load(weights, first) + gradient / (load(echoes.patience, first) + echoes.memory.samples_seen[0])
        store(weights, first, _rounded(stepped, 1.0, 2.0**20))


@inline
def _adapt_cell(c: int, mean: Lanes, miss: Lanes, trust: Lanes, echoes: Echoes, pixel: Floats) -> None:
    means, block = echoes.memory.means, echoes.block
    for lane in range(16):
        poke(block, lane, peek(means, np.int64(peek(echoes.places, 16 * c + lane)) + 1))
    count = vmin(load(block, 0) + trust, CELL_MEMORY)
    store(block, 0, count)
    store(block, 16, _as_z(mean + miss / (count + 1.0)))
    for lane in range(16):
        if peek(pixel, px.LIVE + lane) > 0:
            place = np.int64(peek(echoes.places, 16 * c + lane))
            poke(means, place, peek(block, 16 + lane))
            poke(means, place + 1, peek(block, lane))


@stage
def update_echoes(cells: Floats, at: int, step: int, echoes: Echoes, pixel: Floats) -> None:
    """Learn from the step's values."""
    sums, ring, filters = echoes.sums, echoes.carry, len(echoes.filters)
    incoming, outgoing = ring[(step + 1) % len(ring)], ring[step % len(ring)]
    live, most, inverse = load(pixel, px.LIVE), load(pixel, px.SCALE) * 6.0, 1.0 / load(pixel, px.UNIT)
    error = (load(pixel, px.VALUE) - load(pixel, px.GUESS)) * live
    unmoved = fma(load(pixel, px.MOVE), live, error)
    _add(sums, incoming, outgoing, NEAR_SIZE, fma(live, 0.2, vmin(vabs(unmoved), most)), 0.9, 0.125)
    _add(sums, incoming, outgoing, NEAR_COUNT, live, 0.9, 0.125)
    _add(sums, incoming, outgoing, FAR_SIZE, fma(live, 0.2, vmin(vabs(error), most)), 0.985, 0.03)
    _add(sums, incoming, outgoing, FAR_COUNT, live, 0.985, 0.03)
    store(pixel, px.ECHO, _as_z(unmoved * inverse))
    left = error * inverse
    trust = clamp(fnma(inverse, 0.63, 3.0), 0.0, 1.0) * live  # none in flat areas, which have nothing to teach
    for e in range(echoes.proposals.size // 16):
        proposal = load(echoes.proposals, 16 * e)
        target = _as_z(fma(load(echoes.gains, 16 * e), proposal, left))  # what the other echoes left to it
        _add(sums, incoming, outgoing, FITS + 2 * e, proposal * target * live, 0.99, 0.12)
        _add(sums, incoming, outgoing, FITS + 2 * e + 1, proposal * proposal * live, 0.99, 0.12)
        miss = (target - proposal) * trust
        if e < filters:
            store(echoes.misses, 16 * (BATCH * e + step % BATCH), miss)
            if step % BATCH == BATCH - 1:
                _adapt_filter(cells, at, e, echoes)
        elif e < filters + len(echoes.cells):
            _adapt_cell(e - filters, proposal, miss, trust, echoes, pixel)
    samples_seen = echoes.memory.samples_seen
    samples_seen[0] = min(samples_seen[0] + total(trust) * np.float32(0.25), np.float32(FILTER_MEMORY))
