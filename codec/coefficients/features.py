"""What the network is told of a coefficient: signed guesses at it, and the logs of sizes, in quantiser steps."""

from jirei.codec.coefficients import distribution as d
from jirei.codec.coefficients import workspace as w
from jirei.codec.coefficients import zigzag as z
from jirei.codec.coefficients.layer import GUIDES
from jirei.codec.coefficients.neighbourhood import closing, narrow_gaps
from jirei.codec.kernels.jit import inline
from jirei.codec.kernels.lanes import Lanes, clamp, fma, if_equal, if_less, rough_log, splat, vabs, vmin
from jirei.codec.kernels.memory import Floats, load, store

INPUTS, GUIDE_INPUTS, RICH_INPUTS = 20, 4 * GUIDES, 20
FADE = 0.15  # the newest frequency's part in a running mean


@inline
def _size(work: Floats, grid: int, k: int) -> Lanes:
    return vabs(load(work, grid + 16 * k))


@inline
def _lower(work: Floats, grid: int, k: int) -> Lanes:
    return (_size(work, grid, z.UP[k]) + _size(work, grid, z.LEFT[k])) * 0.5


@inline
def _higher(work: Floats, grid: int, k: int) -> Lanes:
    return (_size(work, grid, z.DOWN[k]) + _size(work, grid, z.RIGHT[k])) * 0.5


@inline
def _log(size: Lanes, unit: Lanes) -> Lanes:
    return rough_log(fma(size, unit, 0.08)) * 0.5


@inline
def _by_likeness(work: Floats, which: int, k: int) -> Lanes:
    """Its coefficient, times the slope that it has shown so far."""
    slope = load(work, w.CROSS + 16 * which) / (load(work, w.POWER + 16 * which) + 20.0)
    return load(work, w.LIKENESS + w.GRID * which + 16 * k) * clamp(slope, -8.0, 8.0)


@inline
def _set_guesses(work: Floats, k: int, unit: Lanes, guides: int, question: Floats) -> None:
    for measure in range(z.SEAMS):
        north, west = closing(work, measure, k)
        store(question, d.GUESSES + 32 * measure, north * unit)
        store(question, d.GUESSES + 32 * measure + 16, west * unit)
    up, left, corner = (
        load(work, w.OWN + 16 * z.UP[k]),
        load(work, w.OWN + 16 * z.LEFT[k]),
        load(work, w.OWN + 16 * z.UP_LEFT[k]),
    )
    separable = up * left * corner / fma(corner, corner, vabs(up * left) + 1.0)
    first, second = corner, load(work, w.OWN + 16 * z.PREVIOUS[k])
    if guides:
        first, second = _by_likeness(work, 0, k), _by_likeness(work, 1, k)
    north, west = load(work, w.NORTH + 16 * k), load(work, w.WEST + 16 * k)
    up_two, left_two = load(work, w.OWN + 16 * z.UP_TWO[k]), load(work, w.OWN + 16 * z.LEFT_TWO[k])
    for i, guess in enumerate((first, second, _by_likeness(work, GUIDES, k), north, west, up_two, left_two, separable)):
        store(question, d.GUESSES + 96 + 16 * i, guess * unit)


@inline
def describe(work: Floats, k: int, is_rich: bool, guides: int, units: Floats, question: Floats) -> None:
    step, diagonal = load(work, w.STEP + 16 * k), z.DIAGONAL[k]
    unit, left = 1.0 / step, load(work, w.EXTENT) - diagonal
    _set_guesses(work, k, unit, guides, question)
    north, west, around = _size(work, w.NORTH, k), _size(work, w.WEST, k), load(work, w.AROUND + 16 * k)
    near = _size(work, w.OWN, z.UP_TWO[k]) + _size(work, w.OWN, z.LEFT_TWO[k]) + _size(work, w.OWN, z.UP_LEFT[k])
    expected = _log(fma(_lower(work, w.OWN, k) + load(work, w.OWN_MEAN), 0.15, around * 0.4), unit)
    store(question, d.SCALE, fma(expected, 1.5, -0.3))
    above, beside = load(question, d.GUESSES), load(question, d.GUESSES + 16)
    store(units, 16, expected)
    store(units, 32, _log(vabs(above), splat(0.5)))
    store(units, 48, _log(vabs(beside), splat(0.5)))
    store(units, 64, _log(vabs(above + beside), splat(0.25)))
    store(units, 80, _log(north, unit))
    store(units, 96, _log(west, unit))
    store(units, 112, _log(around, unit))
    store(units, 128, _log(_higher(work, w.NORTH, k) + _higher(work, w.WEST, k), unit))
    store(units, 144, _log(_lower(work, w.AROUND, k), unit))
    store(units, 160, _log(_size(work, w.OWN, z.UP[k]), unit))
    store(units, 176, _log(_size(work, w.OWN, z.LEFT[k]), unit))
    store(units, 192, _log(near + _size(work, w.OWN, z.PREVIOUS[k]), unit * 0.25))
    store(units, 208, _log(load(work, w.OWN_MEAN), unit))
    store(units, 224, _log(load(work, w.AROUND_MEAN), unit))
    store(units, 240, rough_log(vabs(left) + 0.5) - 1.0)
    store(units, 256, if_equal(left, 0.0, load(work, w.UNSEEN) * 2.0, 0.0))
    store(units, 272, fma(rough_log(step), 0.5, -1.0))
    store(units, 288, fma(load(work, w.FUTURE_EXTENT) - load(work, w.PAST_EXTENT), 0.125, 0.0))
    store(units, 304, rough_log(load(work, w.SURPRISE) + 0.1))
    at = 16 * INPUTS
    for guide in range(guides):
        grid = w.LIKENESS + w.GRID * guide
        store(units, at, _log(_size(work, grid, k), unit))
        store(units, at + 16, _log(_higher(work, grid, k) + _lower(work, grid, k), unit * 0.5))
        store(units, at + 32, _log(load(work, w.LIKENESS_MEAN + 16 * guide), unit))
        cross, power = load(work, w.CROSS + 16 * guide), load(work, w.POWER + 16 * guide)
        store(units, at + 48, rough_log(vabs(1.0 - cross * cross / fma(power, load(work, w.OWN_POWER), 400.0)) + 0.01))
        at += 64
    if is_rich:
        _describe_further(work, k, unit, units, at, question)


