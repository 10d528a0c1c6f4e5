"""Finding sparse coefficient maps whose plane explains the measurements."""

import math

import numpy as np

from jirei.codec.lanes import Floats
from jirei.codec.sensing.convolution import Convolution
from jirei.codec.sensing.matrices import Matrix

DUAL_STEP = 6.0  # suits samples in 0…1


def fit_l2(
    matrix: Matrix,
    dictionary: Convolution,
    measurements: Floats,
    sparsity: float,
    iterations: int,
    accelerated: bool = True,
) -> Floats:
    """argmin ½‖Φ D maps − measurements‖₂² + sparsity ‖maps‖₁, by proximal gradient: FISTA, or plain ISTA."""
    step = 1 / (matrix.gain * dictionary.gain)
    maps, ahead = dictionary.new_maps(), dictionary.new_maps()
    pace = 1.0
    for _ in range(iterations):
        miss = matrix.measure(dictionary.synthesise(ahead)) - measurements
        before, pace = pace, (1 + math.sqrt(1 + 4 * pace**2)) / 2
        momentum = (before - 1) / pace if accelerated else 0.0
        dictionary.descend(matrix.adjoint(step * miss), ahead, maps, ahead, step * sparsity, momentum)
    return maps


def fit_l1(
    matrix: Matrix, dictionary: Convolution, measurements: Floats, sparsity: float, iterations: int
) -> tuple[Floats, Floats]:
    """argmin ‖Φ D maps − measurements‖₁ + sparsity ‖maps‖₁, and the errors that it finds in the measurements.

    This loss has no gradient, so Chambolle and Pock's primal-dual method stands in for proximal gradient. The dual
    variable is each measurement's pull on the maps, which the loss caps at 1; one that reaches the cap is given up.
    """
    step = 1 / (DUAL_STEP * matrix.gain * dictionary.gain)
    maps, ahead = dictionary.new_maps(), dictionary.new_maps()
    pull = np.zeros_like(measurements)
    for _ in range(iterations):
        miss = matrix.measure(dictionary.synthesise(ahead)) - measurements
        pull = np.clip(pull + DUAL_STEP * miss, -1, 1)
        dictionary.descend(matrix.adjoint(step * pull), maps, maps, ahead, step * sparsity, 1.0)
    errors = measurements - matrix.measure(dictionary.synthesise(maps))
    return maps, errors * (np.abs(pull) == 1)
