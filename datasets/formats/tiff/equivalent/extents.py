"""Finding the room that a TIFF's compressed segments take, and making sure that nothing else lies in it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from jirei.datasets.fields import read_at
from jirei.datasets.formats.tiff.equivalent.plan import FRAME, Plan, Stack
from jirei.datasets.formats.tiff.groups import Group
from jirei.datasets.formats.tiff.pages import STRIP_TABLES, TILE_TABLES
from jirei.datasets.formats.tiff.tags import Structure
from jirei.datasets.samples.raster import ABSENT
from jirei.datasets.samples.raster_io import extents
from jirei.datasets.samples.remainder import Extents, join, merge, overlaps
from jirei.datasets.source import NotCodable

ALIGNMENT = 16  # fewer zeros than this between two segments are taken for alignment
THUMBNAIL_TABLES = (513, 514)
CONTENT_CREDENTIALS = 52545  # C2PA


def _is_framed(tiff: Structure) -> bool:
    """Whether GDAL's note after the header promises a length before each tile and a repeat after it."""
    start = 2 * tiff.variant.pointer
    note = read_at(tiff.file, start, min(256, tiff.size - start))
    if not note.startswith(b"GDAL_STRUCTURAL_METADATA_SIZE=") or b"KNOWN_INCOMPATIBLE_EDITION=YES" in note:
        return False
    framed = b"BLOCK_LEADER=SIZE_AS_UINT4" in note
    if b"MASK_INTERLEAVED_WITH_IMAGERY=YES" in note or framed != (b"BLOCK_TRAILER=LAST_4_BYTES_REPEATED" in note):
        raise NotCodable("the cloud-optimised GeoTIFF promises an order of tiles that would not be kept")
    return framed


def _segments(group: Group, frame: int) -> Extents:
    present = group.image.raster.offsets != ABSENT
    offsets = group.image.raster.offsets[present]
    return np.column_stack([offsets - frame, offsets + group.counts[present] + frame])


def _kept_samples(tiff: Structure, groups: Sequence[Group]) -> Extents:
    """The samples that stay where they are: uncompressed ones, and those of pages that are not coded."""
    found = [extents(group.image.raster) for group in groups if not group.compressed]
    coded = {page.directory for group in groups for page in group.pages}
    for page in tiff.pages:
        for tables in (THUMBNAIL_TABLES,) if page in coded else (STRIP_TABLES, TILE_TABLES, THUMBNAIL_TABLES):
            offsets, counts = map(page.integers, tables)
            if len(offsets) == len(counts):
                found.append(np.column_stack([offsets, offsets + counts]))
    return join(found)


def _rooms(tiff: Structure, segments: Extents, fixed: Extents) -> Extents:
    gaps = merge(segments).ravel()[1:-1].reshape(-1, 2)
    gaps = gaps[(gaps[:, 1] - gaps[:, 0] < ALIGNMENT) & ~overlaps(gaps, fixed)]
    blank = [not any(read_at(tiff.file, start, end - start)) for start, end in gaps.tolist()]
    return merge(join([segments, gaps[np.array(blank, bool)]]))


def _tables(group: Group) -> NDArray[np.int64]:
    tags = [[(page.tables[i], page.directory.tags[page.tables[i]]) for page in group.pages] for i in range(2)]
    return np.array([[(tag.entry, code, tag.type, tag.start) for code, tag in row] for row in tags]).transpose(0, 2, 1)


class SegmentExtents:
    plan: Plan
    taken: Extents  # the rooms, the tables and their entries: all that is written anew
    size: int  # of the file, without a room that ends it
    trailer: bytes  # the end of whatever follows all that the directories know of

    def __init__(self, tiff: Structure, groups: Sequence[Group]) -> None:
        if any(CONTENT_CREDENTIALS in page.tags for page in tiff.pages):
            raise NotCodable("the TIFF's content credentials sign its bytes, which would change")
        framed = _is_framed(tiff)
        compressed = {index: group for index, group in enumerate(groups) if group.compressed}
        segments = join(_segments(group, FRAME * framed) for group in compressed.values())
        fixed = join([np.array(tiff.extents), _kept_samples(tiff, groups)])
        if segments.max(initial=0) > tiff.size or overlaps(segments, merge(fixed)).any():
            raise NotCodable("the TIFF's compressed samples overlap its other content")
        tags = [page.directory.tags[code] for g in compressed.values() for page in g.pages for code in page.tables]
        entries = [(tag.entry, tag.entry + tiff.variant.entry.size) for tag in tags]
        tables = [(tag.start, tag.end) for tag in tags if tag.end - tag.start > tiff.variant.pointer]
        rewritten = np.array(entries + tables, np.int64)
        # Each lies in one directory or is one value. A second claim on its bytes would be broken by rewriting it.
        starts, ends = np.sort(fixed, axis=0).T
        claims = starts.searchsorted(rewritten[:, 1]) - ends.searchsorted(rewritten[:, 0], "right")
        if claims.max() > 1:
            raise NotCodable("the TIFF's tables of strips or tiles are shared or overlap its other content")

        rooms = _rooms(tiff, segments, merge(fixed))
        stacks = []
        for index, group in sorted(compressed.items(), key=lambda item: int(item[1].image.raster.offsets.max())):
            raster = group.image.raster
            numbers = np.searchsorted(rooms[:, 0], raster.offsets, "right") - 1  # ABSENT stays as it is
            stacks.append(Stack(index, group.coding, replace(raster, offsets=numbers), _tables(group)))
        self.size, known = tiff.size, int(max(segments.max(initial=0), fixed.max()))
        start = max(min(known, tiff.size), tiff.size - 256)
        self.trailer = read_at(tiff.file, start, tiff.size - start).strip(b"\0")
        if len(rooms) and rooms[-1, 1] == tiff.size:
            self.size, rooms = int(rooms[-1, 0]), rooms[:-1]
        self.plan = Plan(tiff.variant, framed, rooms, stacks)
        self.taken = join([rooms, rewritten])
