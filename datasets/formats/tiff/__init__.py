"""TIFF and BigTIFF, with OME-TIFF, GeoTIFF and the like. Pages of the same layout form one stack.

The recipe starts with nothing if no page is compressed, with the mark of `exact`, or with the plan of an `equivalent`
file. Pages that cannot be coded, such as a JPEG thumbnail, stay in the recipe as they are.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, BinaryIO

from numpy.typing import NDArray

from jirei.datasets.fields import Fields, blob, file_size, read_at
from jirei.datasets.formats import uncompressed
from jirei.datasets.formats.index_cache import cached_index
from jirei.datasets.formats.tiff import exact, jpeg_pages
from jirei.datasets.formats.tiff.codecs import EXACT
from jirei.datasets.formats.tiff.equivalent import recipe as equivalent
from jirei.datasets.formats.tiff.groups import Group, find_groups
from jirei.datasets.formats.tiff.segments import SegmentCodec
from jirei.datasets.formats.tiff.tags import Structure
from jirei.datasets.formats.uncompressed import UncompressedSource, array_specs
from jirei.datasets.samples.raster import Piece
from jirei.datasets.samples.raster_io import read_window
from jirei.datasets.samples.windows import BUDGET, SourceArray, whole
from jirei.datasets.source import NotCodable, Samples, Source, Window

MOST_EXPANSION = 2**14  # of a whole file, past which it is nearly all blank and coding it could only be slower
RECENT = 2 * BUDGET  # bytes of decoded segments that are kept
SMALL_SEGMENT = 2**26  # bytes; a window of a page with larger ones costs far more than its own size


class TiffSource(Source):
    format = "tiff"

    def __init__(self, file: BinaryIO) -> None:
        self._file, size = file, file_size(file)
        self._groups, refusal = cached_index(file, self._find_arrays)
        self.has_refused = bool(refusal)  # some of its pages
        self._compressed = [group for group in self._groups if group.compressed]
        self.arrays = array_specs([group.image for group in self._groups])
        decoded_size = sum(math.prod(spec.shape) * spec.dtype.itemsize for spec in self.arrays)
        # A raw photograph's or a slide's thumbnail is not worth taking the file apart for.
        if refusal and decoded_size < size / 4:
            raise NotCodable(refusal)
        if decoded_size > max(MOST_EXPANSION * size, BUDGET):
            raise NotCodable(f"the TIFF is nearly all blank: it stands for {decoded_size:,} bytes of samples")
        self.same_bytes = all(group.coding.compression in EXACT for group in self._compressed)
        rasters = [group.image.raster for group in self._compressed]
        self.random_access = all(raster.segment[0] * raster.stride <= SMALL_SEGMENT for raster in rasters)
        self._codecs = {i: SegmentCodec(g.image.raster, g.coding) for i, g in enumerate(self._groups) if g.compressed}
        self._recent: dict[tuple[int, tuple[int, int, int]], NDArray[Any]] = {}  # decoded segments, the oldest first
        self._recent_size = 0

    @cached_property
    def _parsed(self) -> tuple[Structure, list[Group], str]:
        tiff = Structure(self._file)
        return tiff, *find_groups(tiff)

    def _find_arrays(self) -> tuple[list[Group], str]:
        """The stacks without their pages, which only a recipe needs."""
        _, groups, refusal = self._parsed
        return [group._replace(pages=[]) for group in groups], refusal

    def palette(self, index: int) -> NDArray[Any] | None:
        return self._groups[index].image.palette

    def _segment(self, index: int, segment: tuple[int, int, int]) -> NDArray[Any]:
        """A decoded segment. The latest are kept, since the windows of one band share their strips."""
        if (index, segment) not in self._recent:
            while self._recent_size > RECENT:
                self._recent_size -= self._recent.pop(next(iter(self._recent))).nbytes
            raster, counts = self._groups[index].image.raster, self._groups[index].counts
            data = read_at(self._file, int(raster.offsets[segment]), int(counts[segment]))
            self._recent[index, segment] = self._codecs[index].decode(data, raster.inside(segment))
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
        if not self._compressed:
            return blob(b"") + UncompressedSource(self.format, self._file, [one.image for one in self._groups]).recipe()
        if self.same_bytes:
            return exact.recipe(*self._parsed[:2])
        return equivalent.recipe(*self._parsed[:2], [SourceArray(self, index) for index in range(len(self.arrays))])

    def metadata(self) -> bytes:
        return equivalent.metadata(*self._parsed[:2]) if self._compressed else self.recipe()


def open_source(file: BinaryIO) -> Source:
    try:
        source = TiffSource(file)
    except NotCodable:
        if lossy := jpeg_pages.open_source(file):
            return lossy
        raise
    return (jpeg_pages.open_source(file) if source.has_refused else None) or source


def rebuild(recipe: bytes, arrays: Sequence[Samples], out: BinaryIO) -> None:
    fields = Fields(recipe)
    if not (plan := fields.blob()):
        uncompressed.rebuild(bytes(fields.rest), arrays, out)
    elif plan == exact.MARK:
        exact.rebuild(fields, arrays, out)
    else:
        equivalent.rebuild(plan, fields, arrays, out)
