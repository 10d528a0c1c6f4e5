"""Walking a lazy array so that each of its tiles is decoded once and little is held in memory."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from jirei.datasets.source import BadRecipe, Samples, Source, Window

BUDGET = 64 * 2**20  # bytes fetched at a time, unless one tile is larger


class SourceArray:
    """A source's array, read lazily. Given `chunks` and windows in order, it is decoded once, a band at a time."""

    def __init__(self, source: Source, index: int, chunks: tuple[int, ...] = ()) -> None:
        self.shape, self.dtype = source.arrays[index].shape, source.arrays[index].dtype
        self.chunks = chunks
        self._source, self._index = source, index
        self._bands: Iterator[NDArray[Any]] = iter(())
        self._number = self.shape[0]  # of the band that is held
        self._band = np.empty(0)

    def __getitem__(self, key: Any) -> NDArray[Any]:
        key = key if isinstance(key, tuple) else (key,)
        cuts = (*key, *whole(self.shape)[len(key) :])
        window = tuple(slice(*cut.indices(length)[:2]) for cut, length in zip(cuts, self.shape, strict=True))
        if self._source.random_access or not self.chunks:
            return self._source.read(self._index, window)
        (first, *others), side = window, self.chunks[0]
        parts = [
            self._held(number)[slice(max(first.start - number * side, 0), first.stop - number * side), *others]
            for number in range(first.start // side, -(-first.stop // side))
        ]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def _held(self, number: int) -> NDArray[Any]:
        if number < self._number:
            self._bands, self._number = self._source.bands(self._index, self.chunks[0]), -1
        while self._number < number:
            self._band = next(self._bands)
            self._number += 1
        return self._band


class MappedArray:
    """An array with the shape, type and tiles of another. `convert` makes each window from that array's."""

    def __init__(self, array: Samples, convert: Callable[[NDArray[Any], Window], NDArray[Any]]) -> None:
        self.shape, self.dtype, self.chunks = array.shape, array.dtype, tile_sides(array)
        self._array, self._convert = array, convert

    def __getitem__(self, window: Window) -> NDArray[Any]:
        return self._convert(np.asarray(self._array[window]), window)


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
