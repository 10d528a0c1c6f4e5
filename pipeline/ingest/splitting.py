"""A big file or a bundle, as tasks of a few shards each."""

import contextlib
import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from jirei.datasets import Damaged, NotCodable, Source
from jirei.datasets.tree.remote import ReadFailed
from jirei.pipeline.archive.coding.payloads import load_kernels
from jirei.pipeline.ingest.checkpoints import Plan, pending_shards, store_shard
from jirei.pipeline.ingest.coding import code_shard, cpu_microseconds
from jirei.pipeline.ingest.spooling import Windows, discard, spool, unspool
from jirei.pipeline.planning.effort import ShardId, shard_batches, shard_share
from jirei.pipeline.planning.sources import SourceError, reading
from jirei.pipeline.runtime.reports import Report
from jirei.pipeline.runtime.tasks import Task


def shard_tasks(plan: Plan, source: Source, without: Collection[ShardId] = ()) -> list[Task[Any, Report]]:
    """Tasks that read their own windows where that is cheap, and tasks that decode for others where it is not."""
    direct: list[ShardId] = []
    spooling: list[Task[Any, Report]] = []
    for index, array in enumerate(plan.record.arrays):
        shards = [(index, number) for number in array.grid.shards]
        across = math.prod(array.grid.shard_counts[1:])  # shards that share one stretch of the first axis
        if len(shards) > 1 and not source.random_access:
            spooling.append(Task(partial(_spool, plan), [shards]))
        elif across > 1 and source.whole_frames:
            groups = (shards[start : start + across] for start in range(0, len(shards), across))
            needed = filter(None, ([shard for shard in group if shard not in without] for group in groups))
            spooling += [Task(partial(_spool, plan.part(group)), [group]) for group in needed]
        else:
            direct += [shard for shard in shards if shard not in without]
    batches = shard_batches(plan.record, direct)
    return [*spooling, *(Task(partial(_code_shards, plan.part(batch), False), batch) for batch in batches)]


@contextlib.contextmanager
def for_the_last_step(report: Report) -> Iterator[None]:
    try:
        yield
    except (Damaged, NotCodable, SourceError, ReadFailed) as error:
        report.error = error


def _code_shards(plan: Plan, spooled: bool, shards: Sequence[ShardId]) -> Report:
    job, report, folder = plan.job, Report(), plan.folder
    pending = pending_shards(plan, shards, report)
    if pending:
        load_kernels(plan.record.arrays, job.settings)
    with for_the_last_step(report):
        for shard, samples, started in unspool(plan, pending) if spooled else _read(plan, pending):
            coded = code_shard(plan.record, shard, samples, job.settings)
            store_shard(plan, folder, shard, coded, cpu_microseconds() - started)
            report.counts["files_bytes"] += shard_share(plan.record, shard, plan.size)
            report.counts["stored_bytes"] += sum(map(len, coded.payloads))
    if spooled:
        discard(plan, shards)
    return report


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


def _spool(plan: Plan, groups: Sequence[Sequence[ShardId]]) -> Report:
    report = Report()
    with for_the_last_step(report):
        for group in groups:
            if pending := pending_shards(plan, group, report):
                spool(plan, pending)
                code = partial(_code_shards, replace(plan, bundle=None), True)
                report.soon += [Task(code, batch) for batch in shard_batches(plan.record, pending)]
    return report
