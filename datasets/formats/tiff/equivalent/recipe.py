"""The recipe of an equivalent TIFF, and the test that decides whether a file may be one."""

import hashlib
import math
import os
from collections.abc import Iterator, Sequence
from typing import BinaryIO

import numpy as np

from jirei.datasets.fields import Fields, blob
from jirei.datasets.formats.tiff.equivalent.extents import SegmentExtents
from jirei.datasets.formats.tiff.equivalent.plan import Plan
from jirei.datasets.formats.tiff.equivalent.writer import Writer
from jirei.datasets.formats.tiff.groups import Group
from jirei.datasets.formats.tiff.segments import SegmentCodec
from jirei.datasets.formats.tiff.tags import Structure
from jirei.datasets.formats.uncompressed import describe, read_description, write_file
from jirei.datasets.samples.raster_io import extents
from jirei.datasets.samples.remainder import Extents, digest_remainder, join, read_remainder
from jirei.datasets.source import NotCodable, Samples

CLASSIC_SIZE = 2**32


def _leftovers(file: BinaryIO, groups: Sequence[Group]) -> Iterator[bytes]:
    for group in (group for group in groups if group.compressed):
        codec = SegmentCodec(group.image.raster, group.coding)
        yield from (codec.leftovers(data, inside) for data, inside in group.segments(file))


def _plain_parts(file: BinaryIO, groups: Sequence[Group], found: SegmentExtents) -> tuple[bytes, Extents]:
    """The descriptions of the uncompressed arrays, and all of the file that is written from any array."""
    plain = [group.image.raster for group in groups if not group.compressed]
    return b"".join(describe(file, raster) for raster in plain), join([found.taken, *map(extents, plain)])


def recipe(tiff: Structure, groups: Sequence[Group], arrays: Sequence[Samples]) -> bytes:
    found = SegmentExtents(tiff, groups)
    if found.trailer:
        raise NotCodable("the TIFF ends in another program's data, which new strips might bury")
    if any(_leftovers(tiff.file, groups)):
        raise NotCodable("a TIFF strip or tile holds more than its samples")
    _check_room(tiff, found, arrays)
    descriptions, taken = _plain_parts(tiff.file, groups, found)
    return blob(found.plan.to_bytes()) + descriptions + read_remainder(tiff.file, found.size, taken)


def _check_room(tiff: Structure, found: SegmentExtents, arrays: Sequence[Samples]) -> None:
    """Only segments that ended the file may grow, and not past a classic TIFF's 4 GiB. A trial finds out."""
    may_grow = found.size < tiff.size
    decoded = sum(math.prod(array.shape) * array.dtype.itemsize for array in arrays)
    if may_grow and (tiff.variant.big or found.size + 2 * decoded < CLASSIC_SIZE):
        return
    with open(os.devnull, "wb") as nowhere:
        writer = Writer(nowhere, found.plan, found.size)
        try:
            writer.write(arrays)
        except OverflowError:
            writer.end = CLASSIC_SIZE
    if not may_grow and writer.end > found.size:
        raise NotCodable("compressed again, the TIFF's strips would not fit where they were")
    if not tiff.variant.big and writer.end > 0.95 * CLASSIC_SIZE:  # another release's compressors may do worse
        raise NotCodable("compressed again, the TIFF might outgrow the 4 GiB that its format allows")


def metadata(tiff: Structure, groups: Sequence[Group]) -> bytes:
    """All but the samples and how they are compressed."""
    found, leftovers = SegmentExtents(tiff, groups), hashlib.sha256()
    for part in _leftovers(tiff.file, groups):
        leftovers.update(blob(part))
    descriptions, taken = _plain_parts(tiff.file, groups, found)
    absent = b"".join(np.packbits(group.counts == 0).tobytes() for group in groups if group.compressed)
    return digest_remainder(tiff.file, found.size, taken) + absent + descriptions + leftovers.digest() + found.trailer


def rebuild(stored_plan: bytes, fields: Fields, arrays: Sequence[Samples], out: BinaryIO) -> None:
    plan = Plan.from_fields(Fields(stored_plan), arrays)
    compressed = {stack.index for stack in plan.stacks}
    plain = [read_description(fields, array) for index, array in enumerate(arrays) if index not in compressed]
    Writer(out, plan, write_file(out, plain, fields)).write(arrays)
