"""Compressing a TIFF's strips and tiles again, and listing them in its directories."""

from collections.abc import Iterator, Sequence
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from jirei.datasets.formats.tiff.equivalent.encoders import encodings
from jirei.datasets.formats.tiff.equivalent.plan import FRAME, Plan, Stack
from jirei.datasets.formats.tiff.segments import SegmentCodec
from jirei.datasets.formats.tiff.slabs import segments_of
from jirei.datasets.formats.tiff.tags import LONG, LONG8, TYPE_SIZES
from jirei.datasets.source import Samples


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

    def _place(self, ways: Iterator[bytes], room: int) -> tuple[int, int]:
        """Write a segment into its room if one of its codings fits, else at the end. Returns its offset and size."""
        frame = FRAME * self._plan.framed
        free = self._rooms[room] if room < len(self._rooms) else None
        data = next(ways)
        while free and len(data) + 2 * frame > free[1] - free[0] and (other := next(ways, None)):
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
        for segment, words in segments_of(raster, array):
            places[:, *segment] = self._place(encodings(codec, words), int(raster.offsets[segment]))
        return places
