"""How the files of an archive are shared among the tasks that decode them."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from numpy.typing import NDArray

from jirei.codec import CorruptError
from jirei.codec.container.tiling import Shape
from jirei.pipeline.archive.history.catalogue import Catalogue, Range
from jirei.pipeline.archive.history.snapshot import Snapshot
from jirei.pipeline.archive.layout.records import Record
from jirei.pipeline.archive.layout.versions import RecordKey, as_of, resolved
from jirei.pipeline.archive.reading.contents import Contents
from jirei.pipeline.planning.effort import ShardId, effort_of, shard_share, weighed_batches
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
    work: Callable[[bool, Sequence[RecordKey]], Report]  # is told whether they are members from the same few tiles
    chosen: Callable[[Record], bool]
    everything: bool = False  # every record and every version; otherwise the run's files, with the rest as notes

    def tasks(self, catalogue: Catalogue) -> Iterator[Task[Range, Report]]:
        """One for each range of the catalogue, so that the driver reads no record itself."""
        return (Task(self._plan_range, [paths]) for paths in catalogue.ranges(RANGE_RECORDS))

    def _records(self, paths: Range) -> Iterator[Record]:
        for versions in self.snapshot.catalogue.histories(paths):
            current = as_of(versions, self.snapshot.run)
            yield from [current] if current else ()
            checked = [_storage(current)] if current else []
            for record in resolved(versions) if self.everything else ():
                if record.kind in ("file", "bundle") and _storage(record) not in checked:
                    checked.append(_storage(record))
                    yield record

    def _plan_range(self, ranges: Sequence[Range]) -> Report:
        """Batches of consecutive records, except that the members of a bundle go with those of the same tiles."""
        report, contents = Report(), Contents(self.snapshot.catalogue)
        weighed: list[tuple[RecordKey, float]] = []
        groups: dict[object, list[RecordKey]] = defaultdict(list)
        for record in filter(self.chosen, self._records(ranges[0])):
            report.count("found", record.size, record.kind == "file")
            key = RecordKey(record.path, record.run)
            if record.view:
                groups[_cell(contents, record)].append(key)
            elif record.kind == "file" or self.everything:
                weighed.append((key, effort_of(record.modelled, record.size, record.profile)))
            elif record.kind in ("folder", "link"):
                report.notes.append(record)
        report.later = [Task(partial(self.work, True), keys) for keys in groups.values()]
        batches = weighed_batches(weighed, last=ranges[0].high is None)
        report.later += [Task(partial(self.work, False), batch) for batch in batches]
        report.notes += map(LostRecords, contents.catalogue.faults.values())
        return report


def _storage(record: Record) -> tuple[object, ...]:
    return record.digest, record.arrays, record.recipe, record.piece, record.view


def _cell(contents: Contents, member: Record) -> object:
    assert member.view
    try:
        sides = contents.bundle(member).arrays[0].shard
    except CorruptError:
        return None  # the task names the member and the cause
    return (
        member.view.bundle,
        member.view.run,
        *(start // side for start, side in zip(member.view.starts, sides, strict=True)),
    )


def load_record(contents: Contents, key: RecordKey) -> Record:
    """A record that the driver saw."""
    record = contents.catalogue.get(*key)
    if record is None:
        raise CorruptError("its record cannot be read any more")
    return record


def decode_shards(
    contents: Contents, key: RecordKey, shards: Sequence[ShardId], report: Report
) -> Iterator[tuple[int, Shape, NDArray[Any]]]:
    """Each tile of some shards of a big file, after its array's index and its position. Progress goes to the report."""
    record = load_record(contents, key)
    for index, number in shards:
        for position in record.arrays[index].grid.tiles_of(number):
            yield index, position, contents.tile(record, index, position)
        report.counts["files_bytes"] += shard_share(record, (index, number), record.size)
