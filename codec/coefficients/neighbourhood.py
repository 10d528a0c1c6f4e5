"""Moving a batch's blocks and their surroundings into the lanes, and the finished blocks out again."""

import numpy as np

from jirei.codec.coefficients import workspace as w
from jirei.codec.coefficients.layer import GUIDES, Layer, neighbour, north_and_west, place_of
from jirei.codec.coefficients.zigzag import CLOSING, HORIZONTAL, OTHER_SIDE, SEAMS, THIS_SIDE, VERTICAL
from jirei.codec.kernels.jit import inline, routine, stage
from jirei.codec.kernels.lanes import Lanes, clamp, floor, fma, fnma, vabs, vmax
from jirei.codec.kernels.memory import (
    Floats,
    Ints,
    Shorts,
    get,
    load,
    load_words,
    peek,
    poke,
    store,
    store_words,
    transpose,
)

# In `rows`, sixteen at a time: the lanes' neighbours, where their trails are read and written, and any other blocks.
NORTH, WEST, ABOVE, BESIDE, COLUMN, ROW, OTHER, ROWS = range(0, 128, 16)


@routine
def gather(blocks: Shorts, rows: Ints, first: int, count: int, work: Floats, grid: int, is_quantised: bool) -> None:
    """The first `count` coefficients of the blocks that `rows` has from `first`."""
    for group in range(0, count, 16):
        for lane in range(16):
            store(work, w.ROWS + 16 * lane, load_words(blocks, 64 * get(rows, first + lane) + group))
        transpose(work, w.ROWS, work, grid + 16 * group)
    for at in range(0, 16 * count * is_quantised, 16):
        store(work, grid + at, load(work, grid + at) * load(work, w.STEP + at))


@inline
def _locate(layer: Layer, batch: Ints, rows: Ints, work: Floats) -> None:
    extents, is_new = layer.extents, False
    for lane in range(16):
        block = get(batch, lane)
        (north, west), (plane, y, x) = north_and_west(layer, block), place_of(layer, block)
        column, row = get(layer.planes, 4 * plane + 2) + x, get(layer.planes, 4 * plane + 3) + y
        for i, value in enumerate((north, west, column if y else row, row if x else column, column, row)):
            poke(rows, 16 * i + lane, value)
        later = get(extents, neighbour(layer, block, 1, 0, block)) + get(extents, neighbour(layer, block, 0, 1, block))
        for i, value in enumerate(
            (get(extents, block), get(extents, north) + get(extents, west), later, min(y, 1), min(x, 1))
        ):
            poke(work, w.EXTENT + 16 * i + lane, value)
        is_new |= peek(work, w.PLANE + lane) != plane + 1
        poke(work, w.PLANE + lane, plane + 1)
    for group in range(0, 64 * is_new, 16):
        for lane in range(16):
            store(work, w.ROWS + 16 * lane, load(layer.steps, 64 * place_of(layer, get(batch, lane))[0] + group))
        transpose(work, w.ROWS, work, w.STEP + 16 * group)


@inline
def _trails(layer: Layer, rows: Ints, lane: int, group: int) -> Lanes:
    above, beside = w.TRAIL * get(rows, ABOVE + lane), w.TRAIL * get(rows, BESIDE + lane)
    return (load(layer.trails, above + group) + load(layer.trails, beside + group)) * 0.5


@inline
def _gather_sizes(layer: Layer, batch: Ints, rows: Ints, count: int, is_rich: bool, work: Floats) -> None:
    for group in range(0, w.TRAIL, 16):
        if group < count or group == 64:
            for lane in range(16):
                store(work, w.ROWS + 16 * lane, _trails(layer, rows, lane, group))
            transpose(work, w.ROWS, work, w.AROUND + 16 * group if group < 64 else w.CARRIED)
    for group in range(0, count * is_rich, 16):
        for lane in range(16):
            block, north, west = get(batch, lane), get(rows, NORTH + lane), get(rows, WEST + lane)
            size = vabs(load_words(layer.blocks, 64 * neighbour(layer, block, -1, -1, west) + group))
            size += vabs(load_words(layer.blocks, 64 * neighbour(layer, block, -2, 0, north) + group))
            size += vabs(load_words(layer.blocks, 64 * neighbour(layer, block, 0, -2, west) + group))
            store(work, w.ROWS + 16 * lane, size * (1 / 3))
        transpose(work, w.ROWS, work, w.NEAR + 16 * group)
    for at in range(0, 16 * count, 16):
        store(work, w.AROUND + at, load(work, w.AROUND + at) * load(work, w.STEP + at))


