"""The work folder of a big file or a bundle. Each shard that is done leaves a checkpoint, so a later run carries on."""

import contextlib
import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

from jirei.codec import CorruptError
from jirei.datasets import Source
from jirei.datasets.formats.bundles.grid import Grid as Bundle
from jirei.pipeline.archive.layout.costs import Table, decode_table, encode_table, stacked
from jirei.pipeline.archive.layout.records import Record, dump_records
from jirei.pipeline.archive.reading.contents import digest_of
from jirei.pipeline.archive.storage.framing import frame_parts, unframe_parts
from jirei.pipeline.archive.storage.lease import Lease
from jirei.pipeline.archive.storage.names import WORK
from jirei.pipeline.archive.storage.objects import StoredObject
from jirei.pipeline.ingest.coding import CodedShard
from jirei.pipeline.ingest.commit import Commit
from jirei.pipeline.ingest.job import Job
from jirei.pipeline.ingest.shard_writing import StoredShard, with_shards, write_shard
from jirei.pipeline.planning.effort import ShardId, shard_ids, shard_share
from jirei.pipeline.planning.sources import reading, reopen, require_unchanged
from jirei.pipeline.runtime.reports import Report
from jirei.pipeline.runtime.tasks import Task

MOST_REGIONS = 2**21  # rows that are kept for one file; its later tiles have none


@dataclass(frozen=True)
class Plan:
    """A record whose shards are still to be written."""

    job: Job
    record: Record
    size: int  # of the source
    bundle: Bundle | None = None

    @property
    def folder(self) -> str:
        """Named by all that decides the shards' bytes, so that only the same work is ever taken up again."""
        settings = self.job.plain_settings
        facts = (
            dump_records([self.record]) + repr((sorted(settings.without), settings.reference, self.job.epoch)).encode()
        )
        return f"{WORK}/{digest_of(facts)[:24]}"

    @contextlib.contextmanager
    def opened(self) -> Iterator[Source]:
        """The source. If it fails to read because it is changing, that is the error."""
        if self.bundle:
            yield self.bundle.open(self.job.tree.open)
            return
        try:
            with self.job.tree.open(self.record.path) as file:
                with reading():
                    source = reopen(self.record, file)
                with source:
                    yield source
        finally:
            require_unchanged(self.job.tree, self.record)

    def part(self, shards: Sequence[ShardId]) -> "Plan":
        """The plan without the members that these shards do not need, so that each task stays small."""
        if not self.bundle:
            return self
        windows = [self.record.arrays[0].grid.shard_window(number) for _, number in shards]
        files = {place: self.bundle.files[place] for window in windows for place in self.bundle.places(window)}
        return replace(self, bundle=replace(self.bundle, files=files))


@dataclass(frozen=True)
class Checkpoint:
    shard: StoredShard
    cpu: int
    tiles: Table
    regions: Table


@dataclass(frozen=True)
class Unfinished:
    """A note that a file failed in a way that may pass, so that its work folder is kept for the next run."""

    folder: str


def clearing(plan: Plan) -> Task[str, Report]:
    """Deletes the work folder of a file that is committed. The commit cannot, since it may be run again."""
    return Task(partial(_delete_folder, plan.job.lease, plan.folder), [plan.record.path])


def _delete_folder(lease: Lease, folder: str, _: Sequence[str]) -> Report:
    lease.delete(lease.store.keys(folder))
    return Report()


def read_checkpoint(plan: Plan, folder: str, shard: ShardId) -> Checkpoint:
    key = f"{folder}/{shard[0]}.{shard[1]}"
    head, tiles, regions = unframe_parts(plan.job.store.get(key), key)
    (stored, *rest), cpu = json.loads(head)
    written = StoredShard(StoredObject(*stored), *rest)
    return Checkpoint(written, cpu, decode_table("tiles", tiles), decode_table("regions", regions))


def store_shard(plan: Plan, folder: str, shard: ShardId, coded: CodedShard, cpu: int, twin: str = "") -> None:
    """Write a shard, and then its checkpoint."""
    plan.job.lease.require()
    written = write_shard(plan.job, plan.record, shard, coded.payloads, twin=twin)
    parts = [json.dumps([written, cpu]).encode(), encode_table(coded.tiles), encode_table(coded.regions)]
    plan.job.lease.put(f"{folder}/{shard[0]}.{shard[1]}", frame_parts(parts))


def pending_shards(plan: Plan, shards: Sequence[ShardId], report: Report) -> list[ShardId]:
    """The shards that are not done. A checkpoint counts only if its shard is the one that it describes."""
    folder, pending = plan.folder, []
    for shard in shards:
        with contextlib.suppress(CorruptError):
            stored = read_checkpoint(plan, folder, shard).shard.stored
            if stored.is_held_by(plan.job.store.get(stored.key)):
                report.counts.update(resumed_shards=1, files_bytes=shard_share(plan.record, shard, plan.size))
                report.counts["stored_bytes"] += stored.size
                continue
        pending.append(shard)
    return pending


def gather(plan: Plan, commit: Commit) -> tuple[Record, int, Table, Table]:
    """From the checkpoints: the record with its shards, the CPU time, and the rows of its tiles and regions."""
    folder, shards = plan.folder, shard_ids(plan.record)
    written, cpu, tiles, regions, count = [], 0, [], [], 0
    for start in range(0, len(shards), 64):
        for checkpoint in plan.job.store.each(partial(read_checkpoint, plan, folder), shards[start : start + 64]):
            written.append(checkpoint.shard)
            cpu += checkpoint.cpu
            tiles.append(checkpoint.tiles.copy())
            if (count := count + len(checkpoint.regions)) <= MOST_REGIONS:
                regions.append(checkpoint.regions)
            else:
                tiles[-1][:, -1] = 0
    commit.include(written, synced=True)
    return with_shards(plan.record, written), cpu, stacked("tiles", tiles), stacked("regions", regions)
