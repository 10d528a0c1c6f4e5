"""How close a lossy codec's output is to the original."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jirei.codec.tiling import to_clip
from jirei.datasets.planes import unfold

EXACT_PSNR = 100.0  # dB; stands in for infinity, so that means stay finite
SSIM_WINDOW = 11


def planes(array: NDArray[Any], axes: str) -> Iterator[NDArray[Any]]:
    """Every channel of every frame, at its own size."""
    for component in unfold(array) if "s" in axes else np.moveaxis(to_clip(array, axes), 3, 0):
        yield from component


def peak(array: NDArray[Any]) -> float:
    """The range of the samples: 255 for bytes; for deeper integers, of the fewest bits that hold them."""
    if array.dtype.kind == "f":
        return float(np.ptp(array)) or 1.0
    if array.itemsize == 1:
        return 1.0 if array.dtype == bool else 255.0
    return float(2 ** max((int(array.max()) - min(int(array.min()), 0)).bit_length(), 8) - 1)


def psnr(original: NDArray[Any], decoded: NDArray[Any]) -> float:
    """10 log10(peak² / mean squared error) over all samples."""
    error = float(np.mean(np.square(np.subtract(original, decoded, dtype=np.float64))))
    return min(10 * math.log10(peak(original) ** 2 / error), EXACT_PSNR) if error else EXACT_PSNR


def ssim(original: NDArray[Any], decoded: NDArray[Any], axes: str) -> float | None:
    """Mean structural similarity (Gaussian window, σ = 1.5) over the planes that the window fits, by their size."""
    from skimage.metrics import structural_similarity

    options = {"data_range": peak(original), "gaussian_weights": True, "sigma": 1.5, "use_sample_covariance": False}
    scores, sizes = [], []
    for first, second in zip(planes(original, axes), planes(decoded, axes), strict=True):
        if min(first.shape) >= SSIM_WINDOW:
            scores.append(structural_similarity(first.astype(np.float64), second.astype(np.float64), **options))
            sizes.append(first.size)
    return float(np.average(scores, weights=sizes)) if scores else None
