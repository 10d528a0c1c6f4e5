"""What an array's axes mean, and how it is cut into tiles.

Axes are named by letters: `y` and `x`; `c` for channels, which are coded together; `t` and `z` for frames, which
draw on the ones before; `s` for the folded planes of subsampled video; any other letter acts as frames too.

The `s` axis has 6 entries for 4:2:0 (the luma of a 2 × 2 cell in raster order, then the two chroma samples) or 4 for
4:2:2 (the luma of a cell 1 high and 2 wide, then chroma); `y` and `x` then count cells.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jirei.codec.errors import UnsupportedError

DEFAULT_TILE = 1024
DEFAULT_GOP = 32
TILE_BUDGET = 12_000_000  # samples that a tile of many frames or channels is cut down to
TILE_LIMIT = 2**28  # samples in any tile, so that no header can ask for a huge allocation
CHANNELS_PER_TILE = 32
LUMA_CELL = {6: (2, 2), 4: (1, 2)}  # by the length of the `s` axis

Shape = tuple[int, ...]

# One row for each region Ω of each plane. `y` and `x` count the plane's samples from the tile's corner.
_PLACE = [("frame", "<u4"), ("channel", "<u2"), ("y", "<u4"), ("x", "<u4"), ("height", "<u4"), ("width", "<u4")]
REGION = np.dtype([*_PLACE, ("bits", "<f4"), ("parameters", "<f4", 4)])


def is_bytes(axes: str) -> bool:
    """Whether an array with these axes holds bytes of its file, and no samples. The pipeline codes those."""
    return axes.startswith("_")


def guess_axes(shape: Sequence[int]) -> str:
    """A last axis of up to 4, or far shorter than the two before it, is channels; leading axes are frames."""
    if len(shape) <= 2:
        return "yx"[2 - len(shape) :]
    has_channels = shape[-1] <= 4 or (shape[-1] <= CHANNELS_PER_TILE and 2 * shape[-1] <= min(shape[-3:-1]))
    image = "yxc" if has_channels else "yx"
    leading = len(shape) - len(image)
    return "tz"[:leading].rjust(leading, "q") + image


def resolve_axes(shape: Sequence[int], axes: str | None) -> str:
    """The axes, checked against the shape, or guessed when there are none."""
    if axes is None:
        return guess_axes(shape)
    axes = axes.lower()
    if len(axes) != len(shape) or not all("a" <= letter <= "z" for letter in axes):
        raise UnsupportedError(f"axes {axes!r} must have one letter for each dimension of the shape {tuple(shape)}")
    if max(axes.count("y"), axes.count("x"), axes.count("c") + axes.count("s")) > 1:
        raise UnsupportedError(f"axes {axes!r} may name y, x and the channels (c or s) once each")
    if "s" in axes and shape[axes.index("s")] not in LUMA_CELL:
        raise UnsupportedError("the s axis holds subsampled video, 6 entries for 4:2:0 or 4 for 4:2:2: use c instead")
    return axes


def _even(length: int, longest: int) -> int:
    """The side that cuts `length` into equal parts of at most `longest`."""
    return -(-length // -(-length // longest)) if length else 1


def tile_shape(shape: Sequence[int], axes: str, tile: int = DEFAULT_TILE, gop: int = DEFAULT_GOP) -> Shape:
    """The shape of the array's tiles: sides of at most `tile` pixels, and `gop` entries of one axis of frames."""
    if tile < 1 or gop < 1:
        raise UnsupportedError(f"the tile side and the GOP must be at least 1, not {tile} and {gop}")
    frames = [i for i, letter in enumerate(axes) if letter not in "yxcs" and shape[i] > 1]
    sides = [1] * len(shape)
    if frames:
        sides[frames[-1]] = min(gop, shape[frames[-1]])
    for i, letter in enumerate(axes):
        if letter in "cs":
            sides[i] = _even(shape[i], CHANNELS_PER_TILE)
    depth = math.prod(sides)
    cell = LUMA_CELL[shape[axes.index("s")]] if "s" in axes else (1, 1)
    spatial = {axes.index(letter): side for letter, side in zip("yx", cell, strict=True) if letter in axes}
    for i, pixels in spatial.items():
        sides[i] = _even(shape[i], max(tile // pixels, 1))
    budget = TILE_BUDGET if depth > 4 else TILE_LIMIT
    while math.prod(sides) > budget and spatial:
        i = max(spatial, key=lambda axis: sides[axis])
        if sides[i] == 1:
            break
        sides[i] = _even(shape[i], sides[i] - 1)
    return tuple(sides)


def tile_windows(shape: Sequence[int], sides: Sequence[int]) -> Iterator[tuple[slice, ...]]:
    """Every tile's slices, in C order."""
    cuts = [
        [slice(start, min(start + side, length)) for start in range(0, length, side)]
        for length, side in zip(shape, sides, strict=True)
    ]
    return itertools.product(*cuts)


def clip_order(axes: str) -> list[int]:
    """The dimensions in the order frames, rows, columns, channels."""
    return sorted(range(len(axes)), key=lambda i: {"y": 1, "x": 2, "c": 3, "s": 3}.get(axes[i], 0))


def clip_shape(shape: Sequence[int], axes: str) -> tuple[int, int, int, int]:
    """The shape as frames, rows, columns and channels."""

    def length(letters: str) -> int:
        return math.prod(side for side, letter in zip(shape, axes, strict=True) if letter in letters)

    return length("".join(set(axes) - set("yxcs"))), length("y"), length("x"), length("cs")


def to_clip(array: NDArray[Any], axes: str) -> NDArray[Any]:
    """The array as frames, rows, columns and channels."""
    return array.transpose(clip_order(axes)).reshape(clip_shape(array.shape, axes))


def from_clip(clip: NDArray[Any], shape: Sequence[int], axes: str) -> NDArray[Any]:
    """The inverse of `to_clip`."""
    order = clip_order(axes)
    return clip.reshape([shape[i] for i in order]).transpose([order.index(i) for i in range(len(order))])
