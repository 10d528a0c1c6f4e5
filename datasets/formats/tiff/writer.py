"""Compressing a TIFF's strips and tiles again, and listing them in its directories."""

import math
import tempfile
from collections.abc import Iterator, Sequence
from typing import Any, BinaryIO, cast

import numpy as np
from numpy.typing import NDArray

from jirei.datasets.formats.tiff.plan import FRAME, Plan, Stack
from jirei.datasets.formats.tiff.segments import SegmentCodec
from jirei.datasets.formats.tiff.tags import LONG, LONG8, TYPE_SIZES
from jirei.datasets.samples.raster import Raster, Traits, contiguous
from jirei.datasets.samples.raster_io import read_window, write_raster
from jirei.datasets.samples.windows import BUDGET, blocks, tile_sides, whole
from jirei.datasets.source import Samples, Window

Slabs = Iterator[tuple[Window, NDArray[Any]]]
SPILL = 4 * BUDGET  # bytes of a stack's rows above which they wait in a temporary file


def _carried(raster: Raster, array: Samples, group: Window, step: int) -> Slabs:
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
    with tempfile.TemporaryFile() as temporary:
        file = cast(BinaryIO, temporary)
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
            yield from _carried(raster, array, group, tile_rows * max(BUDGET // (tile_rows * row_size), 1))


class Writer:
    def __init__(self, out: BinaryIO, plan: Plan, end: int) -> None:
        self._out, self._plan, self.end = out, plan, end
        self._rooms: list[list[int]] = plan.rooms.tolist()  # what is still free of each

    def _put(self, offset: int, data: bytes) -> None:
        self._out.seek(offset)
        self._out.write(data)

    def _append(self, data: bytes) -> int:
        self._put(self.end, data)
        self.end += len(data)
        return self.end - len(data)

    def _place(self, encodings: Iterator[bytes], room: int) -> tuple[int, int]:
        """Write a segment into its room if one of its codings fits, else at the end. Returns its offset and size."""
        frame = FRAME * self._plan.framed
        free = self._rooms[room] if room < len(self._rooms) else None
        data = next(encodings)
        while free and len(data) + 2 * frame > free[1] - free[0] and (other := next(encodings, None)):
            data = min(data, other, key=len)
        stored = len(data).to_bytes(frame, "little") + data + data[-frame:].rjust(frame, b"\0") if frame else data
        if not free or len(stored) > free[1] - free[0]:
            return self._append(stored) + frame, len(data)
        self._put(free[0], stored)
        free[0] += len(stored)
        return free[0] - len(stored) + frame, len(data)

    def _list(self, values: NDArray[np.int64], entry: int, code: int, kind: int, start: int) -> None:
        """Write a table and its entry. A table whose values have outgrown their type moves to the end."""
        variant, largest = self._plan.variant, int(values.max())
        outgrown = largest >> 8 * TYPE_SIZES[kind] - (kind in (6, 8, 9))  # the signed types have a bit less
        if outgrown:
            kind = LONG8 if largest >> 32 else LONG
        if kind == LONG8 and outgrown and not variant.big:
            raise OverflowError("the TIFF has outgrown the 4 GiB that its format allows")
        data = values.astype(f"{variant.order}u{TYPE_SIZES[kind]}").tobytes()
        if len(data) <= variant.pointer:
            start = variant.number(data.ljust(variant.pointer, b"\0"))
        elif outgrown:
            self.end += self.end % 2
            start = self._append(data)
        else:
            self._put(start, data)
        self._put(entry, variant.entry.pack(code, kind, len(values), start))

    def write(self, arrays: Sequence[Samples]) -> None:
        listed = [(stack, self._write_stack(stack, arrays[stack.index])) for stack in self._plan.stacks]
        for stack, places in listed:
            for tables, values in zip(stack.tables, places, strict=True):
                for table, page in zip(tables.T.tolist(), values.reshape(tables.shape[1], -1), strict=True):
                    self._list(page, *table)

    def _write_stack(self, stack: Stack, array: Samples) -> NDArray[np.int64]:
        """The offsets and the sizes of the segments that were written."""
        raster, codec = stack.raster, SegmentCodec(stack.raster, stack.coding)
        places = np.zeros((2, *raster.offsets.shape), np.int64)
        for window, planes in _slabs(raster, array):
            for piece in raster.pieces(window):
                room = int(raster.offsets[piece.segment])
                places[:, *piece.segment] = self._place(codec.encodings(planes[piece.place]), room)
        return places
