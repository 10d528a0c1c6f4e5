"""Orthonormal bases, as matrices whose rows rise in frequency."""

import numpy as np

from jirei.codec.baselines.lossy.grid import Reals


def transform(blocks: Reals, down: Reals, across: Reals) -> Reals:
    """The separable transform of the last two axes. The transposed bases invert it."""
    return down @ blocks @ across.T


def _normalised(rows: Reals) -> Reals:
    return np.asarray(rows / np.linalg.norm(rows, axis=1, keepdims=True))


def hadamard(size: int) -> Reals:
    """In order of sequency. The size is a power of two."""
    rows: Reals = np.ones((1, 1))
    while len(rows) < size:
        rows = np.block([[rows, rows], [rows, -rows]])
    return _normalised(rows[np.argsort(np.count_nonzero(np.diff(rows), axis=1))])


def dft(size: int) -> Reals:
    """The real and imaginary parts of each frequency in turn, which is all that a real signal has."""
    k, n = np.indices((size, size))
    angles = 2 * np.pi * ((k + 1) // 2) * n / size
    return _normalised(np.where((k % 2 == 1) | (k == 0), np.cos(angles), np.sin(angles)))


def dct(size: int) -> Reals:
    k, n = np.indices((size, size))
    return _normalised(np.cos(np.pi * (2 * n + 1) * k / (2 * size)))


def dst(size: int) -> Reals:
    k, n = np.indices((size, size))
    return _normalised(np.sin(np.pi * (n + 1) * (k + 1) / (size + 1)))


def klt(covariance: Reals) -> Reals:
    """The eigenvectors by falling eigenvalue, each starting on the positive side."""
    rows = np.linalg.eigh(covariance)[1].T[::-1]
    return np.asarray(np.where(rows[:, :1] < 0, -rows, rows))


def markov_covariance(size: int, correlation: float) -> Reals:
    k, n = np.indices((size, size))
    return np.asarray(correlation ** np.abs(k - n))


def nearest_orthonormal(rows: Reals) -> Reals:
    left, _, right = np.linalg.svd(rows)
    return np.asarray(left @ right)
