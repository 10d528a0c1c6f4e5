"""One Gaussian for each example (equations 5 to 9).

P(f)      = ε + Σ height · sharpness · exp(−sharpness² · (f − estimate)²)
height    = exp(−a1 · cost)
sharpness = a0 · exp(−a2 · cost) · exp(−a3 · u)
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jirei.codec.kernels.jit import inline, stage
from jirei.codec.kernels.lanes import Lanes, clamp, exp, fnma, if_less, lane_numbers, splat, sqrt, vmax, vmin
from jirei.codec.kernels.memory import Floats, aligned, load, peek, store
from jirei.codec.reference.logarithm import log
from jirei.codec.reference.search import Examples

LEVELS = 256
EPSILON = 2.0**-20
# A term below exp(−25), which is ε / 68,000, counts as 0. With the other two bounds, no parameters can make an
# infinity, a NaN or a denormal.
NEGLIGIBLE = -25.0
HIGHEST_LOG_PEAK = 25.0
LOG_SHARPNESS = (-12.0, 6.0)


class Gaussians(NamedTuple):
    """The Gaussians of one sample, in the order of its examples."""

    log_peaks: Floats  # ln(height · sharpness)
    sharpnesses: Floats
    lows: Floats  # the span of levels outside which each is negligible
    highs: Floats


def new_gaussians(slots: int) -> Gaussians:
    return Gaussians(*(aligned(slots) for _ in Gaussians._fields))


@stage
def shape_gaussians(examples: Examples, entry: int, a: NDArray[np.float64], u: np.float32, out: Gaussians) -> None:
    """Work out the Gaussians of an entry. Those that fill up its last vector are negligible everywhere."""
    first, count = entry * examples.slots, examples.counts[entry]
    at_no_cost = log(a[0]) - a[3] * u
    for slot in range(0, count, 16):
        costs, estimates = load(examples.costs, first + slot), load(examples.estimates, first + slot)
        log_sharpness = clamp(fnma(costs, a[2], at_no_cost), LOG_SHARPNESS[0], LOG_SHARPNESS[1])
        log_peak = vmin(fnma(costs, a[1], log_sharpness), HIGHEST_LOG_PEAK)
        log_peak = if_less(lane_numbers(), count - slot, log_peak, 2 * NEGLIGIBLE)
        sharpness = exp(log_sharpness)
        reach = sqrt(vmax(log_peak - NEGLIGIBLE, 0.0)) / sharpness
        store(out.log_peaks, slot, log_peak)
        store(out.sharpnesses, slot, sharpness)
        store(out.lows, slot, clamp(estimates - reach, 0.0, LEVELS - 1))
        store(out.highs, slot, clamp(estimates + reach, 0.0, LEVELS - 1))


@inline
def gaussian(log_peak: Lanes, z: Lanes) -> Lanes:
    """g at z = sharpness · (f − estimate)."""
    power = fnma(z, z, log_peak)
    return if_less(power, NEGLIGIBLE, 0.0, exp(power))


@stage
def mix(examples: Examples, entry: int, gaussians: Gaussians, out: Floats) -> None:
    """Write P(0) … P(255). The lanes are sixteen levels."""
    for level in range(0, LEVELS, 16):
        store(out, level, EPSILON)
    for slot in range(examples.counts[entry]):
        estimate = peek(examples.estimates, entry * examples.slots + slot)
        log_peak, sharpness = splat(peek(gaussians.log_peaks, slot)), peek(gaussians.sharpnesses, slot)
        for level in range(int(peek(gaussians.lows, slot)) & -16, int(peek(gaussians.highs, slot)) + 1, 16):
            store(out, level, load(out, level) + gaussian(log_peak, (lane_numbers() + level - estimate) * sharpness))
