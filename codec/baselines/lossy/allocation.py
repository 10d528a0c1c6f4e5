"""Fixed-length quantisation of coefficients, with the bits shared out by variance:

    bits = ½ log2(σ² / D), rounded, and at least 0

where σ² is the variance of the coefficient's zone and D the squared error allowed.
"""

from functools import cache

import numpy as np

from jirei.codec.baselines.lossless.bits import Integers, integers, pack, unpack
from jirei.codec.baselines.lossy import side
from jirei.codec.baselines.lossy.grid import Reals
from jirei.codec.container.varints import Reader, sized

MOST_BITS = 14
GRADES = 4  # a zone's σ is sent to a quarter of an octave


@cache
def laplacian_levels(bits: int) -> Reals:
    """The Lloyd–Max quantiser's levels for a Laplacian of unit variance."""
    scale, half = np.sqrt(0.5), 1 << bits >> 1
    levels = -3 * scale * np.log1p(-(np.arange(half) + 0.5) / half)  # the optimum as the levels grow many
    for _ in range(100):
        edges = np.append(0, (levels[:-1] + levels[1:]) / 2)
        levels = edges + scale - np.append(np.diff(edges) / np.expm1(np.diff(edges) / scale), 0)
    return np.concatenate([-levels[::-1], levels])


def _shares(grades: Integers, zones: Integers, error: float) -> tuple[Reals, Integers]:
    """Each coefficient's σ and bits."""
    return (error * 2 ** (grades / GRADES))[zones], np.minimum((grades + GRADES // 2) // GRADES, MOST_BITS)[zones]


def encode(values: Reals, zones: Integers, error: float) -> bytes:
    """`zones` numbers each value's zone from 0. `error` is √D."""
    values, zones, error = values.ravel(), zones.ravel(), side.rounded(error)
    variances = np.bincount(zones, values**2) / np.maximum(np.bincount(zones), 1)
    grades = integers(np.rint(GRADES / 2 * np.log2(np.maximum(variances / error**2, 1))))
    grades[grades < GRADES // 2] = 0
    deviations, bits = _shares(grades, zones, error)
    indices = np.zeros(values.size, np.int64)
    for width in range(1, bits.max() + 1):
        levels, these = laplacian_levels(width), bits == width
        indices[these] = np.searchsorted((levels[:-1] + levels[1:]) / 2, values[these] / deviations[these])
    return side.real(error) + side.signed(np.diff(grades, prepend=0)) + sized(pack(indices, bits))


def decode(reader: Reader, zones: Integers) -> Reals:
    error, grades = side.read_real(reader), np.cumsum(side.read_signed(reader, [zones.max() + 1]))
    deviations, bits = _shares(grades, zones.ravel(), error)
    indices, values = unpack(reader.sized(), bits, bits.size), np.zeros(bits.size)
    for width in range(1, bits.max() + 1):
        these = bits == width
        values[these] = laplacian_levels(width)[indices[these]]
    return (values * deviations).reshape(zones.shape)
