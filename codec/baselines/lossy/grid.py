"""Planes as blocks, and blocks as rows in zigzag order. Leading axes are carried along."""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

Reals = NDArray[np.float64]


def count_blocks(shape: Sequence[int], sides: Sequence[int]) -> tuple[int, int]:
    return -(-shape[-2] // sides[0]), -(-shape[-1] // sides[1])


def to_blocks(plane: NDArray[Any], sides: Sequence[int]) -> NDArray[Any]:
    """Rows of blocks, columns of blocks, rows and columns. The last row and column are repeated to fill them."""
    *leading, height, width = plane.shape
    rows, columns = count_blocks(plane.shape, sides)
    padded = np.pad(plane, [(0, 0)] * len(leading) + [(0, -height % sides[0]), (0, -width % sides[1])], "edge")
    return padded.reshape(*leading, rows, sides[0], columns, sides[1]).swapaxes(-3, -2)


def from_blocks(blocks: NDArray[Any], shape: Sequence[int | None] = (None, None)) -> NDArray[Any]:
    """The inverse of `to_blocks`, cropped to `shape`."""
    *leading, rows, columns, height, width = blocks.shape
    return blocks.swapaxes(-3, -2).reshape(*leading, rows * height, columns * width)[..., : shape[-2], : shape[-1]]


@cache
def _zigzag(side: int) -> NDArray[np.intp]:
    y, x = np.indices((side, side)).reshape(2, -1)
    return np.lexsort((np.where((y + x) % 2, y, x), y + x))


def to_zigzag(blocks: NDArray[Any]) -> NDArray[Any]:
    return blocks.reshape(*blocks.shape[:-2], -1)[..., _zigzag(blocks.shape[-1])]


def from_zigzag(rows: NDArray[Any]) -> NDArray[Any]:
    side = math.isqrt(rows.shape[-1])
    return rows[..., np.argsort(_zigzag(side))].reshape(*rows.shape[:-1], side, side)
