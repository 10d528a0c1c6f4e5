"""What the samples are like before any coding: entropy, correlation, spectrum and energy compaction.

Each plane is brought to zero mean and unit variance, so that files of any depth can be pooled, and its sums are
rounded to fixed point once. Merging then only adds integers, and gives the same result in any order.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jirei.codec.baselines.lossy import bases

LAGS = 16
SEGMENT = 32  # samples in a periodogram
BLOCK = 8
UNIT = 2**20  # of the fixed-point sums, which therefore hold 2**43 samples
DIRECTIONS = ("horizontal", "vertical")
SIGNALS = ("samples", "left residual", "median residual")

Histogram = tuple[NDArray[np.int64], NDArray[np.int64]]  # the values that occur, and how often


class SourceSums:
    def __init__(self) -> None:
        self.histograms: dict[tuple[str, str], Histogram] = {}  # by sample type and signal
        self.products = np.zeros((2, LAGS + 1), np.int64)  # Σ x[i] x[i + lag], by direction
        self.pairs = np.zeros((2, LAGS + 1), np.int64)
        self.power = np.zeros((2, SEGMENT // 2 + 1), np.int64)
        self.segments = np.zeros(2, np.int64)
        self.block_products = np.zeros((BLOCK**2, BLOCK**2), np.int64)

    def merge(self, other: "SourceSums") -> None:
        for key, histogram in other.histograms.items():
            self._count(key, histogram)
        self.products += other.products
        self.pairs += other.pairs
        self.power += other.power
        self.segments += other.segments
        self.block_products += other.block_products

    def add(self, planes: Iterable[NDArray[Any]]) -> None:
        for plane in planes:
            if plane.dtype.kind != "f" and plane.itemsize <= 2:
                for signal, values in zip(SIGNALS, _signals(plane), strict=True):
                    self._count((plane.dtype.name, signal), _histogram(values))
            with np.errstate(all="ignore"):
                standard = plane - plane.mean(dtype=np.float64)
                deviation = standard.std()
            if 0 < deviation < np.inf:  # a flat plane has no correlation, nor has one with a NaN
                self._add_moments(standard / deviation)

    def _count(self, key: tuple[str, str], histogram: Histogram) -> None:
        if key in self.histograms:
            values, counts = (np.concatenate(pair) for pair in zip(self.histograms[key], histogram, strict=True))
            distinct, index = np.unique(values, return_inverse=True)
            histogram = distinct, np.zeros(len(distinct), np.int64)
            np.add.at(histogram[1], index, counts)
        self.histograms[key] = histogram

    def _add_moments(self, plane: NDArray[np.float64]) -> None:
        taper = np.hanning(SEGMENT + 1)[:-1]
        for direction, lines in enumerate((plane, plane.T)):
            length = lines.shape[1]
            for lag in range(min(LAGS + 1, length)):
                self.products[direction, lag] += _fixed(np.einsum("ij,ij", lines[:, lag:], lines[:, : length - lag]))
                self.pairs[direction, lag] += lines[:, lag:].size
            segments = lines[:, : length - length % SEGMENT].reshape(-1, SEGMENT)
            self.power[direction] += _fixed((np.abs(np.fft.rfft(segments * taper)) ** 2).sum(0) / (taper @ taper))
            self.segments[direction] += len(segments)
        rows, columns = (side // BLOCK for side in plane.shape)
        grid = plane[: rows * BLOCK, : columns * BLOCK].reshape(rows, BLOCK, columns, BLOCK)
        blocks = grid.swapaxes(1, 2).reshape(-1, BLOCK**2)
        self.block_products += _fixed(blocks.T @ blocks)

    def entropies(self) -> dict[str, dict[str, float]]:
        """Bits per sample of the pooled histograms, by sample type and signal."""
        types = sorted({name for name, _ in self.histograms})
        return {name: {signal: entropy(self.histograms[name, signal][1]) for signal in SIGNALS} for name in types}

    def autocorrelation(self) -> dict[str, list[float]]:
        """From lag 0, as far as the planes reach."""
        return {
            direction: (products[pairs > 0] / pairs[pairs > 0] / UNIT).tolist()
            for direction, products, pairs in zip(DIRECTIONS, self.products, self.pairs, strict=True)
        }

    def spectrum(self) -> dict[str, list[float]]:
        """Power from 0 to half a cycle a sample; white noise has 1 throughout."""
        return {
            direction: (power / count / UNIT).tolist()
            for direction, power, count in zip(DIRECTIONS, self.power, self.segments, strict=True)
            if count
        }

    def coefficient_energies(self) -> dict[str, NDArray[np.float64]]:
        """Each transform's shares of a block's energy, largest first."""
        if not self.block_products.any():
            return {}
        moments = self.block_products / np.trace(self.block_products.astype(np.float64))
        energies = {"KLT": np.linalg.eigvalsh(moments)}
        for name, matrix in transforms().items():
            basis = np.kron(matrix, matrix)
            energies[name] = ((basis @ moments) * basis.conj()).sum(1).real
        return {name: np.sort(np.maximum(shares, 0))[::-1] for name, shares in energies.items()}

    def summary(self) -> dict[str, Any]:
        energies = self.coefficient_energies()
        return {
            "entropy": self.entropies(),
            "autocorrelation": self.autocorrelation(),
            "power_spectrum": self.spectrum(),
            "energy_compaction": {name: np.cumsum(shares).tolist() for name, shares in energies.items()},
            "coding_gain_db": {name: coding_gain(shares) for name, shares in energies.items()},
        }

    def figures(self) -> Mapping[str, float | None]:
        """The few numbers that are kept for each file."""
        figures: dict[str, float | None] = {}
        for column, signal in (("entropy", SIGNALS[0]), ("residual_entropy", SIGNALS[2])):
            found = [counts for (_, each), (_, counts) in self.histograms.items() if each == signal]
            sizes = [counts.sum() for counts in found]
            figures[column] = float(np.average([*map(entropy, found)], weights=sizes)) if found else None
        for direction, curve in self.autocorrelation().items():
            figures[f"{direction}_correlation"] = curve[1] if len(curve) > 1 else None
        return figures


def entropy(counts: NDArray[np.int64]) -> float:
    shares = counts / counts.sum()
    return float((shares * np.log2(1 / shares)).sum())


def coding_gain(energies: NDArray[np.float64]) -> float | None:
    """10 log10 of the arithmetic over the geometric mean; None when a coefficient is always zero, within rounding."""
    if energies.min() < 1e-10:
        return None
    return float(10 * (np.log10(energies.mean()) - np.log10(energies).mean()))


def transforms() -> dict[str, NDArray[Any]]:
    """Orthonormal matrices, with a basis function in each row."""
    dft = np.fft.fft(np.eye(BLOCK), norm="ortho")
    return {"DCT": bases.dct(BLOCK), "DST": bases.dst(BLOCK), "DFT": dft, "Hadamard": bases.hadamard(BLOCK)}


def _signals(plane: NDArray[Any]) -> tuple[NDArray[np.int32], ...]:
    """The samples, and what is left after predicting each by its left neighbour and by JPEG-LS's median."""
    samples = plane.astype(np.int32)
    padded = np.pad(samples, ((1, 0), (1, 0)))
    left, above, corner = padded[1:, :-1], padded[:-1, 1:], padded[:-1, :-1]
    median = np.clip(left + above - corner, np.minimum(left, above), np.maximum(left, above))
    return samples, samples - left, samples - median


def _histogram(values: NDArray[np.int32]) -> Histogram:
    lowest = int(values.min())
    counts = np.bincount((values - lowest).ravel())
    present = np.flatnonzero(counts)
    return present + lowest, counts[present]


def _fixed(sums: NDArray[np.float64]) -> NDArray[np.int64]:
    return np.rint(sums * UNIT).astype(np.int64)
