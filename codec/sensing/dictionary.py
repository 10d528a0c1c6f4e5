"""Learning a convolutional dictionary from one plane, by ADMM in the Fourier domain.

    minimise  loss(Σₘ filterₘ ∗ mapₘ − plane) + sparsity Σₘ ‖mapₘ‖₁   with every ‖filterₘ‖₂ ≤ 1

The loss is ‖·‖₁ or ½‖·‖₂². Maps and filters take turns, one ADMM iteration each. The two subproblems differ only in
their proximal operator, so one class serves both. Its variables stay in the Fourier domain, which leaves two transforms
of the maps in each turn; the filters are so small that two matrix products transform them.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from jirei.codec.kernels.jit import kernel
from jirei.codec.kernels.memory import Floats

Spectra: TypeAlias = NDArray[np.complex64]

# By loss: the sparsity, and ADMM's penalty for the maps and for the filters. They suit samples in 0…1.
WEIGHTS = {"l1": (2.5, 100.0, 100.0), "l2": (0.05, 1.0, 1.0)}


def shrink(values: Floats, threshold: float) -> Floats:
    """Soft thresholding: the proximal operator of threshold ‖·‖₁."""
    return values - np.clip(values, -threshold, threshold)


@kernel
def _solve(known: Spectra, split: Spectra, dual: Spectra, goal: Spectra, damping: float, energy: Floats) -> None:
    """At each frequency, v = argmin |known · v − goal|² + damping ‖v − (split − dual)‖², by Sherman–Morrison.

    Adds v to `dual`, and leaves (goal − known · v) / damping in `goal`.
    """
    count, rows, columns = known.shape
    for row in range(rows):
        residual = goal[row]
        energy[:] = damping
        for m in range(count):
            a, g, h = known[m, row], split[m, row], dual[m, row]
            for at in range(columns):
                residual[at] -= a[at] * (g[at] - h[at])
                energy[at] += a[at].real * a[at].real + a[at].imag * a[at].imag
        for at in range(columns):
            residual[at] = complex(residual[at].real / energy[at], residual[at].imag / energy[at])
        for m in range(count):
            a, g, h = known[m, row], split[m, row], dual[m, row]
            for at in range(columns):
                h[at] = g[at] + a[at].conjugate() * residual[at]


class _Subproblem:
    """ADMM for one factor while the other is held. `split` is the spectrum of its constrained copy."""

    def __init__(self, plane: Floats, start: Spectra, loss: str, penalty: float) -> None:
        self.split = start
        self._dual = np.zeros_like(start)
        self._plane, self._spectrum = plane, fft.rfft2(plane)
        self._robust, self._penalty = loss == "l1", penalty
        self._error, self._error_dual = np.zeros_like(plane), np.zeros_like(plane)

    def step(self, known: Spectra, proximal: Callable[[Spectra], Spectra]) -> None:
        energy = np.empty(known.shape[2], np.float32)
        if self._robust:
            goal = self._plane + self._error - self._error_dual
            residual = fft.rfft2(goal)
            _solve(known, self.split, self._dual, residual, 1.0, energy)
            excess = self._error - fft.irfft2(residual, goal.shape)
            self._error = shrink(excess, 1 / self._penalty)
            self._error_dual = excess - self._error
        else:
            _solve(known, self.split, self._dual, self._spectrum.copy(), self._penalty, energy)
        self.split = proximal(self._dual)
        self._dual -= self.split


class _Support:
    """The real FFT between filters of `side` × `side` and spectra of a whole plane."""

    def __init__(self, shape: tuple[int, ...], side: int) -> None:
        height, width = shape
        self._down = fft.fft(np.eye(height, side, dtype=np.float32), axis=0)
        self._across = fft.rfft(np.eye(side, width, dtype=np.float32))
        copies = np.where(2 * np.arange(width // 2 + 1) % width == 0, 1, 2).astype(np.float32)
        self._up, self._back = self._down.conj().T / height, (self._across.conj() * copies).T / width

    def spectra(self, filters: Floats) -> Spectra:
        result: Spectra = self._down @ (filters @ self._across)
        return result

    def filters(self, spectra: Spectra) -> Floats:
        return np.ascontiguousarray((self._up @ spectra @ self._back).real)


def _within_ball(filters: Floats) -> Floats:
    scaled: Floats = filters / np.maximum(np.linalg.norm(filters, axis=(1, 2), keepdims=True), 1)
    return scaled


def random_filters(count: int = 16, side: int = 12, seed: int = 0) -> Floats:
    return _within_ball(np.random.default_rng(seed).standard_normal((count, side, side), np.float32))


def learn_dictionary(
    plane: Floats, start: Floats, loss: str = "l1", iterations: int = 150, weights: tuple[float, ...] | None = None
) -> Floats:
    """Filters shaped like `start` that describe the plane, which should be a high band no smaller than they are."""
    sparsity, map_penalty, filter_penalty = weights or WEIGHTS[loss]
    support = _Support(plane.shape, start.shape[1])
    filters = _Subproblem(plane, support.spectra(start), loss, filter_penalty)
    maps = _Subproblem(plane, np.zeros_like(filters.split), loss, map_penalty)

    def sparsen(spectra: Spectra) -> Spectra:
        sparse: Spectra = fft.rfft2(shrink(fft.irfft2(spectra, plane.shape), sparsity / map_penalty))
        return sparse

    def constrain(spectra: Spectra) -> Spectra:
        return support.spectra(_within_ball(support.filters(spectra)))

    for _ in range(iterations):
        maps.step(filters.split, sparsen)
        filters.step(maps.split, constrain)
    return support.filters(filters.split)
