"""The dictionary as an operator D, from coefficient maps to a plane, and its adjoint.

The maps reach past the plane's top and left by a filter's side, so nothing wraps around. Both directions work in
space rather than by FFT: D visits only the few coefficients that are not zero, and Dᵀ holds the 16 filters in the 16
lanes of a vector.
"""

import numpy as np
from scipy import fft

from jirei.codec.kernels.jit import inline, kernel
from jirei.codec.kernels.lanes import Lanes, clamp, count_less, fma, splat, total, vabs
from jirei.codec.kernels.memory import Floats, aligned, load, peek, store
from jirei.codec.sensing.matrices import Size

History = tuple[Floats, Floats, Floats]  # maps: old, now and new

LANES = 16  # the most filters, and their longest side
UNROLL = 4  # positions whose sums share each load of the filters


@kernel
def _scatter(maps: Floats, rows: Floats, canvas: Floats) -> None:
    """canvas[y + i, x + j] += maps[y, x, m] · rows[m, i, j]"""
    height, width, _ = maps.shape
    side, stride = rows.shape[1], canvas.shape[1]
    for y in range(height):
        for x in range(width):
            first = (y * width + x) * LANES
            if count_less(splat(0.0), vabs(load(maps, first))) == 0:
                continue
            for m in range(LANES):
                value = peek(maps, first + m)
                if value != 0:
                    for i in range(side):
                        at = (y + i) * stride + x
                        store(canvas, at, fma(load(rows, (m * side + i) * LANES), value, load(canvas, at)))


@inline
def _advance(at: int, slope: Lanes, maps: History, threshold: float, momentum: float) -> Lanes:
    old, now, new = maps
    ahead = fma(load(now, at) - load(old, at), momentum, load(now, at))
    moved = ahead - slope
    shrunk = moved - clamp(moved, -threshold, threshold)
    store(new, at, shrunk)
    return (shrunk - ahead) * (shrunk - ahead)


@kernel
def _descend(canvas: Floats, taps: Floats, maps: History, threshold: float, momentum: float) -> float:
    """slope[y, x, m] = Σ taps[i, j, m] · canvas[y + i, x + j], used at once by `_advance`."""
    height, width, _ = maps[0].shape
    side, stride = len(taps), canvas.shape[1]
    distance = 0.0
    for y in range(height):
        squares = splat(0.0)
        for x in range(0, width, UNROLL):
            a = b = c = d = splat(0.0)
            for j in range(side):
                for i in range(side):
                    tap, at = load(taps, (i * side + j) * LANES), (y + i) * stride + x + j
                    a, b = fma(tap, peek(canvas, at), a), fma(tap, peek(canvas, at + 1), b)
                    c, d = fma(tap, peek(canvas, at + 2), c), fma(tap, peek(canvas, at + 3), d)
            at = (y * width + x) * LANES
            squares += _advance(at, a, maps, threshold, momentum)
            squares += _advance(at + LANES, b, maps, threshold, momentum)
            squares += _advance(at + 2 * LANES, c, maps, threshold, momentum)
            squares += _advance(at + 3 * LANES, d, maps, threshold, momentum)
        distance += total(squares)
    return distance


def _zeros(*shape: int) -> Floats:
    return aligned(int(np.prod(shape))).reshape(shape)


class Convolution:
    """D for planes of one size. Maps are indexed [y, x, filter]."""

    def __init__(self, filters: Floats, size: Size) -> None:
        count, side, _ = filters.shape
        self._rows, self._taps = _zeros(LANES, side, LANES), _zeros(side, side, LANES)
        self._rows[:count, :, :side] = filters
        self._taps[:, :, :count] = filters.transpose(1, 2, 0)
        self._height, self._width = size[0] + side - 1, -(-(size[1] + side - 1) // UNROLL) * UNROLL
        self._canvas = (self._height + side, self._width + LANES)
        self._window = np.s_[side - 1 : side - 1 + size[0], side - 1 : side - 1 + size[1]]
        # ‖D‖² is at most the peak of the filters' summed power; the margin covers a peak between grid points.
        self.gain = 1.02 * float((np.abs(fft.rfft2(filters, (8 * side, 8 * side))) ** 2).sum(axis=0).max())

    def new_maps(self) -> Floats:
        return _zeros(self._height, self._width, LANES)

    def synthesise(self, maps: Floats) -> Floats:
        """D · maps"""
        canvas = np.zeros(self._canvas, np.float32)
        _scatter(maps, self._rows, canvas)
        return canvas[self._window]

    def descend(self, plane: Floats, maps: History, threshold: float, momentum: float) -> float:
        """new ← shrink(ahead − Dᵀ plane, threshold), where ahead = now + momentum (now − old).

        Returns ‖new − ahead‖².
        """
        canvas = np.zeros(self._canvas, np.float32)
        canvas[self._window] = plane
        return _descend(canvas, self._taps, maps, float(threshold), float(momentum))
