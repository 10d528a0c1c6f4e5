"""Walking a lazy array so that each of its tiles is decoded once and little is held in memory."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from jirei.datasets.source import BadRecipe, Samples, Source, Window

BUDGET = 64 * 2**20  # bytes fetched at a time, unless one tile is larger


class SourceArray:
    """One array of an opened source, as a lazy array."""

    def __init__(self, source: Source, index: int) -> None:
        self.shape, self.dtype = source.arrays[index].shape, source.arrays[index].dtype
        self._source, self._index = source, index

    def __getitem__(self, window: Window) -> NDArray[Any]:
        return self._source.read(self._index, window)


def whole(shape: Sequence[int]) -> Window:
    return tuple(slice(0, side) for side in shape)


def tile_sides(array: Samples) -> list[int]:
    """The shape of the array's tiles. Dask lists every tile's side; an array with no tiles can be cut anywhere."""
    chunks = getattr(array, "chunks", None) or [1] * len(array.shape)
    return [max(side[0] if isinstance(side, tuple) else side, 1) for side in chunks]


def blocks(array: Samples, within: Window | None = None, uncut: int = 0) -> Iterator[Window]:
    """Windows of whole tiles that cover the array, or a part of it that starts at a tile's corner.

    Each spans the last `uncut` axes, and is grown up to the budget from the last axis to the first.
    """
    within = within or whole(array.shape)
    lengths = [part.stop - part.start for part in within]
    if 0 in lengths:
        return iter(())
    first_uncut = len(lengths) - uncut
    sides = list(map(min, tile_sides(array)[:first_uncut], lengths)) + lengths[first_uncut:]
    for axis in reversed(range(first_uncut)):
        sides[axis] = min(sides[axis] * max(BUDGET // (math.prod(sides) * array.dtype.itemsize), 1), lengths[axis])
    cuts = [
        [slice(start, min(start + side, part.stop)) for start in range(part.start, part.stop, side)]
        for part, side in zip(within, sides, strict=True)
    ]
    return itertools.product(*cuts)


def row_bands(array: Samples) -> Iterator[NDArray[Any]]:
    """The array in order along its first axis, in whole tiles, with all of every other axis."""
    first, *others = array.shape
    side = tile_sides(array)[0]
    side *= max(BUDGET // 4 // max(side * math.prod(others) * array.dtype.itemsize, 1), 1)
    for start in range(0, first, side):
        yield np.asarray(array[(slice(start, min(start + side, first)), *whole(others))])


def check_arrays(arrays: Sequence[Samples], wanted: Sequence[tuple[Sequence[int], DTypeLike]]) -> None:
    """Raise `BadRecipe` unless the arrays have these shapes and types."""
    found = [(tuple(array.shape), np.dtype(array.dtype).newbyteorder("=").name) for array in arrays]
    expected = [(tuple(shape), np.dtype(dtype).name) for shape, dtype in wanted]
    if found != expected:
        raise BadRecipe(f"the recipe is for the arrays {expected[:3]}, not {found[:3]}")
