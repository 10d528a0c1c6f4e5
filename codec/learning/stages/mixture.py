"""The mixture, equations 5 to 11, with curves whose distribution function is closed at any depth: logistic, or bent
into a Gaussian.

With o the network's outputs and d the log of an example's cost over the local scale:

    an example         height = exp(o₀ − 2 − (o₁ + 2) d)    sharpness = exp(1 − o₂ − (o₃ + 1) d) / scale
    a free component   its own height, sharpness, and shift from a predictor's guess
    a point mass       all its mass on one value, recalled or a neighbour's; its own height
"""

from typing import NamedTuple

import numpy as np

from jirei.codec.kernels.jit import inline, stage
from jirei.codec.kernels.lanes import (
    Lanes,
    clamp,
    count_less,
    floor,
    fma,
    fnma,
    if_equal,
    if_less,
    one_plus_exp,
    quick_exp,
    splat,
    total,
    vmax,
    vmin,
)
from jirei.codec.kernels.memory import Floats, load, peek, store, transpose
from jirei.codec.learning.stages import pixel as px
from jirei.codec.learning.stages import record as rec

BOUND = 6.0  # on the network's outputs
SHARPEST = 40.0
BEND = 0.0173  # the logistic of x + BEND × x³ is the Gaussian's distribution function, to 0.0002
EPSILON = 2.0**-17  # mass spread over all values
EDGES = np.arange(1, 16, dtype=np.float32)  # inside a window; loading one is quicker than converting it
UNKNOWN = -0.25  # a recall's first input lies below this when it found nothing


class MixtureSizes(NamedTuple):
    free: int
    gaussians: int  # the first so many of them are Gaussian
    examples: int
    recalls: int
    point_masses: int  # the recalls, then neighbours
    predictors: int


def record_size(sizes: MixtureSizes) -> int:
    return rec.COMPONENTS + 64 * (sizes.free + sizes.examples + sizes.point_masses)


@inline
def bounded_sharpness(sharpness: Lanes, top: Lanes) -> Lanes:
    return clamp(sharpness, 4.0 / (top + 1.0), SHARPEST)


@inline
def normalise(sizes: MixtureSizes, record: Floats, heights: Lanes) -> None:
    inverse = 1.0 / heights
    for c in range(sizes.free + sizes.examples + sizes.point_masses):
        store(record, rec.COMPONENTS + 64 * c, load(record, rec.COMPONENTS + 64 * c) * inverse)


@inline
def _output(units: Floats, outputs: int, index: int) -> Lanes:
    return clamp(load(units, outputs + 16 * index), -BOUND, BOUND)


@inline
def home_window(pixel: Floats) -> Lanes:
    return vmax(vmin(floor(load(pixel, px.GUESS) - 7.0), load(pixel, px.TOP) - 15.0), 0.0)


@stage
def mix(sizes: MixtureSizes, units: Floats, outputs: int, pixel: Floats, record: Floats) -> None:
    scale, top, heights, curves = load(pixel, px.SCALE), load(pixel, px.TOP), splat(0.0), sizes.free + sizes.examples
    unit = 1.0 / scale
    for c in range(curves + sizes.point_masses):
        at, centre, width = rec.COMPONENTS + 64 * c, load(pixel, px.CENTRES + 16 * c), splat(0.0)
        if c < sizes.free:
            height, width = _output(units, outputs, 4 + 3 * c), _output(units, outputs, 6 + 3 * c) + (0.4 * c - 1.0)
            centre = fma(_output(units, outputs, 5 + 3 * c), scale, centre)
        elif c < curves:
            distance = load(units, 16 + 32 * (c - sizes.free))
            height = fnma(_output(units, outputs, 1) + 2.0, distance, _output(units, outputs, 0) - 2.0)
            width = fma(_output(units, outputs, 3) + 1.0, distance, _output(units, outputs, 2) - 1.0)
            store(record, at + rec.DISTANCE, distance)
        else:
            height = fma(_output(units, outputs, 4 + 3 * sizes.free + c - curves), 2.0, -4.0)
            if c - curves < sizes.recalls:
                sureness = load(units, 16 + 32 * sizes.examples + 48 * (c - curves))
                height = if_less(sureness, UNKNOWN, -18.0, height + sureness + 1.0)
        share = quick_exp(clamp(height, -18.0, 12.0), 1.0, 0.0)
        heights += share
        store(record, at + rec.SHARE, share)
        store(record, at + rec.CENTRE, centre)
        if c < curves:
            store(record, at + rec.SHARPNESS, bounded_sharpness(quick_exp(width, -1.0, 0.0) * unit, top))
    normalise(sizes, record, heights)
    store(record, rec.TOP, top)
    store(record, rec.LIVE, load(pixel, px.LIVE))
    store(record, rec.HOME, home_window(pixel))


