"""A big file or a bundle, as tasks of a few shards each.

Each shard that is done leaves a receipt in the archive's work folder, so a later run carries on inside the file. A
source that decodes only in order, or only whole frames, is decoded once into that folder, cut into its shards.
"""

import contextlib
import itertools
import json
import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import imagecodecs
import numpy as np
from numpy.typing import NDArray

from jirei.codec import CorruptError
from jirei.codec.tile import warm_up
from jirei.datasets import Damaged, NotCodable, Source, open_source
from jirei.datasets.bundles.grid import Grid as Bundle
from jirei.datasets.windows import whole
from jirei.pipeline.archive.contents import digest_of, split_shard
from jirei.pipeline.archive.costs import Table
from jirei.pipeline.archive.grid import extent
from jirei.pipeline.archive.lock import require_lock
from jirei.pipeline.archive.names import WORK, bundle_path
from jirei.pipeline.archive.nodes import sweep
from jirei.pipeline.archive.records import Record, Records, dump_records
from jirei.pipeline.archive.seal import seal, seal_parts, unseal, unseal_parts, unzstd
from jirei.pipeline.archive.segments import decode_table, encode_table
from jirei.pipeline.archive.store import Store
from jirei.pipeline.coding import CodedShard, code_shard, cpu_microseconds, write_shard
from jirei.pipeline.flow import Report
from jirei.pipeline.planning import Job, ShardId, shard_batches, shard_share
from jirei.pipeline.sources import RawBytes, SourceError, reading, require_unchanged
from jirei.pipeline.tasks import Task

BAND_BYTES = 2**26  # of samples that are decoded at a time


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
        facts = dump_records([self.record]) + repr((sorted(settings.without), settings.reference)).encode()
        return f"{WORK}/{digest_of(facts)}"

    @contextlib.contextmanager
    def opened(self) -> Iterator[Source]:
        """The source. If it fails to read because it is changing, that is the error."""
        if self.bundle:
            yield self.bundle.open(self.job.tree.open)
            return
        try:
            with self.job.tree.open(self.record.path) as file:
                with reading():
                    source = open_source(file) if self.record.format else RawBytes(file, self.size)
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
class Receipt:
    checks: Sequence[int]
    cpu: int
    tiles: Table
    regions: Table


@dataclass(frozen=True)
class Unfinished:
    """A note that a file failed in a way that may pass, so that its work folder is kept for the next run."""

    folder: str


def clear(job: Job, folder: str) -> None:
    """Delete a work folder, and the shards that it wrote unless the catalogue has them. The journal must be merged."""
    require_lock(job.store, job.run)
    with contextlib.suppress(CorruptError):
        record = Records(unseal(job.store.get(f"{folder}/record"), folder))[0]
        name = record.path.removesuffix("/")
        sweep(job.store, record, map(job.snapshot.catalogue.get, (name, bundle_path(name))), published=False)
    job.store.delete_tree(folder)


def clearing(plan: Plan) -> Task[str, Report]:
    """Deletes the work folder of a file that is committed. The commit cannot, since it may be run again."""
    return Task(partial(_delete_folder, plan.job.store, plan.folder), [plan.record.path])


def _delete_folder(store: Store, folder: str, _: Sequence[str]) -> Report:
    store.delete_tree(folder)
    return Report()


def read_receipt(plan: Plan, folder: str, shard: ShardId) -> Receipt:
    key = f"{folder}/{shard[0]}.{shard[1]}"
    head, tiles, regions = unseal_parts(plan.job.store.get(key), key)
    checks, cpu = json.loads(head)
    return Receipt(checks, cpu, decode_table("tiles", tiles), decode_table("regions", regions))


def write_receipt(plan: Plan, folder: str, shard: ShardId, coded: CodedShard, cpu: int) -> None:
    parts = [json.dumps([coded.checks, cpu]).encode(), encode_table(coded.tiles), encode_table(coded.regions)]
    plan.job.store.put(f"{folder}/{shard[0]}.{shard[1]}", seal_parts(parts), durable=False)


def _pending(plan: Plan, shards: Sequence[ShardId], report: Report) -> list[ShardId]:
    """The shards that are not done. A receipt counts only if the shard beside it is the one that it describes."""
    folder, pending = plan.folder, []
    for shard in shards:
        array = plan.record.arrays[shard[0]]
        with contextlib.suppress(CorruptError):
            checks = read_receipt(plan, folder, shard).checks
            data = plan.job.store.get(plan.record.shard_key(array, shard[1]))
            if None not in split_shard(data, checks) and data.endswith(array.grid.index(shard[1], checks[::2])):
                report.counts.update(resumed_shards=1, files_bytes=shard_share(plan.record, shard, plan.size))
                report.counts["stored_bytes"] += len(data)
                continue
        pending.append(shard)
    return pending


