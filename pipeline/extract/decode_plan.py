"""How the files of an archive are shared among the tasks that decode them."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from numpy.typing import NDArray

from jirei.codec import CorruptError, Settings
from jirei.codec.container.tiling import Shape
from jirei.codec.tile import warm_up
from jirei.pipeline.archive.catalogue import Catalogue, Snapshot
from jirei.pipeline.archive.contents import Contents
from jirei.pipeline.archive.names import order
from jirei.pipeline.archive.records import Record
from jirei.pipeline.planning.effort import ShardId, effort_of, shard_share, weighed_tasks
from jirei.pipeline.runtime.reports import Report
from jirei.pipeline.runtime.tasks import Task

RANGE_RECORDS = 2**15  # that one task shares out; many, since a tile whose members lie in two ranges is decoded twice


class LostRecords(NamedTuple):
    """A note that a part of the catalogue cannot be read. Each task that meets it makes one."""

    cause: str


@dataclass(frozen=True)
class DecodePlan:
    """What to do with which records."""

    snapshot: Snapshot
    work: Callable[[bool, Sequence[str]], Report]  # is told whether the paths are members from the same few tiles
    chosen: Callable[[Record], bool]
    only_files: bool = False  # folders and links come back as notes

    def tasks(self, catalogue: Catalogue) -> Iterator[Task[str, Report]]:
        """One for each range of the catalogue, so that the driver reads no record itself."""
        low, first, count = b"", ".", 0
        for segment in sorted(catalogue.segments, key=lambda segment: order(segment.first)):
            if count >= RANGE_RECORDS:
                yield Task(partial(self._plan_range, low, order(segment.first)), [first])
                low, first, count = order(segment.first), segment.first, 0
            count += segment.count
        yield Task(partial(self._plan_range, low, None), [first])

    def _plan_range(self, low: bytes, high: bytes | None, _: Sequence[str]) -> Report:
        """Batches of consecutive records, except that the members of a bundle go with those of the same tiles."""
        report, contents = Report(), Contents(self.snapshot.catalogue)
        weighed: list[tuple[str, float]] = []
        groups: dict[object, list[str]] = defaultdict(list)
        for record in filter(self.chosen, contents.catalogue.scan(low, high)):
            report.count("found", record.size, record.kind == "file")
            if record.view:
                groups[_cell(contents, record)].append(record.path)
            elif record.kind == "file" or not self.only_files:
                weighed.append((record.path, effort_of(record.samples, record.size, record.profile)))
            elif record.kind != "bundle":
                report.notes.append(record)
        report.later = [Task(partial(self.work, True), paths) for paths in groups.values()]
        report.later += weighed_tasks(partial(self.work, False), weighed, last=high is None)
        report.notes += map(LostRecords, contents.catalogue.faults.values())
        return report


def _cell(contents: Contents, member: Record) -> object:
    assert member.view
    try:
        sides = contents.bundle(member).arrays[0].shard
    except CorruptError:
        return None  # the task names the member and the cause
    return member.view.bundle, *(start // side for start, side in zip(member.view.starts, sides, strict=True))


def load_record(contents: Contents, path: str) -> Record:
    """A record that the driver saw, with the kernels that it needs."""
    record = contents.catalogue.get(path)
    if record is None:
        raise CorruptError("its record cannot be read any more")
    if record.profile:
        warm_up(Settings(record.profile))
    return record


def decode_shards(
    contents: Contents, path: str, shards: Sequence[ShardId], report: Report
) -> Iterator[tuple[int, Shape, NDArray[Any]]]:
    """Each tile of some shards of a big file, after its array's index and its position. Progress goes to the report."""
    record = load_record(contents, path)
    for index, number in shards:
        for position in record.arrays[index].grid.tiles_of(number):
            yield index, position, contents.tile(record, index, position)
        report.counts["files_bytes"] += shard_share(record, (index, number), record.size)
