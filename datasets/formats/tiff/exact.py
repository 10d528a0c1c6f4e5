"""The recipe of a compressed TIFF whose every strip and tile can be redone bit for bit.

For each array it has the coding, where the segments lie, and each one's own recipe; then all other bytes of the file.
The tables that list the segments follow from their places, so they are left out where they are long.
"""

from collections.abc import Sequence
from dataclasses import astuple, replace
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from jirei.datasets.fields import Fields, blob, numbers, progression
from jirei.datasets.formats.tiff.codecs import EXACT, NONE, Coding
from jirei.datasets.formats.tiff.groups import Group
from jirei.datasets.formats.tiff.segments import SegmentCodec
from jirei.datasets.formats.tiff.slabs import segments_of
from jirei.datasets.formats.tiff.tags import Structure
from jirei.datasets.formats.uncompressed import Writer, describe, read_description, write_file
from jirei.datasets.limits import check_recipe
from jirei.datasets.samples.raster import ABSENT, Raster
from jirei.datasets.samples.raster_io import extents
from jirei.datasets.samples.remainder import Extents, join, read_remainder
from jirei.datasets.source import BadRecipe, Samples

MARK = b"\2"  # in place of an equivalent file's plan
SHORT_TABLE = 16  # bytes


def _before(counts: NDArray[np.int64]) -> NDArray[np.int64]:
    return np.cumsum(counts).reshape(counts.shape) - counts


def _tables(group: Group) -> NDArray[np.int64]:
    """By start or width of a value; by offsets or counts; by page. The width is 0 for one that stays in the recipe."""
    tables = np.zeros((2, 2, len(group.pages)), np.int64)
    for number, page in enumerate(group.pages):
        for which, (code, values) in enumerate(zip(page.tables, (page.offsets.clip(0), page.counts), strict=True)):
            tag = page.directory.tags[code]
            if tag.end - tag.start > SHORT_TABLE and np.array_equal(page.directory.integers(code), values.ravel()):
                tables[:, which, number] = tag.start, (tag.end - tag.start) // tag.length
    return tables


def _describe(file: BinaryIO, group: Group) -> tuple[bytes, Extents]:
    """An array's part of the recipe, and the bytes of the file that follow from it."""
    raster, counts = group.image.raster, group.counts
    if not group.compressed:
        return numbers(NONE) + describe(file, raster), extents(raster)
    codec, tables, size = SegmentCodec(raster, group.coding), _tables(group), 0
    parts = [numbers(*astuple(group.coding), len(group.pages))]
    parts += [replace(raster, offsets=raster.offsets - _before(counts)).to_bytes(), progression(tables)]
    parts.append(numbers(*counts.ravel().tolist()))
    for data, inside in group.segments(file):
        parts.append(blob(codec.recipe(data, inside)))
        check_recipe(size := size + len(parts[-1]))
    starts, widths = tables.reshape(2, -1)
    listed = np.column_stack([starts, starts + widths * (counts.size // len(group.pages))])[widths > 0]
    return b"".join(parts), join([listed, np.stack([raster.offsets, raster.offsets + counts], -1)[counts > 0]])


def recipe(tiff: Structure, groups: Sequence[Group]) -> bytes:
    parts, taken = zip(*(_describe(tiff.file, group) for group in groups), strict=True)
    return blob(MARK) + b"".join(parts) + read_remainder(tiff.file, tiff.size, join(taken))


class _Stack:
    def __init__(self, compression: int, fields: Fields, array: Samples) -> None:
        tiled, predictor, option, pages = fields.numbers(4)
        raster = Raster.from_fields(fields, array)
        if compression not in EXACT or not pages or len(raster.offsets) % pages:
            raise BadRecipe("the recipe of the TIFF is altered")
        self._tables = fields.progression(4 * pages).reshape(2, 2, pages)
        self._counts = np.array(fields.numbers(raster.offsets.size), np.int64).reshape(raster.offsets.shape)
        self._raster = replace(raster, offsets=np.where(self._counts, raster.offsets + _before(self._counts), ABSENT))
        self._recipes = {tuple(segment): fields.blob() for segment in np.argwhere(self._counts).tolist()}
        self._codec, self._array = SegmentCodec(raster, Coding(compression, bool(tiled), predictor, option)), array
        starts, widths = self._tables
        if not set(widths.ravel()) <= {0, 1, 2, 4, 8} or starts.min() < 0 or self._raster.offsets.min() < ABSENT:
            raise BadRecipe("the recipe of the TIFF is altered")

    def write(self, out: BinaryIO) -> None:
        raster = self._raster
        for starts, widths, values in zip(*self._tables, (raster.offsets.clip(0), self._counts), strict=True):
            for start, width, page in zip(starts, widths, values.reshape(len(starts), -1), strict=True):
                if width:
                    out.seek(start)
                    out.write(page.astype(f"{raster.order}u{width}").tobytes())
        for segment, words in segments_of(raster, self._array):
            data = self._codec.rebuild(self._recipes[segment], words)
            if len(data) != self._counts[segment]:
                raise BadRecipe("the recipe of a TIFF strip or tile is altered, or is for other samples")
            out.seek(raster.offsets[segment])
            out.write(data)


def _writer(fields: Fields, array: Samples) -> Writer:
    compression = fields.number()
    return read_description(fields, array) if compression == NONE else _Stack(compression, fields, array).write


def rebuild(fields: Fields, arrays: Sequence[Samples], out: BinaryIO) -> None:
    write_file(out, [_writer(fields, array) for array in arrays], fields)
