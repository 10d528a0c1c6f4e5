"""Coding where each block of a layer ends, before any of its coefficients."""

import numpy as np

from jirei.codec.coefficients import distribution as d
from jirei.codec.coefficients.distribution import Predictor, code_value
from jirei.codec.coefficients.layer import GUIDES, Layer, neighbour, north_and_west, place_of
from jirei.codec.coefficients.schedule import Schedule, next_batch, start_schedule
from jirei.codec.coefficients.zigzag import DIAGONAL, LAST_DIAGONAL
from jirei.codec.entropy.fine_rans import Rans
from jirei.codec.kernels.jit import inline, kernel
from jirei.codec.kernels.lanes import floor, fma, if_less, lane_numbers, leading_zeros, rough_log, vabs, where_less
from jirei.codec.kernels.memory import Bytes, Floats, Shorts, get, load, load_words, peek, poke, store

EXTENT_INPUTS = 24
# For each lane: its extent; its neighbours'; the mean of many; two of its quantiser's steps; and for each of the
# guides' sizes, the block's own and its neighbours'.
OWN, NORTH, WEST, NORTH_WEST, NORTH_TWO, WEST_TWO, MEAN, SPREAD, LOW_STEP, HIGH_STEP, SIZES = range(0, 176, 16)
FACTS = SIZES + 64 * GUIDES


@kernel
def find_extents(blocks: Shorts, extents: Bytes) -> None:
    for block in range(extents.size):
        used = 1
        for group in range(0, 64, 16):
            used |= where_less(0.0, vabs(load_words(blocks, 64 * block + group))) << group
        poke(extents, block, DIAGONAL[63 - leading_zeros(used)])


@inline
def _trail(layer: Layer, block: int, along_row: bool) -> int:
    """Where the extents' running mean and spread lie, for the block's column or row."""
    plane, y, x = place_of(layer, block)
    return 2 * (get(layer.planes, 4 * plane + 2 + along_row) + (y if along_row else x))  # type: ignore[no-any-return]


@inline
def _gather(layer: Layer, block: int, facts: Floats, lane: int) -> None:
    (north, west), extents, (plane, y, x) = north_and_west(layer, block), layer.extents, place_of(layer, block)
    poke(facts, OWN + lane, get(extents, block))
    poke(facts, NORTH + lane, get(extents, north))
    poke(facts, WEST + lane, get(extents, west))
    poke(facts, NORTH_WEST + lane, get(extents, neighbour(layer, block, -1, -1, west)))
    poke(facts, NORTH_TWO + lane, get(extents, neighbour(layer, block, -2, 0, north)))
    poke(facts, WEST_TWO + lane, get(extents, neighbour(layer, block, 0, -2, west)))
    above, beside = _trail(layer, block, y == 0), _trail(layer, block, x > 0)
    for i in range(2):
        poke(
            facts,
            MEAN + 16 * i + lane,
            (peek(layer.trails, above + i) + peek(layer.trails, beside + i)) * np.float32(0.5),
        )
        poke(facts, LOW_STEP + 16 * i + lane, peek(layer.steps, 64 * plane + 4 + 35 * i))
    for i in range(2 * GUIDES):
        sizes = layer.guide_sizes
        poke(facts, SIZES + 32 * i + lane, peek(sizes, 2 * GUIDES * block + i))
        poke(
            facts, SIZES + 32 * i + 16 + lane, peek(sizes, 2 * GUIDES * north + i) + peek(sizes, 2 * GUIDES * west + i)
        )


@kernel
def code_extents(
    layer: Layer,
    schedule: Schedule,
    one_queue: Bytes,
    predictor: Predictor,
    kind: int,
    facts: Floats,
    question: Floats,
    coder: Rans,
) -> None:
    units = predictor.network.units
    start_schedule(schedule, layer, one_queue)
    count = next_batch(schedule, layer, one_queue, 0)
    while count:
        for lane in range(16):
            _gather(layer, get(schedule.batch, lane), facts, lane)
        base, mean = floor((load(facts, NORTH) + load(facts, WEST)) * 0.5), load(facts, MEAN)
        for i in range(6):
            extent = load(facts, NORTH + 16 * i)
            store(units, 16 + 16 * i, fma(extent, 0.25, -1.5))
            store(question, d.GUESSES + 16 * i, (extent - base) * 2.0)
        for i in range(3):
            store(units, 112 + 16 * i, rough_log(load(facts, SPREAD + 16 * i) + 0.1) * 0.5)
        for i in range(2 * GUIDES):
            size, around = load(facts, SIZES + 32 * i), load(facts, SIZES + 32 * i + 16) * 0.5
            store(units, 160 + 32 * i, size * 0.25)
            store(units, 176 + 32 * i, (size - around) * 0.5)
            store(question, d.GUESSES + 96 + 16 * i, (size - around) * 2.0)
        for i in range(5):
            store(units, 288 + 16 * i, vabs(load(facts, NORTH + 16 * i) - mean) * 0.5)
        store(units, 368, rough_log(mean + 0.02) * 0.5)
        store(question, d.GUESSES + 160, 8.0)
        live = if_less(lane_numbers(), count, 1.0, 0.0)
        store(question, d.LOW, (0.0 - base) * live)
        store(question, d.HIGH, (float(LAST_DIAGONAL) - base) * live)
        store(question, d.VALUE, (load(facts, OWN) - base) * live)
        code_value(predictor, kind, question, coder)
        extent = load(question, d.VALUE) + base
        store(facts, OWN, extent)
        store(facts, MEAN, fma(extent - mean, 0.2, mean))
        store(facts, SPREAD, fma(vabs(extent - mean), 0.15, fma(load(facts, SPREAD), 0.85, 0.001)))
        for lane in range(count):
            block = get(schedule.batch, lane)
            poke(layer.extents, block, peek(facts, OWN + lane))
            for i in range(4):
                poke(layer.trails, _trail(layer, block, i > 1) + i % 2, peek(facts, MEAN + 16 * (i % 2) + lane))
        count = next_batch(schedule, layer, one_queue, count)
