"""Choosing a region's parameters: minimise J = Σ L + λp · Σ (aⱼ − αⱼ)² (equation 13)."""

import itertools
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from jirei.codec.reference.body import offset_bits
from jirei.codec.reference.descent import Doubles, Point, dot, minimise, times
from jirei.codec.reference.mixture import new_gaussians
from jirei.codec.reference.objective import measure_region
from jirei.codec.reference.parameters import ALPHA, HIGHEST, LOWEST, STEP, from_offsets
from jirei.codec.reference.search import Examples
from jirei.codec.reference.template import Block, Plane

PASSES = 4  # at most; u is refreshed after each
TOLERANCE = 0.3  # bits
STRIDE = np.array([2.0, 1.0, 0.2, 0.3])
# In rough texture α puts every Gaussian below ε, where J has no slope to follow. From here it has one.
GENTLE = np.array([3.0, 0.3, 0.05, 0.45])
_CORNERS = np.array(list(itertools.product((0, 1), repeat=4)))


class Objective:
    """J of one region, whose examples are held."""

    def __init__(
        self, plane: Plane, region: Block, held: Block, examples: Examples, penalty: float, alpha: Doubles = ALPHA
    ) -> None:
        self.alpha = alpha
        self._penalty = penalty
        self._inputs = plane, region, held, examples, new_gaussians(examples.slots)
        self._u = np.zeros((region.bottom - region.top) * (region.right - region.left), np.float32)

    def refresh(self, a: Doubles) -> Point:
        """J as a coder would find it, with u following from a. It leaves the code lengths in the plane."""
        return self._measure(a, refresh=True)

    def with_fixed_u(self, a: Doubles) -> Point:
        """J with the u of the last refresh, which is the function that equation 14 differentiates."""
        return self._measure(a, refresh=False)

    def _measure(self, a: Doubles, refresh: bool) -> Point:
        away = a - self.alpha
        gradient, curvature = 2 * self._penalty * away, np.eye(4) * (2 * self._penalty + 1e-6)
        bits = measure_region(*self._inputs, a, self._u, refresh, gradient, curvature)
        return Point(a, bits + self._penalty * dot(away, away), gradient, curvature)


def fit(objective: Objective, guesses: Sequence[Doubles] = (GENTLE,)) -> tuple[Point, Point]:
    """J at α, and at the best parameters found by descending from α or a guess, whichever is lowest."""
    low, high = from_offsets(LOWEST), from_offsets(HIGHEST)
    starts = [objective.refresh(a) for a in (objective.alpha, *guesses)]
    best = min(starts, key=lambda start: start.value)
    if best is not starts[-1]:
        objective.refresh(best.at)
    for _ in range(PASSES):
        end = minimise(objective.with_fixed_u, best, low, high, STRIDE, TOLERANCE)
        if end is best:
            break
        refreshed = objective.refresh(end.at)._replace(curvature=end.curvature)
        gain = best.value - refreshed.value
        if gain > 0:
            best = refreshed
        if gain < TOLERANCE:
            break
    return starts[0], best


def choose_offsets(objective: Objective, previous: NDArray[np.int64]) -> NDArray[np.int64]:
    """The fit as steps from α, or none if they would not pay for themselves. `previous` are a neighbour's."""
    start, best = fit(objective, (GENTLE, from_offsets(previous)) if previous.any() else (GENTLE,))

    def price(offsets: NDArray[np.int64]) -> float:
        error = from_offsets(offsets) - best.at
        return dot(error, times(best.curvature, error)) / 2 + offset_bits(offsets)

    # The parameters stand in for one another, so the best corner of the grid's cell is often not the nearest.
    corners = np.clip(np.floor((best.at - ALPHA) / STEP).astype(np.int64) + _CORNERS, LOWEST, HIGHEST)
    offsets: NDArray[np.int64] = min(corners, key=price)
    none = np.zeros(4, np.int64)
    if objective.refresh(from_offsets(offsets)).value + offset_bits(offsets) < start.value + offset_bits(none):
        return offsets
    objective.refresh(ALPHA)  # the next region reads this one's code lengths
    return none