def shard_tasks(plan: Plan, source: Source, without: Collection[ShardId] = ()) -> list[Task[Any, Report]]:
    """Tasks that read their own windows where that is cheap, and tasks that decode for others where it is not."""
    plan.job.store.put(f"{plan.folder}/record", seal(dump_records([plan.record])), durable=False)
    direct: list[ShardId] = []
    spooling: list[Task[Any, Report]] = []
    for index, array in enumerate(plan.record.arrays):
        shards = [(index, number) for number in array.grid.shards]
        across = math.prod(array.grid.shard_counts[1:])  # shards that share one stretch of the first axis
        if len(shards) > 1 and not source.random_access:
            spooling.append(Task(partial(_spool, plan), [shards]))
        elif across > 1 and getattr(source, "whole_frames", False):
            groups = (shards[start : start + across] for start in range(0, len(shards), across))
            needed = filter(None, ([shard for shard in group if shard not in without] for group in groups))
            spooling += [Task(partial(_spool, plan.part(group)), [group]) for group in needed]
        else:
            direct += [shard for shard in shards if shard not in without]
    batches = shard_batches(plan.record, direct)
    return [*spooling, *(Task(partial(_code_shards, plan.part(batch), False), batch) for batch in batches)]


@contextlib.contextmanager
def _for_the_last_step(report: Report) -> Iterator[None]:
    try:
        yield
    except (Damaged, NotCodable, SourceError) as error:
        report.error = error


def _code_shards(plan: Plan, spooled: bool, shards: Sequence[ShardId]) -> Report:
    job, report, folder = plan.job, Report(), plan.folder
    pending = _pending(plan, shards, report)
    if pending and plan.record.format:
        warm_up(job.settings)
    with _for_the_last_step(report):
        for shard, samples, started in _unspool(plan, pending) if spooled else _read(plan, pending):
            coded = code_shard(plan.record, shard, samples, job.settings)
            require_lock(job.store, job.run)
            write_shard(job, plan.record, shard, coded.payloads)
            write_receipt(plan, folder, shard, coded, cpu_microseconds() - started)
            report.counts["files_bytes"] += shard_share(plan.record, shard, plan.size)
            report.counts["stored_bytes"] += sum(map(len, coded.payloads))
    if spooled:
        job.store.delete(key for shard in shards for key, _ in _pieces(plan, folder, shard))
    return report


Windows = Iterator[tuple[ShardId, NDArray[Any], int]]  # with the CPU time at which reading began


def _read(plan: Plan, shards: Sequence[ShardId]) -> Windows:
    if not shards:
        return
    started = cpu_microseconds()
    with plan.opened() as source, reading():
        # A batch is a few seconds of coding, so its samples are few; reading them first shows any change at once.
        held = [source.read(index, plan.record.arrays[index].grid.shard_window(number)) for index, number in shards]
    for shard, samples in zip(shards, held, strict=True):
        yield shard, samples, started
        started = cpu_microseconds()


def _band_length(plan: Plan, index: int) -> int:
    array = plan.record.arrays[index]
    return max(min(BAND_BYTES // (math.prod(array.shape[1:]) * array.type.itemsize), array.shard[0]), 1)


def _pieces(plan: Plan, folder: str, shard: ShardId) -> list[tuple[str, slice]]:
    """A shard's spooled pieces, one for each band that crosses it: their keys, and their spans of the first axis."""
    first, length = plan.record.arrays[shard[0]].grid.shard_window(shard[1])[0], _band_length(plan, shard[0])
    edges = [first.start, *range((first.start // length + 1) * length, first.stop, length), first.stop]
    return [
        (f"{folder}/{shard[0]}.{shard[1]}.{start}", slice(start, stop)) for start, stop in itertools.pairwise(edges)
    ]


def _spool(plan: Plan, groups: Sequence[Sequence[ShardId]]) -> Report:
    report = Report()
    with _for_the_last_step(report):
        for group in groups:
            if pending := _pending(plan, group, report):
                _spool_shards(plan, pending)
                code = partial(_code_shards, replace(plan, bundle=None), True)
                report.soon += [Task(code, batch) for batch in shard_batches(plan.record, pending)]
    return report


def _spool_shards(plan: Plan, shards: Sequence[ShardId]) -> None:
    index, folder = shards[0][0], plan.folder
    array, length = plan.record.arrays[index], _band_length(plan, index)
    wanted: dict[int, list[tuple[str, slice, tuple[slice, ...]]]] = {}  # by band
    for shard in shards:
        for key, span in _pieces(plan, folder, shard):
            wanted.setdefault(span.start // length, []).append((key, span, array.grid.shard_window(shard[1])[1:]))

    def write(band: NDArray[Any], start: int) -> None:
        require_lock(plan.job.store, plan.job.run)
        for key, span, rest in wanted[start // length]:
            piece = np.ascontiguousarray(band[slice(span.start - start, span.stop - start), *rest], array.type)
            plan.job.store.put(key, seal(bytes(imagecodecs.zstd_encode(piece.tobytes(), level=1))), durable=False)

    with plan.opened() as source, reading():
        if source.random_access:
            for (_, span, _), *_ in wanted.values():
                write(source.read(index, (span, *whole(array.shape[1:]))), span.start)
        else:
            for number, band in enumerate(source.bands(index, length)):
                if number in wanted:
                    write(band, number * length)


def _unspool(plan: Plan, shards: Sequence[ShardId]) -> Windows:
    folder = plan.folder
    for shard in shards:
        started, array = cpu_microseconds(), plan.record.arrays[shard[0]]
        data = b"".join(unzstd(unseal(plan.job.store.get(key), key)) for key, _ in _pieces(plan, folder, shard))
        yield shard, np.frombuffer(data, array.type).reshape(extent(array.grid.shard_window(shard[1]))), started
