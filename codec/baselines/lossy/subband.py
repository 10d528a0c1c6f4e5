"""Subband coding: a cascade of two-channel filter banks, with DPCM on the low band and PCM on the others."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from jirei.codec.baselines.lossless.runs import decode_sparse, encode_sparse
from jirei.codec.baselines.lossy import side
from jirei.codec.baselines.lossy.grid import Reals
from jirei.codec.baselines.lossy.predictive import Dpcm
from jirei.codec.baselines.lossy.transform import threshold
from jirei.codec.container.varints import Reader

# The Cohen–Daubechies–Feauveau 9/7 pair as lifting steps, each undone by its negative: so reconstruction is perfect.
LIFTS = (-1.586134342059924, -0.052980118572961, 0.882911075530934, 0.443506852043971)
GAIN = np.sqrt(2) / 1.230174104914001  # makes the bank nearly orthonormal, so one step suits every band

Window = tuple[slice, slice]


def _lift(rows: Reals, number: int, sign: int) -> None:
    mirrored, first = np.pad(rows, ((1, 1), (0, 0)), "reflect"), 1 - number % 2
    rows[first::2] += sign * LIFTS[number] * (mirrored[:-2] + mirrored[2:])[first::2]


def analyse(rows: Reals) -> Reals:
    """Down the columns: the low band, then the high one. A single row is left as it is."""
    rows = rows.copy()
    if len(rows) == 1:
        return rows
    for number in range(len(LIFTS)):
        _lift(rows, number, 1)
    return np.concatenate([rows[::2] * GAIN, rows[1::2] / GAIN])


def synthesise(bands: Reals) -> Reals:
    rows, low = bands.copy(), (len(bands) + 1) // 2
    if len(rows) > 1:
        rows[::2], rows[1::2] = bands[:low] / GAIN, bands[low:] * GAIN
        for number in reversed(range(len(LIFTS))):
            _lift(rows, number, -1)
    return rows


def low_band(shape: tuple[int, ...], level: int) -> Window:
    return slice(-(-shape[0] >> level)), slice(-(-shape[1] >> level))


def high_bands(shape: tuple[int, ...], levels: int) -> Iterator[Window]:
    for level in range(levels):
        (height, width), (top, left) = low_band(shape, level), low_band(shape, level + 1)
        bottom, right = slice(top.stop, height.stop), slice(left.stop, width.stop)
        yield from ((top, right), (bottom, left), (bottom, right))


def decompose(plane: Reals, levels: int) -> Reals:
    """The bands in one plane, the lowest at its top left."""
    bands = plane.astype(np.float64)
    for level in range(levels):
        window = low_band(plane.shape, level)
        bands[window] = analyse(analyse(bands[window]).T).T
    return bands


def recompose(bands: Reals, levels: int) -> Reals:
    plane = bands.copy()
    for level in reversed(range(levels)):
        window = low_band(plane.shape, level)
        plane[window] = synthesise(synthesise(plane[window].T).T)
    return plane


@dataclass(frozen=True)
class Subband:
    """The quality is the quantiser's step. The high bands' zeros are coded as runs."""

    levels: int = 4

    def encode(self, plane: Reals, quality: float) -> bytes:
        step, bands = side.rounded(quality), decompose(plane, self.levels)
        high = (encode_sparse(threshold(bands[window], step)) for window in high_bands(plane.shape, self.levels))
        return side.real(step) + Dpcm().encode(bands[low_band(plane.shape, self.levels)], step) + b"".join(high)

    def decode(self, reader: Reader, shape: tuple[int, ...]) -> Reals:
        step, bands = side.read_real(reader), np.zeros(shape)
        low = bands[low_band(shape, self.levels)]
        low[...] = Dpcm().decode(reader, low.shape)
        for window in high_bands(shape, self.levels):
            bands[window] = step * decode_sparse(reader, bands[window].size).reshape(bands[window].shape)
        return recompose(bands, self.levels)
