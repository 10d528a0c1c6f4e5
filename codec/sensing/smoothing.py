"""The low band of a plane, from the plane or from its measurements. Nothing here wraps around the borders."""

import numpy as np
from scipy import fft

from jirei.codec.kernels.memory import Floats
from jirei.codec.sensing.matrices import Matrix, Size

SPLIT = 5.0  # the weight that parts the low band from the high band, which is all that dictionaries describe
MOST_STEPS = 30
TOLERANCE = 1e-4


def _roughness(size: Size) -> Floats:
    """The eigenvalues of ∇ᵀ∇, whose eigenvectors are the DCT's."""
    down, across = (2 - 2 * np.cos(np.pi * np.arange(side, dtype=np.float32) / side) for side in size)
    values: Floats = down[:, None] + across
    return values


def _filtered(plane: Floats, response: Floats) -> Floats:
    result: Floats = fft.idctn(fft.dctn(plane, norm="ortho") * response, norm="ortho")
    return result


def low_band(plane: Floats, weight: float = SPLIT) -> Floats:
    """argmin ‖low − plane‖² + weight ‖∇low‖²"""
    return _filtered(plane, np.reciprocal(1 + weight * _roughness((len(plane), plane.shape[1]))))


def smooth_inverse(matrix: Matrix, measurements: Floats, weight: float = SPLIT) -> Floats:
    """argmin ‖Φ low − measurements‖² + weight ‖∇low‖², by conjugate gradients preconditioned in the DCT."""
    from scipy.sparse.linalg import LinearOperator, cg  # slow to import, and of no use to an encoder

    size = matrix.size
    penalty = weight * _roughness(size)
    inverse = np.reciprocal(matrix.coverage() + penalty)

    def normal(flat: Floats) -> Floats:
        low = flat.reshape(size)
        return matrix.adjoint(matrix.measure(low)) + _filtered(low, penalty)

    square = (penalty.size, penalty.size)
    flat, _ = cg(
        LinearOperator(square, normal, dtype=np.float32),
        matrix.adjoint(measurements).ravel(),
        M=LinearOperator(square, lambda flat: _filtered(flat.reshape(size), inverse), dtype=np.float32),
        rtol=TOLERANCE,
        maxiter=MOST_STEPS,
    )
    return np.asarray(flat, np.float32).reshape(size)
