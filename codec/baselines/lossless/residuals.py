"""Prediction errors as small natural numbers, which every entropy coder here takes."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from jirei.codec.baselines.lossless.bits import Integers, integers
from jirei.codec.kernels.jit import kernel, stage

Number = TypeVar("Number", int, NDArray[Any])


def fold(value: Number) -> Number:
    """0, -1, 1, -2, ... as 0, 1, 2, 3, ..."""
    folded: Number = (value << 1) ^ (value >> 63)
    return folded


def unfold(value: Number) -> Number:
    signed: Number = (value >> 1) ^ -(value & 1)
    return signed


fold_one, unfold_one = stage(fold), stage(unfold)


@stage
def median_edge(west: int, north: int, corner: int) -> int:
    """JPEG-LS's predictor: the plane through the three neighbours, held between west and north."""
    return min(max(west + north - corner, min(west, north)), max(west, north))


@kernel
def _predict(padded: Integers, errors: Integers, restoring: bool) -> None:
    for y in range(errors.shape[0]):
        for x in range(errors.shape[1]):
            guess = median_edge(padded[y + 1, x], padded[y, x + 1], padded[y, x])
            if restoring:
                padded[y + 1, x + 1] = guess + errors[y, x]
            else:
                errors[y, x] = padded[y + 1, x + 1] - guess


def residuals(plane: Integers) -> Integers:
    """The folded errors of the median edge predictor, in raster order."""
    errors = np.zeros(plane.shape, np.int64)
    _predict(integers(np.pad(plane, (1, 0))), errors, False)
    return fold(errors).ravel()


def restore(folded: Integers, shape: tuple[int, ...]) -> Integers:
    padded = np.zeros((shape[0] + 1, shape[1] + 1), np.int64)
    _predict(padded, unfold(folded).reshape(shape), True)
    return padded[1:, 1:]
