"""A bounded quasi-Newton method for a few variables.

SciPy's goes through BLAS, whose last bits depend on the CPU. This one rounds alike everywhere, so an image always
encodes to the same bytes.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Doubles: TypeAlias = NDArray[np.float64]

MOST_STEPS = 20
STEP_LENGTHS = (1.0, 0.3, 0.1, 0.02)


class Point(NamedTuple):
    at: Doubles
    value: float
    gradient: Doubles
    curvature: Doubles  # positive definite; an estimate of the Hessian


def dot(left: Doubles, right: Doubles) -> float:
    return math.fsum((left * right).tolist())


def times(matrix: Doubles, vector: Doubles) -> Doubles:
    return np.array([math.fsum(row) for row in (matrix * vector).tolist()])


def _newton_step(curvature: Doubles, gradient: Doubles, free: NDArray[np.bool_]) -> Doubles:
    """Solve for the free variables by Gauss-Jordan elimination. One with no curvature left stays where it is."""
    rows = np.column_stack([curvature, -gradient]) * free[:, None]
    for k in range(len(rows)):
        pivot = rows[k] / rows[k, k] if rows[k, k] > 1e-12 * abs(curvature[k, k]) else np.zeros(len(rows) + 1)
        rows -= rows[:, k, None] * pivot
        rows[k] = pivot
    return np.asarray(rows[:, -1], np.float64)


def minimise(
    measure: Callable[[Doubles], Point], start: Point, low: Doubles, high: Doubles, stride: Doubles, tolerance: float
) -> Point:
    """Descend by BFGS, at most `stride` at a time, until a step promises less than `tolerance`."""
    point = start
    for _ in range(MOST_STEPS):
        blocked = np.where(point.gradient > 0, point.at <= low, point.at >= high)
        step = _newton_step(point.curvature, point.gradient, ~blocked)
        if -dot(step, point.gradient) / 2 < tolerance:
            break
        step /= max(1.0, np.abs(step / stride).max())
        trials = (measure(np.clip(point.at + length * step, low, high)) for length in STEP_LENGTHS)
        for trial in trials:
            if trial.value < point.value:
                break
        else:
            break
        moved, turned = trial.at - point.at, trial.gradient - point.gradient
        expected = times(point.curvature, moved)
        seen_bend, expected_bend = dot(moved, turned), dot(moved, expected)
        if seen_bend > 1e-9 and expected_bend > 1e-9:
            change = np.outer(turned, turned) / seen_bend - np.outer(expected, expected) / expected_bend
            trial = trial._replace(curvature=point.curvature + change)
        point = trial
    return point
