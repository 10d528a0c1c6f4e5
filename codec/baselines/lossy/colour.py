"""Luminance and chrominance."""

from collections.abc import Sequence

import numpy as np

from jirei.codec.baselines.lossy.grid import Reals

TO_YIQ = np.array([[0.30, 0.59, 0.11], [0.60, -0.28, -0.32], [0.21, -0.52, 0.31]])
LUMA = np.array([0.299, 0.587, 0.114])
TO_YCBCR = np.array([LUMA, ([0, 0, 1] - LUMA) / 1.772, ([1, 0, 0] - LUMA) / 1.402])  # JFIF's, without its offsets
FROM_YIQ, FROM_YCBCR = np.linalg.inv(TO_YIQ), np.linalg.inv(TO_YCBCR)


def convert(planes: Sequence[Reals], matrix: Reals) -> list[Reals]:
    """Three planes from RGB or to it, by one of the matrices above."""
    return [row[0] * planes[0] + row[1] * planes[1] + row[2] * planes[2] for row in matrix]


def enlarge(plane: Reals, factors: Sequence[int]) -> Reals:
    """Linear interpolation between samples that sit at the centres of their cells."""
    for factor in factors:
        places = np.clip((np.arange(len(plane) * factor) + 0.5) / factor - 0.5, 0, len(plane) - 1)
        before, weight = places.astype(int), places[:, None] % 1
        plane = ((1 - weight) * plane[before] + weight * plane[np.minimum(before + 1, len(plane) - 1)]).T
    return plane
