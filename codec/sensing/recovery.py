"""Rebuilding one plane from its measurements and the key frames around it. Samples run from −½ to ½."""

import math

import numpy as np
from scipy import ndimage

from jirei.codec.kernels.memory import Floats
from jirei.codec.sensing.coefficients import fit_l1, fit_l2
from jirei.codec.sensing.convolution import Convolution
from jirei.codec.sensing.dictionary import learn_dictionary, random_filters
from jirei.codec.sensing.examples import fill_from_examples
from jirei.codec.sensing.matrices import Matrix
from jirei.codec.sensing.options import Recovery
from jirei.codec.sensing.smoothing import low_band, smooth_inverse

TRAINING_SIDE = 192  # a larger key frame lends only its busiest window to the dictionary
SPARSITY = 0.02
FINE_SPARSITY = 0.005  # for what examples leave, and for random measurements, which hold less of the energy
NOISE_SPARSITY = 0.7  # for each unit of the quantiser's step
ROBUST_SPARSITY = 0.6  # beside the L1 loss; more gives up measurements more readily
ITERATIONS = {"sparse": 60, "both": 40}  # FISTA's; more do not raise the PSNR
SLOWER = 3  # ISTA and the L1 loss take this many times as many
ROBUST_ROUNDS = 2
NEIGHBOURS = 129  # measurements over which the size of an estimate's error is averaged
RANDOM_PASSES = 4
LIGHT_SMOOTHING = 0.01  # a weight of smoothness that all but keeps to the measurements


def _busiest_window(high: Floats) -> Floats:
    rows, columns = (min(side, TRAINING_SIDE) for side in high.shape)
    sums = np.pad(np.abs(high).cumsum(0, np.float64).cumsum(1), (1, 0))
    energy = sums[rows:, columns:] - sums[:-rows, columns:] - sums[rows:, :-columns] + sums[:-rows, :-columns]
    top, left = np.unravel_index(energy.argmax(), energy.shape)
    return high[top : top + rows, left : left + columns]


def learn_filters(key: Floats, loss: str) -> Floats:
    """A dictionary for the key frame's high band."""
    window, start = _busiest_window(key - low_band(key)), random_filters()
    window = np.pad(window, [(0, max(0, 2 * start.shape[1] - side)) for side in window.shape])
    return learn_dictionary(window, start, loss)


def _correct(matrix: Matrix, estimate: Floats, measurements: Floats, step: float) -> Floats:
    """The estimate, moved towards the measurements by as much as its error outweighs the quantiser's noise."""
    residual = measurements - matrix.measure(estimate)
    power = ndimage.uniform_filter1d(np.square(residual, dtype=np.float64), NEIGHBOURS)
    noise = step**2 / 12
    rounding = np.clip(residual * noise / np.maximum(power, noise + 1e-30), -step / 2, step / 2)
    change = (residual - rounding).astype(np.float32)
    return estimate + (matrix.adjoint(change) if matrix.banded else smooth_inverse(matrix, change, LIGHT_SMOOTHING))


def _from_examples(matrix: Matrix, measurements: Floats, keys: Floats, search: int) -> Floats:
    if matrix.banded:
        guides = np.stack([matrix.adjoint(matrix.measure(key)) for key in keys])
        return fill_from_examples(matrix.adjoint(measurements), guides, keys, search)
    # Random measurements show no band to match, so an estimate that starts from the keys stands in for one.
    estimate: Floats = keys.mean(axis=0)
    for _ in range(RANDOM_PASSES):
        estimate = fill_from_examples(_correct(matrix, estimate, measurements, 0), keys, keys, search)
    return estimate


def _first_estimate(matrix: Matrix, measurements: Floats, keys: Floats, options: Recovery) -> Floats:
    if options.method != "sparse":
        return _from_examples(matrix, measurements, keys, options.search)
    return smooth_inverse(matrix, measurements)


def _add_sparse(
    matrix: Matrix, measurements: Floats, step: float, keys: Floats, dictionary: Convolution, options: Recovery
) -> Floats:
    base = _first_estimate(matrix, measurements, keys, options)
    sparsity = FINE_SPARSITY if options.method == "both" or not matrix.banded else SPARSITY
    sparsity = math.hypot(sparsity, NOISE_SPARSITY * step)  # or the dictionary would describe the quantiser's noise
    accelerated = options.solver == "fista"
    iterations = options.iterations or ITERATIONS[options.method] * (1 if accelerated else SLOWER)
    maps = fit_l2(matrix, dictionary, measurements - matrix.measure(base), sparsity, iterations, accelerated)
    return _correct(matrix, base + dictionary.synthesise(maps), measurements, step)


def _add_sparse_robustly(
    matrix: Matrix, measurements: Floats, step: float, keys: Floats, dictionary: Convolution, options: Recovery
) -> Floats:
    """Corrupted measurements spoil the first estimate too, so it is made again once they are known."""
    iterations = options.iterations or ITERATIONS[options.method] * SLOWER
    trusted = measurements
    for _ in range(ROBUST_ROUNDS):
        base = _first_estimate(matrix, trusted, keys, options)
        maps, errors = fit_l1(matrix, dictionary, measurements - matrix.measure(base), ROBUST_SPARSITY, iterations)
        trusted = measurements - errors
    return _correct(matrix, base + dictionary.synthesise(maps), trusted, step)


def recover_plane(
    matrix: Matrix, measurements: Floats, step: float, keys: Floats, filters: Floats | None, options: Recovery
) -> Floats:
    """The plane. `keys` stacks the key frames' planes; `filters` are for the methods that use a dictionary."""
    if options.method == "zero-fill":
        return matrix.adjoint(measurements)
    if options.method == "examples":
        return _correct(matrix, _from_examples(matrix, measurements, keys, options.search), measurements, step)
    if filters is None:
        raise ValueError(f"the {options.method} method needs a dictionary")
    refine = _add_sparse if options.coefficient_loss == "l2" else _add_sparse_robustly
    return refine(matrix, measurements, step, keys, Convolution(filters, matrix.size), options)
