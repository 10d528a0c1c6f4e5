"""A plane with its margins, and the template: the twelve coded samples within city-block distance 3."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jirei.codec.kernels.jit import inline, kernel, stage
from jirei.codec.kernels.memory import Floats, peek

MARGIN = 3
# (dy, dx) at distances 1, 2 and 3, and the weight of each: exp(−distance² / (2 · 1.25²)), summing to 1 (equation 3).
NEAR = ((0, -1), (-1, 0))
MIDDLE = ((0, -2), (-1, -1), (-1, 1), (-2, 0))
FAR = ((0, -3), (-1, -2), (-1, 2), (-2, -1), (-2, 1), (-3, 0))
NEAR_WEIGHT, MIDDLE_WEIGHT, FAR_WEIGHT = 0.250287831848, 0.095833430261, 0.019348435877


class Plane(NamedTuple):
    """Three flat arrays of one layout, in which `index` finds a position."""

    values: Floats  # f
    means: Floats  # μ
    lengths: Floats  # L, in bits
    width: int
    stride: int


class Block(NamedTuple):
    """A rectangle of a plane. `bottom` and `right` lie just outside it."""

    top: int
    left: int
    bottom: int
    right: int


def new_plane(height: int, width: int) -> Plane:
    """A plane of which nothing is known yet: mid-grey, at 8 bits a sample."""
    stride = width + 2 * MARGIN
    size = (height + MARGIN + 1) * stride + 16  # `put` writes a row ahead, and the search loads whole vectors
    values, means, lengths = (np.full(size, fill, np.float32) for fill in (128, 128, 8))
    return Plane(values, means, lengths, width, stride)


def known_plane(samples: NDArray[np.uint8]) -> Plane:
    """The plane that a decoder will have built by the end, but for its code lengths."""
    plane = new_plane(*samples.shape)
    _fill(plane, np.array(samples, np.uint8, order="C"))
    return plane


def window_on(plane: Plane, array: Floats, block: Block) -> Floats:
    """A 2-D view of a block in one of the plane's arrays."""
    rows = array[(block.top + MARGIN) * plane.stride : (block.bottom + MARGIN) * plane.stride]
    return rows.reshape(-1, plane.stride)[:, block.left + MARGIN : block.right + MARGIN]


@inline
def index(plane: Plane, y: int, x: int) -> int:
    return (y + MARGIN) * plane.stride + x + MARGIN


@stage
def put(plane: Plane, array: Floats, y: int, x: int, right: int, value: np.float32) -> None:
    """Set a position, and the margins that copy it. Each margin is so written before any template reads it."""
    at = index(plane, y, x)
    array[at] = value
    for step in range(1, MARGIN + 1):
        if y == 0:
            array[at - step * plane.stride + MARGIN] = value
        if x == 0:
            array[at + plane.stride - step] = value
        if x == right - 1:
            array[at + step] = value


@inline
def _ring_sum(array: Floats, at: int, stride: int, ring: tuple[tuple[int, int], ...]) -> float:
    result = 0.0
    for dy, dx in ring:
        result += peek(array, at + dy * stride + dx)
    return result


@stage
def template_mean(array: Floats, at: int, stride: int) -> np.float32:
    """Σ wᵢ · array(p + rᵢ): μ of the values (equation 2), or u of the code lengths (equation 12)."""
    return np.float32(
        NEAR_WEIGHT * _ring_sum(array, at, stride, NEAR)
        + MIDDLE_WEIGHT * _ring_sum(array, at, stride, MIDDLE)
        + FAR_WEIGHT * _ring_sum(array, at, stride, FAR)
    )


@kernel
def _fill(plane: Plane, samples: NDArray[np.uint8]) -> None:
    for y in range(samples.shape[0]):
        for x in range(plane.width):
            at = index(plane, y, x)
            plane.means[at] = template_mean(plane.values, at, plane.stride)
            put(plane, plane.values, y, x, plane.width, np.float32(samples[y, x]))
