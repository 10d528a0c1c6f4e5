"""Each region Ω's four parameters: offsets to the log of the examples' height, to the log of their width, to the log
of the free components' width, and to the slope of the examples' width against their cost.

Nothing learns from the corrected mixture. So one pass of the model is enough, and a region's parameters change the
length of that region alone.
"""

from typing import NamedTuple

import numpy as np

from jirei.codec.kernels.jit import inline, stage
from jirei.codec.kernels.lanes import Lanes, count_less, exp, floor, fma, if_less, log, splat, vabs, vmax
from jirei.codec.kernels.memory import Floats, Ints, aligned, load, peek, poke, store
from jirei.codec.learning.stages import pixel as px
from jirei.codec.learning.stages import record as rec
from jirei.codec.learning.stages.mixture import MixtureSizes, bounded_sharpness, normalise, normalise_odds, window_odds

SIDE = 64
SUMS = 15  # a region's code length, its gradient, and the lower triangle of the gradients' outer products


class Regions(NamedTuple):
    """The tables have a row for each region in raster order, and a last one for the padding."""

    parameters: Floats
    active: Ints  # whether any is not zero
    sums: Floats
    running: Floats  # each lane's sums since it entered its region
    current: Floats  # that region
    offsets: Floats  # the step's parameters, in lanes
    across: int


def new_regions(height: int, width: int) -> Regions:
    across = -(-width // SIDE)
    count = across * -(-height // SIDE) + 1
    tables = np.zeros((count, 4), np.float32), np.zeros(count, np.int64), np.zeros((count, SUMS), np.float32)
    return Regions(*tables, aligned(16 * SUMS), aligned(16), aligned(64), across)


@inline
def mark_regions(regions: Regions, pixel: Floats, record: Floats) -> None:
    index = fma(floor(load(pixel, px.Y) * (1 / SIDE)), regions.across, floor(load(pixel, px.X) * (1 / SIDE)))
    store(record, rec.REGION, if_less(load(pixel, px.LIVE), 0.5, regions.active.size - 1, index))


@stage
def gather_parameters(regions: Regions, record: Floats) -> bool:
    """Set `offsets`. Returns whether any lane has parameters."""
    active = 0
    for lane in range(16):
        active |= peek(regions.active, np.int64(peek(record, rec.REGION + lane)))
    for lane in range(16 if active else 0):
        for i in range(4):
            poke(
                regions.offsets,
                16 * i + lane,
                peek(regions.parameters, 4 * np.int64(peek(record, rec.REGION + lane)) + i),
            )
    return active != 0


@stage
def correct(sizes: MixtureSizes, offsets: Floats, record: Floats, corrected: Floats) -> None:
    """Copy the record, with the offsets applied to its mixture."""
    for at in range(0, record.size, 16):
        store(corrected, at, load(record, at))
    heights, lift = splat(0.0), exp(load(offsets, 0))
    for c in range(sizes.free + sizes.examples + sizes.point_masses):
        at = rec.COMPONENTS + 64 * c
        if c < sizes.free + sizes.examples:
            width = load(offsets, 32)
            if c >= sizes.free:
                width = fma(load(offsets, 48), load(record, at + rec.DISTANCE), load(offsets, 16))
                store(corrected, at + rec.SHARE, load(record, at + rec.SHARE) * lift)
            sharpness = load(record, at + rec.SHARPNESS) * exp(0.0 - width)
            store(corrected, at + rec.SHARPNESS, bounded_sharpness(sharpness, load(record, rec.TOP)))
        heights += load(corrected, at + rec.SHARE)
    normalise(sizes, corrected, heights)


@stage
def corrected_odds(sizes: MixtureSizes, counted: bool, record: Floats, corrected: Floats, block: Floats) -> Lanes:
    """`window_odds` for a corrected mixture, under the factors that the counts gave the plain one."""
    whole = window_odds(sizes, corrected, block)
    if counted:
        for lane in range(0, 256, 16):
            store(corrected, rec.ODDS + lane, load(corrected, rec.ODDS + lane) * load(record, rec.FACTORS + lane))
        normalise_odds(corrected)
    return whole


@stage
def code_length(record: Floats, whole: Lanes, block: Floats) -> Lanes:
    """In nats, given the window's chance."""
    for lane in range(16):
        symbol = np.int64(peek(record, rec.VALUE + lane) - peek(record, rec.WINDOW + lane))
        poke(block, lane, peek(record, rec.ODDS + 16 * lane + (symbol & 15)))
    return (0.0 - log(vmax(load(block, 0), 2.0**-24) * whole + 1e-13)) * load(record, rec.LIVE)


@stage
def flush(regions: Regions, entered: Lanes) -> None:
    """Hand in the running sums of the lanes that have entered another region."""
    store(regions.offsets, 0, entered)
    for lane in range(16):
        if peek(regions.offsets, lane) != peek(regions.current, lane):
            row = SUMS * np.int64(peek(regions.current, lane))
            for i in range(SUMS):
                poke(regions.sums, row + i, peek(regions.sums, row + i) + peek(regions.running, 16 * i + lane))
                poke(regions.running, 16 * i + lane, 0.0)
    store(regions.current, 0, entered)


@stage
def add_gradient(regions: Regions, sizes: MixtureSizes, deltas: Floats, outputs: int, record: Floats) -> None:
    """Equation 14's sum. The parameters are offsets to the network's outputs, so its deltas are their gradient."""
    if count_less(0.0, vabs(load(record, rec.REGION) - load(regions.current, 0))):
        flush(regions, load(record, rec.REGION))
    free, running, at = splat(0.0), regions.running, 80
    for c in range(sizes.free):
        free += load(deltas, outputs + 96 + 48 * c)
    gradient = (load(deltas, outputs), load(deltas, outputs + 32), free, load(deltas, outputs + 48))
    store(running, 0, load(running, 0) + load(record, rec.LENGTH))
    for i in range(4):
        store(running, 16 + 16 * i, load(running, 16 + 16 * i) + gradient[i])
        for j in range(i + 1):
            store(running, at, fma(gradient[i], gradient[j], load(running, at)))
            at += 16
