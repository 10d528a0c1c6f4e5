"""Luminance and chrominance."""

from collections.abc import Sequence

import numpy as np

from jirei.codec.baselines.lossy.grid import Reals

YIQ = np.array([[0.30, 0.59, 0.11], [0.60, -0.28, -0.32], [0.21, -0.52, 0.31]])
LUMA = np.array([0.299, 0.587, 0.114])
YCBCR = np.array([LUMA, ([0, 0, 1] - LUMA) / 1.772, ([1, 0, 0] - LUMA) / 1.402])  # JFIF's, without its offsets


def _mixed(matrix: Reals, planes: Sequence[Reals]) -> list[Reals]:
    return [row[0] * planes[0] + row[1] * planes[1] + row[2] * planes[2] for row in matrix]


def to_yiq(rgb: Sequence[Reals]) -> list[Reals]:
    return _mixed(YIQ, rgb)


def from_yiq(yiq: Sequence[Reals]) -> list[Reals]:
    return _mixed(np.linalg.inv(YIQ), yiq)


def to_ycbcr(rgb: Sequence[Reals]) -> list[Reals]:
    return _mixed(YCBCR, rgb)


def from_ycbcr(ycbcr: Sequence[Reals]) -> list[Reals]:
    return _mixed(np.linalg.inv(YCBCR), ycbcr)


def enlarge(plane: Reals, factors: Sequence[int]) -> Reals:
    """Linear interpolation between samples that sit at the centres of their cells."""
    for factor in factors:
        places = np.clip((np.arange(len(plane) * factor) + 0.5) / factor - 0.5, 0, len(plane) - 1)
        before, weight = places.astype(int), places[:, None] % 1
        plane = ((1 - weight) * plane[before] + weight * plane[np.minimum(before + 1, len(plane) - 1)]).T
    return plane
