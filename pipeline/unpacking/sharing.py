"""How the files of an archive are shared among the tasks that decode them."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from jirei.codec import CorruptError, Settings
from jirei.codec.tile import warm_up
from jirei.codec.tiling import Shape
from jirei.pipeline.archive.contents import Contents
from jirei.pipeline.archive.records import Record
from jirei.pipeline.flow import Report
from jirei.pipeline.planning import LEAST_TASK_EFFORT, TASK_EFFORT, ShardId, effort_of, is_large, shard_share

MOST_WAITING_MEMBERS = 2**16


@dataclass(frozen=True)
class Share:
    paths: list[str]
    members: bool = False  # of one bundle, and from the same few tiles


def shares(contents: Contents, records: Iterable[Record], on_report: Callable[[Report], None]) -> Iterator[Share]:
    """Batches of consecutive records, except that the members of a bundle go with those that need the same tiles.

    Batches start small, so that a small archive still uses every core.
    """
    found, batch, effort, limit = Report(), list[str](), 0.0, float(LEAST_TASK_EFFORT)
    groups: dict[object, list[str]] = defaultdict(list)
    waiting = 0
    for record in records:
        found.count("found", record.size, record.kind == "file")
        if record.view:
            groups[_cell(contents, record)].append(record.path)
            waiting += 1
        else:
            batch.append(record.path)
            effort += effort_of(0 if is_large(record) else record.samples, record.size, record.profile)
        if effort >= limit or waiting >= MOST_WAITING_MEMBERS:
            on_report(found)
            yield from ([Share(batch)] if batch else [])
            found, batch, effort, limit = Report(), [], 0.0, min(limit * 1.25, TASK_EFFORT)
        if waiting >= MOST_WAITING_MEMBERS:
            yield from (Share(paths, True) for paths in groups.values())
            groups, waiting = defaultdict(list), 0
    on_report(found)
    yield from (Share(paths, True) for paths in groups.values())
    yield from ([Share(batch)] if batch else [])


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
