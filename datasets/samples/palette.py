"""Sorting the palette of a photograph by brightness, so that neighbouring pixels have neighbouring values.

Masks, whose indices are labels, and drawings are mostly flat. They gain little and are left as they are.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jirei.datasets.fields import Fields, blob
from jirei.datasets.samples.windows import MappedArray
from jirei.datasets.source import BadRecipe, Samples, Source, Window

SORTED = "+sorted"  # ends the format's name; the recipe then starts with each array's indices
SMALL = 128 * 128  # pixels up to which the table costs about what it saves
PROBE = 2**20  # pixels looked at
BUSY = 0.2  # share of pixels unlike their left neighbour, above which the image is taken for a photograph
GAIN = 0.9  # sorting must cut the cost of the steps between neighbours to this share
LUMA = (299, 587, 114)


def _step_cost(values: NDArray[np.uint8]) -> int:
    """About the bits that the steps between neighbours take. In integers, so that every machine decides alike."""
    counts = np.bincount(np.abs(np.diff(values.astype(np.int16))).ravel())
    return sum(count * step.bit_length() for step, count in enumerate(counts.tolist()))


def rank_table(indices: bytes) -> NDArray[np.uint8]:
    """The sorted value of each of the file's indices."""
    return np.argsort(index_table(indices)).astype(np.uint8)


def index_table(indices: bytes) -> NDArray[np.uint8]:
    """The file's index for each of all 256 values, since a file may hold indices past the end of its palette."""
    return np.frombuffer(indices + bytes(range(len(indices), 256)), np.uint8)


def _probe(source: Source, index: int) -> NDArray[Any]:
    """The middle of the middle frame, or its top where getting to the middle means decoding the file."""
    *frames, height, width = source.arrays[index].shape
    columns = min(width, 1024)
    rows = min(height, PROBE // columns)
    top, left = (height - rows) // 2 * source.random_access, (width - columns) // 2
    middle = [slice(side // 2, side // 2 + 1) for side in frames]
    return source.read(index, (*middle, slice(top, top + rows), slice(left, left + columns)))


def _better_order(source: Source, index: int) -> bytes:
    spec = source.arrays[index]
    if spec.dtype != np.uint8 or not spec.axes.endswith("yx") or math.prod(spec.shape) <= SMALL:
        return b""
    colours = source.palette(index)
    if colours is None or not 2 < len(colours) <= 256:
        return b""
    indices = np.argsort(colours @ LUMA, kind="stable").astype(np.uint8).tobytes()
    if indices == bytes(range(len(indices))):
        return b""
    values = _probe(source, index)
    busy = np.count_nonzero(np.diff(values)) > BUSY * values.size
    return indices if busy and _step_cost(rank_table(indices)[values]) < GAIN * _step_cost(values) else b""


class SortedSource(Source):
    def __init__(self, source: Source, orders: Sequence[bytes]) -> None:
        self._source = source
        self.format = source.format + SORTED
        self.same_bytes, self.random_access = source.same_bytes, source.random_access
        self.arrays = tuple(replace(spec, indices=order) for spec, order in zip(source.arrays, orders, strict=True))

    def _sorted(self, index: int, values: NDArray[Any]) -> NDArray[Any]:
        indices = self.arrays[index].indices
        return rank_table(indices)[values] if indices else values

    def read(self, index: int, window: Window | None = None) -> NDArray[Any]:
        return self._sorted(index, self._source.read(index, window))

    def bands(self, index: int, length: int) -> Iterator[NDArray[Any]]:
        return (self._sorted(index, band) for band in self._source.bands(index, length))

    def recipe(self) -> bytes:
        return b"".join(blob(spec.indices) for spec in self.arrays) + self._source.recipe()

    def metadata(self) -> bytes:
        return self._source.metadata()

    def palette(self, index: int) -> NDArray[Any] | None:
        colours, indices = self._source.palette(index), self.arrays[index].indices
        return colours[list(indices)] if colours is not None and indices else colours

    def close(self) -> None:
        self._source.close()


def sort_palettes(source: Source) -> Source:
    """The source with its palettes sorted where that pays, or the source itself."""
    orders = [_better_order(source, index) for index in range(len(source.arrays))]
    return SortedSource(source, orders) if any(orders) else source


def _unsorted(array: Samples, indices: bytes) -> Samples:
    """The file's own indices, read lazily from the sorted values."""
    if sorted(indices) != list(range(len(indices))) or array.dtype != np.uint8:
        raise BadRecipe("the order of the palette in the recipe does not fit its array")
    table = index_table(indices)
    return MappedArray(array, lambda values, _: table[values])


def unsort_palettes(recipe: bytes, arrays: Sequence[Samples]) -> tuple[bytes, list[Samples]]:
    """The recipe and the arrays of the source that `sort_palettes` was given."""
    fields = Fields(recipe)
    plain = [_unsorted(array, indices) if (indices := fields.blob()) else array for array in arrays]
    return bytes(fields.rest), plain
