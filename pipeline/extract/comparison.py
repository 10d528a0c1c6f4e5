"""The part of `verify` that compares an archive with its source."""

import contextlib
import os
import stat
from collections.abc import Mapping, Sequence
from typing import BinaryIO, NamedTuple

from jirei.codec.container.tiling import Shape
from jirei.datasets import Damaged, Entry, NotCodable, Source, Tree
from jirei.datasets.formats.bundles import member_difference
from jirei.datasets.samples.windows import SourceArray
from jirei.datasets.views import spare_file
from jirei.pipeline.archive.history.snapshot import Snapshot
from jirei.pipeline.archive.layout.records import Record
from jirei.pipeline.archive.reading.contents import Contents, Damage, digest_of
from jirei.pipeline.extract.decode_plan import LostRecords
from jirei.pipeline.planning.sources import SourceError, looks_same, record_of, reopen
from jirei.pipeline.runtime.reports import Failure, Report

DIFFERS = "the source's file differs from the archive's"

TileDigest = tuple[int, Shape, str]  # an array's index, a tile's position in it, and the digest of its samples


class ChangedFile(NamedTuple):
    """A note of a file that does not look as it did when it was archived, so that only a comparison vouches for it."""

    path: str
    state: tuple[int, int]  # its size and stamp
    compared: bool


class OutsideLink(NamedTuple):
    """A link of the source that leads out of it. The link is archived, and what it points at is not."""

    path: str
    target: str


class Findings:
    """Gathers the tasks' notes. Comparing may take hours, so the walk that follows checks that it still holds."""

    def __init__(self) -> None:
        self.equivalent: list[str] = []
        self.failures: list[Failure] = []
        self.lost: set[str] = set()
        self.damaged: set[str] = set()  # the keys that files' failures name
        self.outside_links: list[OutsideLink] = []
        self._compared: set[int] = set()

    def add(self, note: str | ChangedFile | LostRecords | Damage | OutsideLink) -> None:
        if isinstance(note, str):
            self.equivalent.append(note)
        elif isinstance(note, LostRecords):
            self.lost.add(note.cause)
        elif isinstance(note, Damage):
            self.damaged.add(note.key)
        elif isinstance(note, OutsideLink):
            self.outside_links.append(note)
        elif note.compared:
            self._compared.add(hash((note.path, note.state)))
        elif hash((note.path, note.state)) not in self._compared:
            self.failures.append(Failure(note.path, "it changed after it was compared: verify again"))


def _if_changed(record: Record, seen: Record, compared: bool) -> list[ChangedFile]:
    return [] if looks_same(record, seen) else [ChangedFile(seen.path, (seen.size, seen.stamp), compared)]


def has_file(tree: Tree, path: str) -> bool:
    """Whether the source has a file to compare. Only one that is plainly absent is let off."""
    if tree.only not in (None, path) or not tree.covers(path):
        return False
    try:
        if tree.fs is None:
            return stat.S_ISREG(os.stat(tree.locate(path), follow_symlinks=tree.only is not None).st_mode)
        return bool(tree.fs.info(tree.locate(path))["type"] == "file")
    except (FileNotFoundError, NotADirectoryError):
        return False


def compare(tree: Tree, contents: Contents, record: Record, rebuilt: BinaryIO | None, report: Report) -> None:
    """Compare the source's file with one that was rebuilt, and checked against its record if it has the same bytes."""
    report.notes += _if_changed(record, record_of(tree.entry(record.path)), compared=True)
    with tree.open(record.path) as original:
        digest = digest_of(original)
        if rebuilt is None or record.same_bytes:
            if not record.has_digest(digest):
                raise SourceError(DIFFERS)
        elif digest != digest_of(rebuilt):
            if how := member_difference(record.format, contents.recipe(record), original, rebuilt):
                way_out = ". `jirei compress --exact` archives it again" if record.has_digest(digest) else ""
                raise SourceError(f"{DIFFERS}: {how}{way_out}")
            report.notes.append(record.path)
    report.counts["compared"] += 1


def compare_large(tree: Tree, contents: Contents, record: Record, tiles: Sequence[TileDigest], report: Report) -> None:
    """Once the source's samples are shown to be the decoded ones, they stand in for them to rebuild the file.

    Otherwise the file has changed, or the release that archived it read it otherwise, and it is decoded again.
    """
    with tree.open(record.path) as file, spare_file(record.size) as rebuilt:
        with contextlib.ExitStack() as stack:
            arrays = None
            with contextlib.suppress(Damaged, NotCodable):
                arrays = _standing_in(stack.enter_context(reopen(record, file)), record, tiles)
            if arrays is None and not record.has_digest(digest_of(file)):
                raise SourceError(f"{DIFFERS}: the samples differ")
            contents.write(record, rebuilt, arrays)
        compare(tree, contents, record, rebuilt, report)


def _standing_in(source: Source, record: Record, tiles: Sequence[TileDigest]) -> list[SourceArray] | None:
    if [(spec.shape, spec.dtype) for spec in source.arrays] != [(one.shape, one.type) for one in record.arrays]:
        return None
    arrays = [SourceArray(source, index, array.tile) for index, array in enumerate(record.arrays)]
    for index, position, digest in sorted(tiles):
        if digest_of(arrays[index][record.arrays[index].grid.tile_window(position)].tobytes()) != digest:
            return None
    return arrays


def find_missing(tree: Tree, snapshot: Snapshot, listed: Mapping[str, Entry], paths: Sequence[str]) -> Report:
    """Fail what the source has and the archive lacks. The content of files that both have was compared before."""
    report = Report()
    for path in paths:
        with report.blaming(path):
            seen, record = record_of(listed.get(path) or tree.entry(path)), snapshot.catalogue.get(path)
            if record is None:
                raise SourceError("it is not in the archive")
            if (record.kind, record.target) != (seen.kind, seen.target):
                raise SourceError(f"the archive has {'another' if record.kind == seen.kind else 'a'} {record.kind}")
            if seen.kind == "link" and f"{tree.relative(tree.locate(path))}/".startswith("../"):
                report.notes.append(OutsideLink(path, seen.target))
            if seen.kind == "file":
                report.counts["in_source"] += 1
                report.notes += _if_changed(record, seen, compared=False)
    return report
