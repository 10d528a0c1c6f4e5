"""Each class's best weights, from its blocks' moments: sixteen least-squares problems at once, one in each lane."""

from jirei.codec.kernels.jit import kernel, routine
from jirei.codec.kernels.lanes import (
    clamp,
    floor,
    fma,
    fnma,
    if_less,
    power_of_two,
    rough_log,
    splat,
    sqrt,
    vabs,
    vmax,
)
from jirei.codec.kernels.memory import Floats, get, load, peek, store, transpose
from jirei.codec.swift.clip import Plane
from jirei.codec.swift.fit_classes import COUNT, Moments, entry_of
from jirei.codec.swift.parameters import CLASSES, COARSEST, HEAVIEST, UNIT
from jirei.codec.swift.terms import TAPS

RIDGE = 100.0  # one over the variance expected of a weight's change


@routine
def _factorise(scratch: Floats, taps: int, slopes: int, solved: int, factors: int) -> None:
    """Cholesky's method in each lane, and the forward substitution."""
    for i in range(1, taps):
        for j in range(1, i + 1):
            total = load(scratch, entry_of(i, j)) + RIDGE * (i == j)
            for k in range(1, j):
                total = fnma(load(scratch, factors + entry_of(i, k)), load(scratch, factors + entry_of(j, k)), total)
            if i == j:
                total = sqrt(vmax(total, fma(load(scratch, entry_of(i, i)), 1e-6, RIDGE)))
            else:
                total = total / load(scratch, factors + entry_of(j, j))
            store(scratch, factors + entry_of(i, j), total)
        total = load(scratch, slopes + 16 * i)
        for k in range(1, i):
            total = fnma(load(scratch, factors + entry_of(i, k)), load(scratch, solved + 16 * k), total)
        store(scratch, solved + 16 * i, total / load(scratch, factors + entry_of(i, i)))


@kernel
def solve_classes(plane: Plane, known: Floats, moments: Moments, price: float, wanted: Floats) -> None:
    """Move each class from the `known` weights to its blocks' best, if that saves `price` times its cost."""
    scratch, taps, factors, blocks = moments.scratch, plane.bases.size, 16 * moments.size, 0.0
    slopes, solved, changes = 2 * factors, 2 * factors + 16 * taps, 2 * factors + 32 * taps
    for part in range(0, factors, 256):
        transpose(moments.sums, part, scratch, part)
    for each in range(CLASSES):
        blocks += peek(scratch, 16 * COUNT + each)
    store(moments.costs, 0, rough_log((blocks + 8.0) / (load(scratch, 16 * COUNT) + 0.5)))
    for i in range(1, taps):
        slope = load(scratch, entry_of(i, 0))
        for j in range(1, taps):
            slope = fnma(
                load(scratch, entry_of(max(i, j), min(i, j))), load(known, 16 * (TAPS + j)) * (1 / UNIT), slope
            )
        store(scratch, slopes + 16 * i, slope)
    _factorise(scratch, taps, slopes, solved, factors)
    sharpness, free = splat(0.0), 0
    for i in range(1, taps):
        if get(plane.bases, i) != i:
            sharpness, free = sharpness + rough_log(load(scratch, factors + entry_of(i, i))), free + 1
    # In units, a step of four times a weight's uncertainty loses about what a finer one would cost.
    step = power_of_two(clamp(floor(fma(sharpness, -1.4427 / free, 12.0)), 0.0, COARSEST if price else 0))
    saving, cost = splat(0.0), splat(3.0)
    for i in range(taps - 1, 0, -1):  # each weight is rounded as it is found, so that the others make up for it
        best = left = load(scratch, solved + 16 * i)
        for k in range(i + 1, taps):
            left = fnma(load(scratch, factors + entry_of(k, i)), load(scratch, changes + 16 * k), left)
        unit, old = load(scratch, factors + entry_of(i, i)) * step * (1 / UNIT), load(known, 16 * (TAPS + i))
        steps = floor(left / unit + 0.5)
        steps = if_less(vabs(fma(steps, step, old)), HEAVIEST, steps, 0.0)
        left = fnma(steps, unit, left)
        saving, cost = saving + (best * best - left * left) * 0.5, cost + fma(rough_log(vabs(steps) + 0.7), 1.5, 1.5)
        store(scratch, changes + 16 * i, steps * step * (1 / UNIT))
    for i in range(1, taps):
        change = if_less(cost * price, saving, load(scratch, changes + 16 * i) * UNIT, 0.0)
        store(wanted, 16 * (TAPS + i), load(known, 16 * (TAPS + i)) + change)
