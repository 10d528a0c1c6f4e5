"""A region's code length and its gradient (equations 10 to 14, but for the penalty).

    L      = log₂ Σ P(f) − log₂ P(value)
    ∂L/∂aⱼ = (Σ ∂P(f)/∂aⱼ / Σ P(f) − ∂P(value)/∂aⱼ / P(value)) / ln 2

With z = sharpness · (f − estimate) and slope = g · (1 − 2z²), a Gaussian g has, for u held fixed,

    ∂g/∂a = (slope / a0, −cost · g, −cost · slope, −u · slope)
"""

from typing import TypeAlias

import numpy as np

from jirei.codec.kernels.jit import inline, kernel, stage
from jirei.codec.kernels.lanes import (
    Lanes,
    fma,
    fnma,
    if_less,
    lane_numbers,
    lowest_bit,
    splat,
    total,
    vmin,
    where_less,
)
from jirei.codec.kernels.memory import Floats, load, peek
from jirei.codec.reference.descent import Doubles
from jirei.codec.reference.logarithm import LN2, log
from jirei.codec.reference.mixture import EPSILON, LEVELS, Gaussians, gaussian, shape_gaussians
from jirei.codec.reference.search import Examples, entry_of
from jirei.codec.reference.template import Block, Plane, index, put, template_mean

Sums: TypeAlias = tuple[float, float, float, float]  # of g, cost · g, slope and cost · slope

# A Gaussian that is no sharper than this, and whose z at both ends of the levels is at least that, sums over the
# levels to its integral, height · √π, within three parts in a million.
SMOOTH, CLEAR = 0.85, 3.5
ROOT_PI = 1.772453851


@inline
def _slope(g: Lanes, z: Lanes) -> Lanes:
    return g * fnma(z + z, z, 1.0)


@stage
def _sums_at(value: np.float32, examples: Examples, entry: int, gaussians: Gaussians) -> Sums:
    first = entry * examples.slots
    mass = cost_mass = slopes = cost_slopes = splat(0.0)
    for slot in range(0, examples.counts[entry], 16):
        costs = load(examples.costs, first + slot)
        z = (value - load(examples.estimates, first + slot)) * load(gaussians.sharpnesses, slot)
        g = gaussian(load(gaussians.log_peaks, slot), z)
        slope = _slope(g, z)
        mass, cost_mass = mass + g, fma(costs, g, cost_mass)
        slopes, cost_slopes = slopes + slope, fma(costs, slope, cost_slopes)
    return total(mass) + EPSILON, total(cost_mass), total(slopes), total(cost_slopes)


@stage
def _sums_over_levels(examples: Examples, entry: int, gaussians: Gaussians) -> Sums:
    first, count = entry * examples.slots, examples.counts[entry]
    mass = cost_mass = slopes = cost_slopes = splat(0.0)
    for start in range(0, count, 16):
        estimates, sharpnesses = load(examples.estimates, first + start), load(gaussians.sharpnesses, start)
        clearance = if_less(sharpnesses, SMOOTH, vmin(estimates, (LEVELS - 1) - estimates) * sharpnesses, 0.0)
        integrals = gaussian(load(gaussians.log_peaks, start), splat(0.0)) * ROOT_PI / sharpnesses
        integrals = if_less(clearance, CLEAR, 0.0, integrals)
        mass, cost_mass = mass + integrals, fma(load(examples.costs, first + start), integrals, cost_mass)

        others = where_less(clearance, splat(CLEAR)) & ((1 << min(count - start, 16)) - 1)
        while others:
            slot = start + lowest_bit(others)
            others &= others - 1
            cost, estimate = peek(examples.costs, first + slot), peek(examples.estimates, first + slot)
            log_peak, sharpness = splat(peek(gaussians.log_peaks, slot)), peek(gaussians.sharpnesses, slot)
            for level in range(int(peek(gaussians.lows, slot)), int(peek(gaussians.highs, slot)) + 1, 16):
                levels = lane_numbers() + level
                z = (levels - estimate) * sharpness
                g = if_less(levels, LEVELS, gaussian(log_peak, z), 0.0)
                slope = _slope(g, z)
                mass, cost_mass = mass + g, fma(cost, g, cost_mass)
                slopes, cost_slopes = slopes + slope, fma(cost, slope, cost_slopes)
    return total(mass) + LEVELS * EPSILON, total(cost_mass), total(slopes), total(cost_slopes)


@kernel
def measure_region(
    plane: Plane,
    region: Block,
    held: Block,
    examples: Examples,
    gaussians: Gaussians,
    a: Doubles,
    u: Floats,
    refresh: bool,
    gradient: Doubles,
    curvature: Doubles,
) -> float:
    """Return Σ L over a region inside `held`. Add its gradient to `gradient`, and Fisher's information to `curvature`.

    `u` has an item for each sample of the region. With `refresh` it is worked out, and the plane's code lengths with
    it; the region to the right has none yet, so this one's last column stands in.
    """
    bits = 0.0
    for y in range(region.top, region.bottom):
        for x in range(region.left, region.right):
            at, entry, item = index(plane, y, x), entry_of(held, y, x), entry_of(region, y, x)
            if refresh:
                u[item] = template_mean(plane.lengths, at, plane.stride)
            shape_gaussians(examples, entry, a, u[item], gaussians)
            whole = _sums_over_levels(examples, entry, gaussians)
            own = _sums_at(plane.values[at], examples, entry, gaussians)
            length = log(whole[0] / own[0]) / LN2
            bits += length
            if refresh:
                put(plane, plane.lengths, y, x, region.right, np.float32(length))

            per_whole, per_own = 1 / (whole[0] * LN2), 1 / (own[0] * LN2)
            by_log_sharpness = whole[2] * per_whole - own[2] * per_own
            terms = (
                by_log_sharpness / a[0],
                own[1] * per_own - whole[1] * per_whole,
                own[3] * per_own - whole[3] * per_whole,
                -u[item] * by_log_sharpness,
            )
            for row in range(4):
                gradient[row] += terms[row]
                for column in range(4):
                    curvature[row, column] += LN2 * terms[row] * terms[column]
    return bits
