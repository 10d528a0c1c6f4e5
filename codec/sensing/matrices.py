"""Measurement matrices Φ: a plane of N samples to ⌊rate · N⌉ real numbers, with rows of unit length."""

import math
from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np
import psutil
from numpy.typing import NDArray
from scipy import fft

from jirei.codec.errors import UnsupportedError
from jirei.codec.kernels.memory import Floats, Ints

Size = tuple[int, int]
RING_WIDTH = 2  # in frequency steps along the shorter side


def count_measurements(size: Size, rate: float) -> int:
    return max(1, round(rate * size[0] * size[1]))


class Matrix(ABC):
    banded: ClassVar[bool]  # the rows are orthonormal low frequencies, so ΦᵀΦ is a low-pass filter
    gain = 1.0  # ‖Φ‖², or a little more

    def __init__(self, size: Size, rate: float, seed: int = 0) -> None:
        self.size = size
        self.count = count_measurements(size, rate)

    @abstractmethod
    def measure(self, plane: Floats) -> Floats:
        """Φ · plane"""

    @abstractmethod
    def adjoint(self, measurements: Floats) -> Floats:
        """Φᵀ · measurements"""

    def coverage(self) -> Floats:
        """About how much of each DCT frequency is measured, from 0 to 1."""
        shares = np.zeros(self.size, np.float32)
        down, across = np.indices(self.size).reshape(2, -1)
        shares.flat[_lowest(down, across, self.size, self.count)] = 1
        return shares


def _lowest(down: Ints, across: Ints, size: Size, count: int) -> Ints:
    """Which `count` of these frequencies lie nearest zero, listed ring by ring, so that neighbours are alike in size.

    The order is part of the stream format, so it rests on integers and one correctly rounded square root.
    """
    distance = (down * size[1]) ** 2 + (across * size[0]) ** 2
    chosen = np.argsort(distance, kind="stable")[:count]
    ring = np.sqrt(distance[chosen]).astype(np.int64) // (RING_WIDTH * max(size))
    return chosen[np.lexsort((np.where(ring % 2, -down[chosen], down[chosen]), ring))]


class Fourier(Matrix):
    """The real and imaginary parts of a disc of the DFT, leaving out what conjugate symmetry implies."""

    banded = True

    def __init__(self, size: Size, rate: float, seed: int = 0) -> None:
        super().__init__(size, rate)
        height, width = size
        self._parts = (height, width // 2 + 1, 2)
        row, column, imaginary = np.indices(self._parts).reshape(3, -1)
        mirrored = 2 * column % width == 0  # these columns hold their own conjugates, at the opposite row
        real = mirrored & (2 * row % height == 0)
        free = np.flatnonzero(~(mirrored & (2 * row > height)) & ~(real & (imaginary == 1)))
        down = np.where(2 * row > height, row - height, row)
        self._index = free[_lowest(down[free], column[free], size, self.count)]
        self._scale = np.where(real[self._index], 1, math.sqrt(2)).astype(np.float32)
        # The inverse real FFT supplies the conjugates of every column but the mirrored ones.
        self._unscale = np.where(mirrored[self._index], self._scale, 1 / self._scale)

    def measure(self, plane: Floats) -> Floats:
        parts: Floats = fft.rfft2(plane, norm="ortho").ravel().view(np.float32)
        return parts[self._index] * self._scale

    def adjoint(self, measurements: Floats) -> Floats:
        parts = np.zeros(self._parts, np.float32)
        parts.reshape(-1)[self._index] = measurements * self._unscale
        plane: Floats = fft.irfft2(parts.view(np.complex64)[..., 0], self.size, norm="ortho")
        return plane


class Cosine(Matrix):
    """A quarter disc of the DCT-II, which has no wrap-around at the borders to spend measurements on."""

    banded = True

    def __init__(self, size: Size, rate: float, seed: int = 0) -> None:
        super().__init__(size, rate)
        down, across = np.indices(size).reshape(2, -1)
        self._index = _lowest(down, across, size, self.count)

    def measure(self, plane: Floats) -> Floats:
        spectrum: Floats = fft.dctn(plane, norm="ortho")
        return spectrum.ravel()[self._index]

    def adjoint(self, measurements: Floats) -> Floats:
        spectrum = np.zeros(self.size, np.float32)
        spectrum.reshape(-1)[self._index] = measurements
        plane: Floats = fft.idctn(spectrum, norm="ortho")
        return plane


class Random(Matrix):
    """Dense signs ±1/√N, from the raw bits of PCG64, which NumPy never changes. The first row measures the mean."""

    banded = False

    def __init__(self, size: Size, rate: float, seed: int = 0) -> None:
        super().__init__(size, rate)
        check_random_fits([size], rate)
        samples = math.prod(size)
        source, entry = np.random.PCG64(seed), np.float32(samples**-0.5)
        self._rows: NDArray[np.float32] = np.full((self.count, samples), entry)
        for row in self._rows[1:]:
            octets = source.random_raw(-(-samples // 64)).astype("<u8").view(np.uint8)
            row -= np.unpackbits(octets, count=samples, bitorder="little") * (2 * entry)
        self.gain = (1 + math.sqrt(self.count / samples) + 2 / math.sqrt(samples)) ** 2

    def measure(self, plane: Floats) -> Floats:
        return self._rows @ plane.ravel()

    def adjoint(self, measurements: Floats) -> Floats:
        return (measurements @ self._rows).reshape(self.size)

    def coverage(self) -> Floats:
        shares = np.full(self.size, self.count / math.prod(self.size), np.float32)
        shares[0, 0] = 1
        return shares


MATRICES: dict[str, type[Matrix]] = {"fourier": Fourier, "dct": Cosine, "random": Random}


def check_random_fits(sizes: list[Size], rate: float, copies: int = 1) -> None:
    """Refuse random matrices that would take more than half of the free memory, before any is made."""
    needed = sum(4 * count_measurements(size, rate) * math.prod(size) for size in set(sizes))
    free = psutil.virtual_memory().available
    if 2 * copies * needed > free:
        height, width = max(sizes, key=math.prod)
        each = f" in each of {copies} workers" if copies > 1 else ""
        raise UnsupportedError(
            f"a random matrix for {width} × {height} frames at rate {rate:g} takes {needed / 1e9:,.1f} GB{each}, more "
            f"than half of the {free / 1e9:,.1f} GB of free memory: use the fourier or dct matrix, or smaller frames"
        )
