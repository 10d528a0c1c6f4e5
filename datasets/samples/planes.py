"""A video frame's planes as one array, and back.

One plane is `yx`, and planes of one size are `yxc`. Subsampled planes are folded into `yxs`: each cell holds the luma
that shares a pair of chroma samples, in raster order, and then that pair. Every function takes any leading axes.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jirei.datasets.source import ArraySpec

LUMA_CELL = {6: (2, 2), 4: (1, 2)}  # rows and columns of luma in a cell, by the length of the `s` axis


def fold(planes: Sequence[NDArray[Any]], cell: tuple[int, int] | None = None) -> NDArray[Any]:
    """Y, Cb and Cr as cells. `cell` is (2, 2) for 4:2:0 or (1, 2) for 4:2:2, and is told by the shapes when left out.

    Luma of an odd size is padded by repeating its edge.
    """
    luma, blue, red = planes
    (height, width), (rows, columns) = luma.shape[-2:], blue.shape[-2:]
    high, wide = cell or (1 if rows == height else 2, 2)
    if (rows, columns) != (-(-height // high), -(-width // wide)) or red.shape != blue.shape:
        raise ValueError(f"planes of shapes {[plane.shape for plane in planes]} are neither 4:2:0 nor 4:2:2")
    if height % high or width % wide:
        luma = np.pad(luma, [(0, 0)] * (luma.ndim - 2) + [(0, height % high), (0, width % wide)], mode="edge")
    corners = [luma[..., row::high, column::wide] for row in range(high) for column in range(wide)]
    return np.stack([*corners, blue, red], axis=-1)


def unfold(cells: NDArray[Any], height: int | None = None, width: int | None = None) -> tuple[NDArray[Any], ...]:
    """Y, Cb and Cr. Give the true `height` and `width` to drop the padding of odd sizes."""
    *leading, rows, columns, depth = cells.shape
    high, wide = LUMA_CELL[depth]
    luma = np.empty((*leading, rows * high, columns * wide), cells.dtype)
    for corner in range(high * wide):
        luma[..., corner // wide :: high, corner % wide :: wide] = cells[..., corner]
    return luma[..., :height, :width], cells[..., -2], cells[..., -1]


@dataclass(frozen=True)
class PlaneLayout:
    """The planes of a clip's frames."""

    width: int
    height: int
    planes: int
    cell: tuple[int, int]  # rows and columns of luma for each chroma sample

    @cached_property
    def plane_shapes(self) -> tuple[tuple[int, int], ...]:
        chroma = (-(-self.height // self.cell[0]), -(-self.width // self.cell[1]))
        return ((self.height, self.width), *[chroma] * (self.planes - 1))

    def join(self, planes: Sequence[NDArray[Any]]) -> NDArray[Any]:
        """The planes as one array."""
        if self.planes == 1:
            return planes[0]
        return np.stack(planes, axis=-1) if self.cell == (1, 1) else fold(planes, self.cell)

    def split(self, frame: NDArray[Any]) -> tuple[NDArray[Any], ...]:
        """The planes of one frame that `join` made."""
        if self.planes == 1:
            return (frame,)
        return tuple(np.moveaxis(frame, -1, 0)) if self.cell == (1, 1) else unfold(frame, self.height, self.width)

    def clip_spec(self, frames: int, dtype: np.dtype[Any], **attrs: Any) -> ArraySpec:
        """The array of so many joined frames. Its attrs start with the true size, which folding may pad."""
        shape: tuple[int, ...] = (frames, *self.plane_shapes[-1])
        axes = "tyx"
        if self.planes > 1:
            axes += "c" if self.cell == (1, 1) else "s"
            shape += (math.prod(self.cell) + self.planes - 1,)
        attrs = {"height": self.height, "width": self.width, **attrs}
        return ArraySpec("", shape, dtype.newbyteorder("="), axes, attrs=attrs)