@inline
def _bend(sizes: MixtureSizes, at: int) -> float:
    return BEND if at < rec.COMPONENTS + 64 * sizes.gaussians else 0.0


@inline
def _tail(x: Lanes, bend: float) -> Lanes:
    """A curve's mass below x, counted in its own widths from its centre, is 1 / this."""
    return one_plus_exp(x, fma(x * x, -bend, -1.0), 0.0)


@inline
def mass_below(sizes: MixtureSizes, record: Floats, value: Lanes) -> Lanes:
    """The chance of a value less than this one. The curves' tails belong to 0 and to the top value."""
    mass, edge, curves = splat(0.0), value - 0.5, rec.COMPONENTS + 64 * (sizes.free + sizes.examples)
    for at in range(rec.COMPONENTS, curves, 64):
        x = (edge - load(record, at + rec.CENTRE)) * load(record, at + rec.SHARPNESS)
        mass += load(record, at + rec.SHARE) / _tail(x, _bend(sizes, at))
    for at in range(curves, curves + 64 * sizes.point_masses, 64):
        mass += if_less(load(record, at + rec.CENTRE), edge, load(record, at + rec.SHARE), 0.0)
    return if_less(edge, 0.0, 0.0, if_less(load(record, rec.TOP), edge, 1.0, mass))


@stage
def bound_window(sizes: MixtureSizes, record: Floats, start: Lanes) -> None:
    store(record, rec.WINDOW, start)
    for side in range(2):
        store(record, rec.BELOW + 16 * side, mass_below(sizes, record, start + 16 * side))


@inline
def least_chance(record: Floats) -> Lanes:
    return EPSILON / (load(record, rec.TOP) + 1.0)


@stage
def window_odds(sizes: MixtureSizes, record: Floats, block: Floats) -> Lanes:
    """Set ODDS to the mixture's chances within the window. Returns the window's own chance."""
    start, top, least, below = (
        load(record, rec.WINDOW),
        load(record, rec.TOP),
        least_chance(record),
        load(record, rec.BELOW),
    )
    curves, edge = rec.COMPONENTS + 64 * (sizes.free + sizes.examples), start - 0.5
    for i in range(15):
        store(block, 16 * i, 0.0)
    for at in range(rec.COMPONENTS, curves, 64):
        share, sharpness = load(record, at + rec.SHARE), load(record, at + rec.SHARPNESS)
        first = (load(record, at + rec.CENTRE) - edge) * sharpness
        if _bend(sizes, at):
            for i in range(15):
                store(
                    block,
                    16 * i,
                    load(block, 16 * i) + share / _tail(fma(sharpness, peek(EDGES, i), 0.0 - first), BEND),
                )
        else:
            falling = 0.0 - sharpness
            for i in range(15):
                store(block, 16 * i, load(block, 16 * i) + share / one_plus_exp(peek(EDGES, i), falling, first))
    for at in range(curves, curves + 64 * sizes.point_masses, 64):
        share, place = load(record, at + rec.SHARE), load(record, at + rec.CENTRE) - start
        for i in range(15):
            store(block, 16 * i, load(block, 16 * i) + if_less(place, i + 0.5, share, 0.0))
    store(block, 240, load(record, rec.UPTO))
    whole = splat(1e-20)
    if count_less(start, 0.0) or count_less(top, start + 15.0):  # the window passes an end of the range
        for i in range(16):
            value = start + i
            upto = if_less(value, 0.0, 0.0, if_less(value, top, load(block, 16 * i), 1.0))
            mass = if_less(value, 0.0, 0.0, if_less(top, value, 0.0, vmax(upto - below, 0.0) + least))
            store(block, 16 * i, mass)
            whole, below = whole + mass, upto
    else:
        for i in range(16):
            upto = load(block, 16 * i)
            mass = vmax(upto - below, 0.0) + least
            store(block, 16 * i, mass)
            whole, below = whole + mass, upto
    inverse = 1.0 / whole
    for i in range(16):
        store(block, 16 * i, load(block, 16 * i) * inverse)
    transpose(block, 0, record, rec.ODDS)
    return whole


