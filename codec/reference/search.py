"""The exact M best examples in the causal window (equations 1 and 4).

    cost(q)     = √(Σ wᵢ · (f(q + rᵢ) − μ(q) − f(p + rᵢ) + μ(p))²) + λd · ‖q − p‖₁
    estimate(q) = f(q) − μ(q) + μ(p)

The lanes are sixteen neighbouring candidates. Rows are visited from p's upwards, each from the left, and of two equal
costs the one visited first wins.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jirei.codec.kernels.jit import inline, kernel, stage
from jirei.codec.kernels.lanes import (
    Lanes,
    fma,
    if_less,
    lane_numbers,
    lowest_bit,
    shift_in,
    splat,
    sqrt,
    vabs,
    where_less,
)
from jirei.codec.kernels.memory import Floats, aligned, load, peek, store
from jirei.codec.reference.options import ReferenceOptions, slots
from jirei.codec.reference.template import (
    FAR,
    FAR_WEIGHT,
    MIDDLE,
    MIDDLE_WEIGHT,
    NEAR,
    NEAR_WEIGHT,
    Block,
    Plane,
    index,
)

VACANT = 1e12  # the cost of an empty slot, above that of any candidate


class Examples(NamedTuple):
    """How to search, and room for what is found: one entry of `slots` examples, best first, for each sample held."""

    window: int
    wanted: int
    distance_weight: float
    slots: int
    costs: Floats
    estimates: Floats
    counts: NDArray[np.int32]  # fewer than `wanted` near the plane's first corner
    scratch: Floats  # p's template, then one vector of costs


def new_examples(options: ReferenceOptions, entries: int) -> Examples:
    costs, estimates = aligned(entries * slots(options)), aligned(entries * slots(options))
    search = options.window, options.examples, options.distance_weight, slots(options)
    return Examples(*search, costs, estimates, np.zeros(entries, np.int32), aligned(32))


@inline
def entry_of(held: Block, y: int, x: int) -> int:
    return (y - held.top) * (held.right - held.left) + x - held.left


@inline
def _ring_error(plane: Plane, at: int, template: Floats, tap: int, ring: tuple[tuple[int, int], ...]) -> Lanes:
    mean, squares = load(plane.means, at), splat(0.0)
    for dy, dx in ring:
        error = load(plane.values, at + dy * plane.stride + dx) - mean - peek(template, tap)
        squares = fma(error, error, squares)
        tap += 1
    return squares


@inline
def _mismatch(plane: Plane, at: int, template: Floats) -> Lanes:
    squares = _ring_error(plane, at, template, 0, NEAR) * NEAR_WEIGHT
    squares = fma(_ring_error(plane, at, template, 2, MIDDLE), MIDDLE_WEIGHT, squares)
    return sqrt(fma(_ring_error(plane, at, template, 6, FAR), FAR_WEIGHT, squares))


@inline
def _insert(examples: Examples, first: int, cost: np.float32, estimate: np.float32) -> None:
    """Put an example in its place in a sorted entry, without a branch. The last falls off."""
    costs_before, estimates_before = splat(-1.0), splat(0.0)
    for at in range(first, first + examples.slots, 16):
        costs, estimates = load(examples.costs, at), load(examples.estimates, at)
        moved_costs, moved_estimates = shift_in(costs, costs_before), shift_in(estimates, estimates_before)
        store(examples.costs, at, if_less(cost, costs, if_less(cost, moved_costs, moved_costs, cost), costs))
        new_estimates = if_less(cost, moved_costs, moved_estimates, estimate)
        store(examples.estimates, at, if_less(cost, costs, new_estimates, estimates))
        costs_before, estimates_before = costs, estimates


@stage
def find_examples(plane: Plane, y: int, x: int, examples: Examples, entry: int) -> None:
    """Fill an entry with the examples of (y, x), whose mean must be set. Nothing from (y, x) on has any effect."""
    here, first, scratch = index(plane, y, x), entry * examples.slots, examples.scratch
    mean = plane.means[here]
    for tap, (dy, dx) in enumerate(NEAR + MIDDLE + FAR):
        scratch[tap] = plane.values[here + dy * plane.stride + dx] - mean
    for at in range(first, first + examples.slots, 16):
        store(examples.costs, at, VACANT)
        store(examples.estimates, at, 0.0)

    worst, inserted = np.float32(VACANT), 0
    for up in range(min(y, examples.window) + 1):
        if worst == 0:
            break
        reach = examples.window
        if examples.distance_weight * (up + reach) > worst:  # further off, distance alone costs more than the worst
            reach = min(reach, int(worst / examples.distance_weight) + 1 - up)
            if reach < 0:
                break
        end = min(reach + 1, plane.width - x) if up else 0
        for across in range(-min(reach, x), end, 16):
            at = here - up * plane.stride + across
            offsets = lane_numbers() + across
            costs = fma(vabs(offsets) + up, examples.distance_weight, _mismatch(plane, at, scratch))
            better = where_less(costs, splat(worst))
            if better:
                better &= (1 << min(end - across, 16)) - 1
                store(scratch, 16, costs)
                while better:
                    lane = lowest_bit(better)
                    better &= better - 1
                    estimate = peek(plane.values, at + lane) - peek(plane.means, at + lane) + mean
                    _insert(examples, first, peek(scratch, 16 + lane), estimate)
                    inserted += 1
                worst = peek(examples.costs, first + examples.wanted - 1)
    examples.counts[entry] = min(inserted, examples.wanted)


@kernel
def search_block(plane: Plane, held: Block, examples: Examples) -> None:
    """Find the examples of every sample in a block of a known plane."""
    for y in range(held.top, held.bottom):
        for x in range(held.left, held.right):
            find_examples(plane, y, x, examples, entry_of(held, y, x))
