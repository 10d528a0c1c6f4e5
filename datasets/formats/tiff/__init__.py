"""TIFF and BigTIFF, with OME-TIFF, GeoTIFF and the like. Pages of the same layout form one stack.

A file with no compressed page comes back as the same bytes. Otherwise the recipe starts with a plan (`plan`)
for the compressed stacks. Pages that cannot be coded, such as a JPEG thumbnail, stay in the recipe as they are.
"""

import math
import os
from collections.abc import Sequence
from functools import cached_property
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from jirei.datasets.fields import Fields, blob, file_size, read_at
from jirei.datasets.formats.index_cache import cached_index
from jirei.datasets.formats.tiff.extents import SegmentExtents
from jirei.datasets.formats.tiff.groups import Group, find_groups
from jirei.datasets.formats.tiff.plan import Plan
from jirei.datasets.formats.tiff.segments import SegmentCodec
from jirei.datasets.formats.tiff.tags import Structure
from jirei.datasets.formats.tiff.writer import Writer
from jirei.datasets.formats.uncompressed import array_specs, describe, read_description
from jirei.datasets.samples.raster import Piece
from jirei.datasets.samples.raster_io import extents, read_window, write_raster
from jirei.datasets.samples.remainder import digest_remainder, join, read_remainder, write_remainder
from jirei.datasets.samples.windows import BUDGET, SourceArray, whole
from jirei.datasets.source import NotCodable, Samples, Source, Window

MOST_EXPANSION = 2**14  # of a whole file, past which it is nearly all blank and coding it could only be slower
CLASSIC_SIZE = 2**32
RECENT = 2 * BUDGET  # bytes of decoded segments that are kept
SMALL_SEGMENT = 2**26  # bytes; a window of a page with larger ones costs far more than its own size


class TiffSource(Source):
    format = "tiff"

    def __init__(self, file: BinaryIO) -> None:
        self._file, size = file, file_size(file)
        self._groups, refusal = cached_index(file, self._outline)
        self._compressed = [group for group in self._groups if group.compressed]
        self.arrays = array_specs([group.image for group in self._groups])
        self._decoded_size = sum(math.prod(spec.shape) * spec.dtype.itemsize for spec in self.arrays)
        # A raw photograph's or a slide's thumbnail is not worth taking the file apart for.
        if refusal and self._decoded_size < size / 4:
            raise NotCodable(refusal)
        if self._decoded_size > max(MOST_EXPANSION * size, BUDGET):
            raise NotCodable(f"the TIFF is nearly all blank: it stands for {self._decoded_size:,} bytes of samples")
        self.same_bytes = not self._compressed
        rasters = [group.image.raster for group in self._compressed]
        self.random_access = all(raster.segment[0] * raster.stride <= SMALL_SEGMENT for raster in rasters)
        self._codecs = {i: SegmentCodec(g.image.raster, g.coding) for i, g in enumerate(self._groups) if g.compressed}
        self._recent: dict[tuple[int, tuple[int, int, int]], NDArray[Any]] = {}  # decoded segments, the oldest first
        self._recent_size = 0

    @cached_property
    def _parsed(self) -> tuple[Structure, list[Group], str]:
        tiff = Structure(self._file)
        return tiff, *find_groups(tiff)

    def _outline(self) -> tuple[list[Group], str]:
        """The stacks without their pages, which only a survey needs."""
        _, groups, refusal = self._parsed
        return [group._replace(pages=[]) for group in groups], refusal

    def _survey(self) -> SegmentExtents:
        return SegmentExtents(*self._parsed[:2])

    def palette(self, index: int) -> NDArray[Any] | None:
        return self._groups[index].image.palette

    def _segment(self, index: int, segment: tuple[int, int, int]) -> NDArray[Any]:
        """A decoded segment. The latest are kept, since the windows of one band share their strips."""
        if (index, segment) not in self._recent:
            while self._recent_size > RECENT:
                self._recent_size -= self._recent.pop(next(iter(self._recent))).nbytes
            raster, counts = self._groups[index].image.raster, self._groups[index].counts
            data = read_at(self._file, int(raster.offsets[segment]), int(counts[segment]))
            self._recent[index, segment] = self._codecs[index].decode(data, raster.rows_in(segment[1]))
            self._recent_size += self._recent[index, segment].nbytes
        return self._recent[index, segment]

    def read(self, index: int, window: Window | None = None) -> NDArray[Any]:
        raster = self._groups[index].image.raster
        if index not in self._codecs:
            return read_window(self._file, raster, window)

        def fetch(piece: Piece) -> NDArray[Any]:
            return self._segment(index, piece.segment)[piece.rows, piece.columns]

        return raster.gather(window or whole(raster.shape), fetch)

    def close(self) -> None:
        self._recent.clear()
        self._recent_size = 0

    def recipe(self) -> bytes:
        size, plan = file_size(self._file), b""
        taken = [extents(group.image.raster) for group in self._groups if not group.compressed]
        if self._compressed:
            survey = self._survey()
            size, plan = survey.size, survey.plan.to_bytes()
            taken.append(survey.taken)
            self._check_room(survey.plan, size)
        return blob(plan) + self._descriptions() + read_remainder(self._file, size, join(taken))

    def metadata(self) -> bytes:
        if not self._compressed:
            return self.recipe()
        survey = self._survey()
        taken = join([survey.taken, *(extents(group.image.raster) for group in self._groups if not group.compressed)])
        absent = b"".join(np.packbits(group.counts == 0).tobytes() for group in self._compressed)
        return digest_remainder(self._file, survey.size, taken) + absent + self._descriptions()

    def _descriptions(self) -> bytes:
        return b"".join(describe(self._file, group.image.raster) for group in self._groups if not group.compressed)

    def _check_room(self, plan: Plan, size: int) -> None:
        """A classic TIFF ends at 4 GiB. Where the new segments might pass that, find out by compressing them."""
        if plan.variant.big or size + 2 * self._decoded_size < CLASSIC_SIZE:
            return
        with open(os.devnull, "wb") as nowhere:
            writer = Writer(nowhere, plan, size)
            try:
                writer.write([SourceArray(self, index) for index in range(len(self.arrays))])
            except OverflowError:
                writer.end = CLASSIC_SIZE
        if writer.end > 0.95 * CLASSIC_SIZE:  # another release's compressors may do a little worse
            raise NotCodable("compressed again, the TIFF might outgrow the 4 GiB that its format allows")


def open_source(file: BinaryIO) -> Source:
    return TiffSource(file)


def rebuild(recipe: bytes, arrays: Sequence[Samples], out: BinaryIO) -> None:
    fields = Fields(recipe)
    stored = fields.blob()
    plan = Plan.from_fields(Fields(stored), arrays) if stored else None
    compressed = {stack.index for stack in plan.stacks} if plan else set()
    plain = [(array, *read_description(fields, array)) for i, array in enumerate(arrays) if i not in compressed]
    end = write_remainder(out, fields)
    for array, raster, tails in plain:
        write_raster(out, raster, array, tails)
    if plan:
        Writer(out, plan, end).write(arrays)
