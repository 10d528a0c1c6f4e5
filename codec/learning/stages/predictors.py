"""Linear predictors, fitted to each lane's surroundings by weighted least squares.

Every four steps, with x the taps and the target beside them:

    covariance = left × covariance + Σ trust × x xᵀ + above × the covariance of the lane above
    weights    = argmin  wᵀ A w − 2 bᵀ w + ridge × ‖w − inertia × the last weights‖²

The covariance stays bounded as long as left × (1 + above) < 1.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from jirei.codec.kernels.jit import inline, stage
from jirei.codec.kernels.lanes import clamp, fma, fnma, if_less, shift_in, splat, sqrt, vabs, vmax
from jirei.codec.kernels.memory import Floats, Ints, aligned, load, peek, poke, store
from jirei.codec.learning.model import Predictor
from jirei.codec.learning.stages import pixel as px
from jirei.codec.learning.stages.neighbourhood import (
    AROUND,
    CAUSAL,
    ERROR,
    MOST_REFERENCES,
    REFERENCE,
    offset,
    reference_layer,
    template_mean,
)

NO_MEAN = 16 * (MOST_REFERENCES + 1)  # the slot of `means` that stays zero
COUNT, EVERY = range(2)
LEFT, ABOVE, RIDGE, INERTIA = range(4)


class Predictors(NamedTuple):
    """The first axis of all but `means` and `solved` counts predictors."""

    sizes: Ints  # COUNT of taps; solve after EVERY so many folds
    constants: Floats  # LEFT, ABOVE, RIDGE, INERTIA
    taps: Ints  # the offset of each, and the slot of the mean to subtract
    means: Floats  # of the template, in the plane and in each reference
    guesses: Floats
    weights: Floats
    samples: Floats  # each tap and then the target, for the last four steps
    covariance: Floats  # lower triangle by rows; the last row is the target's
    factor: Floats
    carry: Floats  # a ring of the last lane's covariances, for the first lane of the band below
    solved: Floats  # room for `measure_leverage`


@cache
def _tables(specs: tuple[Predictor, ...], lag: int) -> tuple[Ints, Floats, Ints]:
    lists = []
    for spec in specs:
        taps = [(offset(*p, lag), 0) for p in CAUSAL[: spec.taps[0]]]
        for r, count in enumerate(spec.taps[1:]):
            taps += [(reference_layer(r) + offset(*p, lag), 16 + 16 * r) for p in AROUND[:count]]
            taps += [(reference_layer(r) + ERROR, NO_MEAN)] * (r in spec.errors)
        lists.append(taps)
    table = np.zeros((len(specs), max(map(len, lists), default=0), 2), np.int64)
    for row, taps in zip(table, lists, strict=True):
        row[: len(taps)] = taps
    sizes = np.array([(len(taps), spec.every) for spec, taps in zip(specs, lists, strict=True)], np.int64)
    constants = np.array([(spec.left, spec.above, spec.ridge, spec.inertia) for spec in specs], np.float32)
    return sizes.reshape(-1, 2), constants.reshape(-1, 4), table


def new_predictors(specs: Sequence[Predictor], lag: int, period: int) -> Predictors:
    sizes, constants, taps = _tables(tuple(specs), lag)
    rows = taps.shape[1] + 4  # the target's, and three of zeros for the solver to run over
    triangle = rows * (rows + 1) // 2

    def each(vectors: int) -> Floats:
        return aligned(16 * len(specs) * vectors).reshape(len(specs), 16 * vectors)

    ring = np.zeros((len(specs), (period - 16 * lag) // 4 + 1, triangle), np.float32)
    means = aligned(NO_MEAN + 16)
    return Predictors(
        sizes,
        constants,
        taps,
        means,
        each(1),
        each(rows),
        each(4 * rows),
        each(triangle),
        each(triangle),
        ring,
        aligned(16 * rows),
    )


@stage
def predict(cells: Floats, at: int, lag: int, references: int, step: int, fits: Predictors, pixel: Floats) -> None:
    for r in range(references + 1):
        store(fits.means, 16 * r, template_mean(cells, at + (REFERENCE + 64 * r - 64 if r else 0), lag))
    mean = guess = load(fits.means, 0)
    for p in range(fits.sizes.shape[0]):
        taps, weights, samples, value = fits.taps[p], fits.weights[p], fits.samples[p], mean
        for i in range(fits.sizes[p, COUNT]):
            tap = load(cells, at + peek(taps, 2 * i)) - load(fits.means, peek(taps, 2 * i + 1))
            store(samples, 64 * i + 16 * (step & 3), tap)
            value = fma(tap, load(weights, 16 * i), value)
        value = clamp(value, 0.0, load(pixel, px.TOP))
        store(fits.guesses, 16 * p, value)
        guess = fma(value - guess, 1.0 / (p + 1), guess)
    store(pixel, px.GUESS, guess)


@stage
def measure_leverage(step: int, fits: Predictors, pixel: Floats) -> None:
    """xᵀ A⁻¹ x for the first predictor: a guess from taps unlike those that it was fitted to is less sure."""
    factor, samples, leverage = fits.factor[0], fits.samples[0], splat(0.0)
    for i in range(fits.sizes[0, COUNT]):
        row, x = 8 * i * (i + 1), load(samples, 64 * i + 16 * (step & 3))
        for q in range(0, 16 * i, 16):
            x = fnma(load(factor, row + q), load(fits.solved, q), x)
        x = clamp(x * load(factor, row + 16 * i), -1e4, 1e4)
        x = if_less(vabs(x), 1e-6, 0.0, x)  # or its square could be a denormal
        store(fits.solved, 16 * i, x)
        leverage = fma(x, x, leverage)
    store(pixel, px.LEVERAGE, leverage)


@inline
def _fold(
    count: int, constants: Floats, samples: Floats, covariance: Floats, incoming: Floats, outgoing: Floats
) -> None:
    left, above, k = constants[LEFT], constants[ABOVE], 0
    for i in range(0, 64 * count + 64, 64):
        a, b, c, d = load(samples, i), load(samples, i + 16), load(samples, i + 32), load(samples, i + 48)
        for j in range(0, i + 64, 64):
            entry = fma(load(covariance, 16 * k), left, 1e-10)  # the constant keeps flat areas clear of denormals
            entry = fma(b, load(samples, j + 16), fma(a, load(samples, j), entry))
            entry = fma(d, load(samples, j + 48), fma(c, load(samples, j + 32), entry))
            entry = fma(shift_in(entry, peek(incoming, k)), above, entry)
            poke(outgoing, k, entry)
            store(covariance, 16 * k, entry)
            k += 1


@inline
def _solve(count: int, constants: Floats, covariance: Floats, factor: Floats, weights: Floats) -> None:
    """Cholesky, four rows at a time. The target's row rides along, which is the forward substitution."""
    ridge, target = constants[RIDGE], 8 * count * (count + 1)
    for j in range(count):
        row, column = 8 * j * (j + 1), 16 * j
        diagonal = load(covariance, row + column)
        pivot = fma(diagonal, 1.0001, ridge)
        for q in range(0, column, 16):
            pivot = fnma(load(factor, row + q), load(factor, row + q), pivot)
        inverse = 1.0 / sqrt(vmax(pivot, fma(diagonal, 5e-5, ridge * np.float32(0.5))))
        store(factor, row + column, inverse)
        for i in range(j + 1, count + 1, 4):
            r0, r1, r2, r3 = 8 * i * (i + 1), 8 * (i + 1) * (i + 2), 8 * (i + 2) * (i + 3), 8 * (i + 3) * (i + 4)
            a, b = load(covariance, r0 + column), load(covariance, r1 + column)
            c, d = load(covariance, r2 + column), load(covariance, r3 + column)
            for q in range(0, column, 16):
                x = load(factor, row + q)
                a, b = fnma(x, load(factor, r0 + q), a), fnma(x, load(factor, r1 + q), b)
                c, d = fnma(x, load(factor, r2 + q), c), fnma(x, load(factor, r3 + q), d)
            store(factor, r0 + column, a * inverse)
            store(factor, r1 + column, b * inverse)
            store(factor, r2 + column, c * inverse)
            store(factor, r3 + column, d * inverse)
        last = load(weights, column)
        pull = (last + shift_in(last, peek(weights, column))) * (ridge * constants[INERTIA] * np.float32(0.5))
        store(factor, target + column, fma(pull, inverse, load(factor, target + column)))
    for j in range(count - 1, -1, -1):
        row = 8 * j * (j + 1)
        x = clamp(load(factor, target + 16 * j) * load(factor, row + 16 * j), -64.0, 64.0)
        store(weights, 16 * j, x)
        for q in range(0, 16 * j, 16):
            store(factor, target + q, fnma(x, load(factor, row + q), load(factor, target + q)))


@stage
def refit(step: int, fits: Predictors, pixel: Floats) -> None:
    """Take in the step's values."""
    unit, slot, fold = 1.0 / load(pixel, px.SCALE), 16 * (step & 3), step >> 2
    trust = sqrt(unit * sqrt(unit)) * if_less(load(pixel, px.Y), 0.5, 0.2, 1.0) * load(pixel, px.LIVE)
    for p in range(fits.sizes.shape[0]):
        count, samples, ring = fits.sizes[p, COUNT], fits.samples[p], fits.carry[p]
        store(samples, 64 * count + slot, load(pixel, px.VALUE) - load(fits.means, 0))
        for i in range(slot, 64 * count + 64, 64):
            store(samples, i, load(samples, i) * trust)
        if step & 3 == 3:
            _fold(
                count,
                fits.constants[p],
                samples,
                fits.covariance[p],
                ring[(fold + 1) % len(ring)],
                ring[fold % len(ring)],
            )
            if fold % fits.sizes[p, EVERY] == 0:
                _solve(count, fits.constants[p], fits.covariance[p], fits.factor[p], fits.weights[p])