@inline
def closing(work: Floats, measure: int, k: int) -> tuple[Lanes, Lanes]:
    """The values of a coefficient that would close the seams to the north and the west."""
    at, v, u = w.GAPS + 256 * measure, VERTICAL[k], HORIZONTAL[k]
    north = load(work, at + 16 * u) * load(work, w.HAS_NORTH) * CLOSING[8 * measure + v]
    return north, load(work, at + 128 + 16 * v) * load(work, w.HAS_WEST) * CLOSING[8 * measure + u]


@inline
def narrow_gaps(work: Floats, sides: Floats, k: int, north: Lanes, west: Lanes) -> None:
    v, u = VERTICAL[k], HORIZONTAL[k]
    for measure in range(SEAMS):
        above, beside = w.GAPS + 256 * measure + 16 * u, w.GAPS + 256 * measure + 128 + 16 * v
        store(work, above, fnma(north, sides[8 * measure + v], load(work, above)))
        store(work, beside, fnma(west, sides[8 * measure + u], load(work, beside)))


@inline
def _open_seams(count: int, top: int, work: Floats) -> None:
    """Measure the gaps, and count every DC from the value that closes them."""
    for at in range(w.GAPS, w.SIGNATURE, 16):
        store(work, at, 0.0)
    for k in range(count):
        narrow_gaps(work, OTHER_SIDE, k, 0.0 - load(work, w.NORTH + 16 * k), 0.0 - load(work, w.WEST + 16 * k))
    (north, west), step = closing(work, 1, 0), load(work, w.STEP)
    sides = vmax(load(work, w.HAS_NORTH) + load(work, w.HAS_WEST), 1.0)
    base = clamp(floor((north + west) / (sides * step) + 0.5), -top, top)
    store(work, w.BASE, base)
    narrow_gaps(work, THIS_SIDE, 0, base * step, base * step)
    for grid in (w.NORTH, w.WEST):
        store(work, grid, fnma(base, step, load(work, grid)))
    store(work, w.NEAR, 0.0)


@stage
def begin_batch(layer: Layer, batch: Ints, rows: Ints, count: int, is_rich: bool, guides: int, work: Floats) -> None:
    """Its neighbours are seen up to `count` frequencies."""
    _locate(layer, batch, rows, work)
    gather(layer.blocks, rows, NORTH, count, work, w.NORTH, True)
    gather(layer.blocks, rows, WEST, count, work, w.WEST, True)
    _gather_sizes(layer, batch, rows, count, is_rich, work)
    _open_seams(count, layer.top, work)
    for guide in range(guides):
        for lane in range(16):
            north, west = GUIDES * get(rows, NORTH + lane) + guide, GUIDES * get(rows, WEST + lane) + guide
            poke(rows, OTHER + lane, GUIDES * get(batch, lane) + guide)
            poke(work, w.LEVELS + lane, get(layer.guides, 64 * north) + get(layer.guides, 64 * west))
        grid = w.LIKENESS + w.GRID * guide
        gather(layer.guides, rows, OTHER, count, work, grid, False)
        store(work, grid, fnma(load(work, w.LEVELS), 0.5, load(work, grid)))
    for at in range(w.CROSS, w.SURPRISE, 16):
        store(work, at, load(work, at) * 0.35)
    for at in range(w.RUNNING, w.FACTS, 16):
        store(work, at, 0.0)
    store(work, w.UNSEEN, 1.0)


@stage
def end_batch(layer: Layer, batch: Ints, lanes: int, rows: Ints, count: int, is_decoding: bool, work: Floats) -> None:
    """Store the blocks, which have up to `count` coefficients, and leave their trails."""
    for k in range(count, count + -count % 16):
        store(work, w.QUANTISED + 16 * k, 0.0)
    for group in range(0, count * is_decoding, 16):
        transpose(work, w.QUANTISED + 16 * group, work, w.ROWS)
        for lane in range(lanes):
            store_words(layer.blocks, 64 * get(batch, lane) + group, load(work, w.ROWS + 16 * lane))
    store(work, w.LEVELS, fma(vabs(load(work, w.OWN)), 0.3, load(work, w.AROUND) * 0.7) / load(work, w.STEP))
    transpose(work, w.CARRIED, work, w.ROWS)
    for lane in range(lanes):
        column, row = w.TRAIL * get(rows, COLUMN + lane), w.TRAIL * get(rows, ROW + lane)
        for group in range(0, 64, 16):
            size = vabs(load_words(layer.blocks, 64 * get(batch, lane) + group))
            size = fma(size, 0.3, fma(_trails(layer, rows, lane, group), 0.7, 1e-5))
            store(layer.trails, column + group, size)
            store(layer.trails, row + group, size)
        for at in (column, row):
            poke(layer.trails, at, peek(work, w.LEVELS + lane) + np.float32(1e-5))
            store(layer.trails, at + 64, load(work, w.ROWS + 16 * lane))