@inline
def _describe_further(work: Floats, k: int, unit: Lanes, units: Floats, at: int, question: Floats) -> None:
    for i, guess in enumerate((4, 5, 6, 7, 8, 11, 12, 13)):
        store(units, at + 16 * i, _log(vabs(load(question, d.GUESSES + 16 * guess)), splat(1.0)))
    store(units, at + 128, _log(load(work, w.NEAR + 16 * k), unit * load(work, w.STEP + 16 * k)))
    store(units, at + 144, _log(_lower(work, w.NORTH, k), unit))
    store(units, at + 160, _log(_lower(work, w.WEST, k), unit))
    store(units, at + 176, _log(_higher(work, w.AROUND, k), unit))
    store(units, at + 192, _log(_size(work, w.OWN, z.PREVIOUS[k]), unit))
    for i in range(3):
        store(
            units,
            at + 208 + 16 * i,
            rough_log((load(work, w.NORTH_ERROR + 16 * i) * unit + 0.05) / fma(load(work, w.OWN_MEAN), unit, 0.05)),
        )
    store(units, at + 256, load(work, w.NONZERO) * 2.0)
    store(units, at + 272, clamp(fma(load(work, w.PAST_EXTENT), 0.125, -0.25 * z.DIAGONAL[k]), -2.0, 2.0))
    store(units, at + 288, clamp(fma(load(work, w.BASE), load(work, w.STEP), load(work, w.OWN)) * (1 / 768), -2.0, 2.0))
    above, beside = load(question, d.GUESSES + 32), load(question, d.GUESSES + 48)
    store(units, at + 304, _log(vabs(above - beside), splat(0.5)))


@inline
def _follow(work: Floats, at: int, size: Lanes) -> None:
    store(work, at, fma(size - load(work, at), FADE, load(work, at)))


@inline
def update(work: Floats, k: int, is_rich: bool, guides: int, question: Floats) -> None:
    """Update what is known with the coefficient that was just coded."""
    value = load(question, d.VALUE)
    own, is_live = value * load(work, w.STEP + 16 * k), load(question, d.HIGH) - load(question, d.LOW)
    store(work, w.OWN + 16 * k, own)
    narrow_gaps(work, z.THIS_SIDE, k, own, own)
    _follow(work, w.OWN_MEAN, vabs(own))
    _follow(work, w.AROUND_MEAN, load(work, w.AROUND + 16 * k))
    error = vmin((vabs(value - load(question, d.CENTRE)) + 0.3) / fma(load(question, d.WIDTH), 1.4, 0.3), 6.0)
    _follow(work, w.SURPRISE, if_less(0.0, is_live, error, load(work, w.SURPRISE)))
    is_last = z.COUNT[z.DIAGONAL[k]] == k + 1
    store(work, w.UNSEEN, splat(1.0) if is_last else if_equal(value, 0.0, load(work, w.UNSEEN), 0.0))
    if is_rich:
        _follow(work, w.NORTH_ERROR, vabs(own - load(work, w.NORTH + 16 * k)))
        _follow(work, w.WEST_ERROR, vabs(own - load(work, w.WEST + 16 * k)))
        _follow(work, w.EXAMPLE_ERROR, vabs(own - load(question, d.GUESSES + 128) * load(work, w.STEP + 16 * k)))
        _follow(work, w.NONZERO, vmin(vabs(value), 1.0))
    weight = if_less(0.0, is_live, 0.5 + 0.25 * min(k, 14), 0.0)  # the slope of the lowest says least of the others'
    store(work, w.OWN_POWER, fma(own * weight, own, load(work, w.OWN_POWER)))
    for which in range(0 if guides else GUIDES, GUIDES + is_rich):
        other = load(work, w.LIKENESS + w.GRID * which + 16 * k)
        store(work, w.CROSS + 16 * which, fma(own * weight, other, load(work, w.CROSS + 16 * which)))
        store(work, w.POWER + 16 * which, fma(other * weight, other, load(work, w.POWER + 16 * which)))
        _follow(work, w.LIKENESS_MEAN + 16 * which, vabs(other))
