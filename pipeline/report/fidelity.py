"""How close a lossy codec's output is to the original."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

EXACT_PSNR = 100.0  # dB; stands in for infinity, so that means stay finite
SSIM_WINDOW = 11


def peak(array: NDArray[Any]) -> float:
    """The range of the samples: 255 for bytes; for deeper integers, of the fewest bits that hold them."""
    if array.dtype.kind == "f":
        return float(np.ptp(array)) or 1.0
    if array.itemsize == 1:
        return 1.0 if array.dtype == bool else 255.0
    return float(2 ** max((int(array.max()) - min(int(array.min()), 0)).bit_length(), 8) - 1)


def psnr(original: NDArray[Any], decoded: NDArray[Any], top: float) -> float:
    """10 log10(top² / mean squared error) over all samples."""
    error = float(np.mean(np.square(np.subtract(original, decoded, dtype=np.float64))))
    return min(10 * math.log10(top**2 / error), EXACT_PSNR) if error else EXACT_PSNR


def plane_ssim(original: NDArray[Any], decoded: NDArray[Any], top: float) -> float:
    """Mean structural similarity with a Gaussian window of σ = 1.5, or NaN for a plane that the window does not fit."""
    from skimage.metrics import structural_similarity

    if min(original.shape) < SSIM_WINDOW:
        return math.nan
    options = {"data_range": top, "gaussian_weights": True, "sigma": 1.5, "use_sample_covariance": False}
    return float(structural_similarity(original.astype(np.float64), decoded.astype(np.float64), **options))


def ssim(originals: Iterable[NDArray[Any]], decoded: Iterable[NDArray[Any]], top: float) -> float | None:
    """The mean over the planes that the window fits, by their size."""
    pairs = [pair for pair in zip(originals, decoded, strict=True) if min(pair[0].shape) >= SSIM_WINDOW]
    scores, sizes = [plane_ssim(*pair, top) for pair in pairs], [plane.size for plane, _ in pairs]
    return float(np.average(scores, weights=sizes)) if pairs else None
