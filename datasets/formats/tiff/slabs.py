"""Reading an array by whole strips or tiles of a TIFF, however its own tiles lie."""

import math
import tempfile
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jirei.datasets.samples.raster import Raster, Traits, contiguous
from jirei.datasets.samples.raster_io import read_window, write_raster
from jirei.datasets.samples.windows import BUDGET, blocks, tile_sides, whole
from jirei.datasets.source import Samples, Window

Slabs = Iterator[tuple[Window, NDArray[Any]]]
SPILL = 4 * BUDGET  # bytes of a stack's rows above which they wait in a temporary file


def _buffered(raster: Raster, array: Samples, group: Window, step: int) -> Slabs:
    """Fetch `step` rows at a time, and hold back those that do not complete a segment."""
    axis = len(group) - raster.plane_axes
    held: list[NDArray[Any]] = []
    done = 0
    for start in range(0, raster.height, step):
        stop = min(start + step, raster.height)
        held.append(raster.as_planes(np.asarray(array[(*group[:axis], slice(start, stop), *group[axis + 1 :])])))
        ready = stop if stop == raster.height else stop - stop % raster.segment[0]
        if ready > done:
            rows = np.concatenate(held, axis=1) if len(held) > 1 else held[0]
            held = [rows[:, ready - done :].copy()] if ready < stop else []
            yield (*group[:axis], slice(done, ready), *group[axis + 1 :]), rows[:, : ready - done]
            done = ready


def _spilled(raster: Raster, array: Samples, group: Window) -> Slabs:
    """Write a group of frames to a temporary file a few tiles at a time, and read it back by rows of segments."""
    axis = len(group) - raster.plane_axes
    plain = contiguous(raster.shape, raster.dtype, 0, raster.traits & Traits.INTERLEAVED)
    with tempfile.TemporaryFile() as file:
        write_raster(file, plain, array, within=group)
        for frame in np.ndindex(*(part.stop - part.start for part in group[:axis])):
            plane = [slice(part.start + i, part.start + i + 1) for part, i in zip(group, frame, strict=False)]
            for start in range(0, raster.height, raster.segment[0]):
                window = (*plane, slice(start, min(start + raster.segment[0], raster.height)), *group[axis + 1 :])
                yield window, raster.as_planes(read_window(file, plain, window))


def _slabs(raster: Raster, array: Samples) -> Slabs:
    """The array as windows of whole segments, with each of its tiles fetched once."""
    axis = len(raster.shape) - raster.plane_axes
    tile_rows = tile_sides(array)[axis]
    for group in blocks(array, whole(raster.shape), raster.plane_axes):
        planes = math.prod(part.stop - part.start for part in group[:axis])
        row_size = planes * raster.width * raster.channels * raster.dtype.itemsize
        if planes > 4 and max(tile_rows, raster.segment[0]) * row_size > SPILL:
            yield from _spilled(raster, array, group)
        else:
            yield from _buffered(raster, array, group, tile_rows * max(BUDGET // (tile_rows * row_size), 1))


def segments_of(raster: Raster, array: Samples) -> Iterator[tuple[tuple[int, int, int], NDArray[Any]]]:
    """Each segment that is present: its place in the grid, and its samples as unsigned words."""
    for window, planes in _slabs(raster, array):
        yield from ((piece.segment, planes[piece.place]) for piece in raster.pieces(window))
