"""Finding sparse coefficient maps whose plane explains the measurements."""

import math

import numpy as np

from jirei.codec.kernels.memory import Floats
from jirei.codec.sensing.convolution import Convolution
from jirei.codec.sensing.matrices import Matrix

DARING, CAUTION = 0.9, 2.0  # factors on the curvature after a step that holds, and one that does not
STRICTNESS, EASING = 20.0, 30  # the factor on the sparsity at first, and the iterations over which it falls to 1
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
    old_miss = miss = -measurements
    pace, last_curvature = 0.0, most
    for iteration in range(iterations):
        weight = sparsity * STRICTNESS ** max(1 - iteration / min(EASING, iterations), 0)
        next_pace = (1 + math.sqrt(1 + 4 * pace**2 * curvature / last_curvature)) / 2
        momentum = max(pace - 1, 0) / next_pace if accelerated else 0.0
        miss_ahead = miss + momentum * (miss - old_miss)
        moved = dictionary.descend(
            matrix.adjoint(miss_ahead / curvature), (old, now, new), weight / curvature, momentum
        )
        new_miss = matrix.measure(dictionary.synthesise(new)) - measurements
        if curvature < most and np.square(new_miss - miss_ahead).sum() > curvature * moved:
            curvature = min(curvature * CAUTION, most)
            continue
        old, now, new, old_miss, miss = now, new, old, miss, new_miss
        pace, last_curvature, curvature = next_pace, curvature, max(curvature * DARING, most * LEAST_CURVATURE)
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
    old_miss = miss = -measurements
    pull = np.zeros_like(measurements)
    for _ in range(iterations):
        pull = np.clip(pull + DUAL_STEP * (2 * miss - old_miss), -1, 1)
        dictionary.descend(matrix.adjoint(step * pull), (now, now, new), step * sparsity, 0)
        now, new, old_miss, miss = new, now, miss, matrix.measure(dictionary.synthesise(new)) - measurements
    return now, -miss * (np.abs(pull) == 1)