@stage
def normalise_odds(record: Floats) -> None:
    for lane in range(rec.ODDS, rec.ODDS + 256, 16):
        store(record, lane, load(record, lane) * (np.float32(1.0) / total(load(record, lane))))


@stage
def output_gradient(
    sizes: MixtureSizes, units: Floats, outputs: int, pixel: Floats, record: Floats, deltas: Floats, block: Floats
) -> None:
    """The gradient of the value's code length under the mixture, by each of the network's outputs."""
    value, top, live, curves = (
        load(pixel, px.VALUE),
        load(pixel, px.TOP),
        load(pixel, px.LIVE),
        sizes.free + sizes.examples,
    )
    chance = splat(1e-7)
    for c in range(curves + sizes.point_masses):
        at = rec.COMPONENTS + 64 * c
        share, gap = load(record, at + rec.SHARE), value - load(record, at + rec.CENTRE)
        if c < curves:
            sharpness = load(record, at + rec.SHARPNESS)
            high, low = clamp((gap + 0.5) * sharpness, -30.0, 30.0), clamp((gap - 0.5) * sharpness, -30.0, 30.0)
            bend = _bend(sizes, at)
            upto = if_less(value, top, 1.0 / _tail(high, bend), 1.0)
            below = if_less(0.0, value, 1.0 / _tail(low, bend), 0.0)
            rise_high = fnma(upto, upto, upto) * share * fma(high * high, 3 * bend, 1.0)
            rise_low = fnma(below, below, below) * share * fma(low * low, 3 * bend, 1.0)
            widening = rise_high * high - rise_low * low
            mass = vmax(upto - below, 0.0) * share
            store(block, 48 * c + 16, (rise_high - rise_low) * sharpness)
            store(block, 48 * c + 32, if_less(sharpness, SHARPEST, widening, vmin(widening, 0.0)))
        else:
            mass = if_equal(gap, 0.0, share, 0.0)
        store(block, 48 * c, mass)
        chance += mass

    inverse = live / chance
    missed = inverse * 1e-7  # near 1 where no component reaches the value: then all are widened
    for at in range(outputs, deltas.size, 16):
        store(deltas, at, 0.0)
    for c in range(curves + sizes.point_masses):
        share = load(record, rec.COMPONENTS + 64 * c + rec.SHARE)
        by_height = fnma(load(block, 48 * c), inverse, share * (live - missed))
        if c >= curves:
            store(deltas, outputs + 16 * (4 + 3 * sizes.free + c - curves), by_height * 2.0)
            continue
        by_width = clamp(load(block, 48 * c + 32) * inverse - missed * share * 6.0, -6.0, 6.0)
        if c < sizes.free:
            at = outputs + 64 + 48 * c
            store(deltas, at, by_height)
            store(deltas, at + 16, clamp(load(block, 48 * c + 16) * load(pixel, px.SCALE) * inverse, -4.0, 4.0))
            store(deltas, at + 32, by_width)
        else:
            distance = load(record, rec.COMPONENTS + 64 * c + rec.DISTANCE)
            store(deltas, outputs, load(deltas, outputs) + by_height)
            store(deltas, outputs + 16, fnma(by_height, distance, load(deltas, outputs + 16)))
            store(deltas, outputs + 32, load(deltas, outputs + 32) + by_width)
            store(deltas, outputs + 48, fma(by_width, distance, load(deltas, outputs + 48)))


@stage
def bound_gradient(units: Floats, outputs: int, pixel: Floats, deltas: Floats) -> None:
    """An output past its bound is only ever pulled back. Unrestrained, learning runs away on flat graphics."""
    for at in range(outputs, deltas.size, 16):
        delta, excess = load(deltas, at), load(units, at) - clamp(load(units, at), -BOUND, BOUND)
        delta = if_less(excess, 0.0, vmin(delta, 0.0), if_less(0.0, excess, vmax(delta, 0.0), delta))
        store(deltas, at, fma(clamp(excess, -4.0, 4.0), load(pixel, px.LIVE) * 0.02, delta))
