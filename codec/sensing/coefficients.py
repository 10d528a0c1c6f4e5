"""Finding sparse coefficient maps whose plane explains the measurements."""

import math

import numpy as np

from jirei.codec.kernels.memory import Floats
from jirei.codec.sensing.convolution import Convolution
from jirei.codec.sensing.matrices import Matrix

SPEED_UP, BACKTRACK = 0.9, 2.0  # factors on the curvature after a step that holds, and one that does not
FIRST_WEIGHT, CONTINUATION = 20.0, 30  # the factor on the sparsity at first, and the iterations that take it to 1
LEAST_CURVATURE = 1e-3  # of the most
DUAL_STEP = 6.0  # suits samples in 0…1


def fit_l2(
    matrix: Matrix,
    dictionary: Convolution,
    measurements: Floats,
    sparsity: float,
    iterations: int,
    accelerated: bool = True,
) -> Floats:
    """argmin ½‖Φ D maps − measurements‖₂² + sparsity ‖maps‖₁, by proximal gradient: FISTA, or plain ISTA.

    The step is 1 / curvature. Between sparse maps the curvature is far below ‖Φ D‖², so each iteration tries a longer
    step than the last, and one that proves too long is taken back. The weight of sparsity starts high, which
    finds the large coefficients first and keeps the early maps sparse, and so cheap.
    """
    most = matrix.gain * dictionary.gain
    curvature = most / 4
    old, now, new = (dictionary.new_maps() for _ in range(3))
    old_residual = residual = -measurements
    t, last_curvature = 0.0, most  # t is FISTA's sequence, which sets the momentum
    for iteration in range(iterations):
        weight = sparsity * FIRST_WEIGHT ** max(1 - iteration / min(CONTINUATION, iterations), 0)
        next_t = (1 + math.sqrt(1 + 4 * t**2 * curvature / last_curvature)) / 2
        momentum = max(t - 1, 0) / next_t if accelerated else 0.0
        residual_ahead = residual + momentum * (residual - old_residual)
        moved = dictionary.descend(
            matrix.adjoint(residual_ahead / curvature), (old, now, new), weight / curvature, momentum
        )
        new_residual = matrix.measure(dictionary.synthesise(new)) - measurements
        if curvature < most and np.square(new_residual - residual_ahead).sum() > curvature * moved:
            curvature = min(curvature * BACKTRACK, most)
            continue
        old, now, new, old_residual, residual = now, new, old, residual, new_residual
        t, last_curvature, curvature = next_t, curvature, max(curvature * SPEED_UP, most * LEAST_CURVATURE)
    return now


def fit_l1(
    matrix: Matrix, dictionary: Convolution, measurements: Floats, sparsity: float, iterations: int
) -> tuple[Floats, Floats]:
    """argmin ‖Φ D maps − measurements‖₁ + sparsity ‖maps‖₁, and the errors that it finds in the measurements.

    This loss has no gradient, so Chambolle and Pock's primal-dual method stands in for proximal gradient. The dual
    variable is each measurement's pull on the maps, which the loss caps at 1; one that reaches the cap is given up.
    """
    step = 1 / (DUAL_STEP * matrix.gain * dictionary.gain)
    now, new = dictionary.new_maps(), dictionary.new_maps()
    old_residual = residual = -measurements
    dual = np.zeros_like(measurements)
    for _ in range(iterations):
        dual = np.clip(dual + DUAL_STEP * (2 * residual - old_residual), -1, 1)
        dictionary.descend(matrix.adjoint(step * dual), (now, now, new), step * sparsity, 0)
        old_residual, residual = residual, matrix.measure(dictionary.synthesise(new)) - measurements
        now, new = new, now
    return now, -residual * (np.abs(dual) == 1)
