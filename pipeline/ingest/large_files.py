"""The first and the last step for a file that is spread over tasks."""

import contextlib
from collections.abc import Sequence
from functools import partial

from jirei.codec import CorruptError
from jirei.datasets import Damaged, NotCodable
from jirei.datasets.formats.exactness import require_same_bytes
from jirei.datasets.samples.columns import RawBytes
from jirei.datasets.samples.windows import SourceArray
from jirei.pipeline.archive.layout.records import Record
from jirei.pipeline.archive.reading.contents import Contents, digest_of
from jirei.pipeline.archive.storage.framing import add_checksum, from_blob, strip_checksum, to_blob
from jirei.pipeline.ingest.checkpoints import Plan, Unfinished, clearing, gather
from jirei.pipeline.ingest.coding import LARGER, kept_as_bytes, plan_record
from jirei.pipeline.ingest.commit import Commit
from jirei.pipeline.ingest.duplicates import find_twin, take_as_duplicate
from jirei.pipeline.ingest.job import Job
from jirei.pipeline.ingest.safeguards import require_no_damage
from jirei.pipeline.ingest.splitting import for_the_last_step, shard_tasks
from jirei.pipeline.planning.sources import SourceError, open_file, reading, record_of, require_unchanged
from jirei.pipeline.runtime.reports import Fork, Joined, Report
from jirei.pipeline.runtime.tasks import Task


def split_files(job: Job, paths: Sequence[str]) -> Report:
    report = Report()
    for path in paths:
        with report.blaming(path):
            seen, old = record_of(job.tree.entry(path)), job.snapshot.catalogue.get(path)
            with job.tree.open(path) as file:
                seen = seen._replace(digest=digest_of(file))
            require_unchanged(job.tree, seen)
            commit, twin = Commit(job, report), find_twin(job, Contents(job.snapshot.catalogue), seen)
            if take_as_duplicate(job, commit, seen, old, twin):
                commit.close()
                continue
            try:
                report.forks.append(_fork_samples(job, seen))
            except (Damaged, NotCodable) as why:
                report.forks.append(_fork_bytes(job, kept_as_bytes(seen, why)))
    return report


def _fork_samples(job: Job, seen: Record) -> Fork:
    with job.tree.open(seen.path) as file, reading(), open_file(job.tree, seen.path, file) as source:
        plan = Plan(job, plan_record(job, seen, job.snapshot.catalogue.get(seen.path), source), seen.size)
        tasks = [Task(partial(_make_recipe, plan), [seen.path]), *shard_tasks(plan, source)]
        return Fork(seen.path, tasks, partial(_finish, plan))


def _make_recipe(plan: Plan, _: Sequence[str]) -> Report:
    """It is kept only once it is seen to rebuild the file. That takes a while, so it runs beside the coding."""
    report, record = Report(), plan.record
    with contextlib.suppress(CorruptError):
        _recipe(plan)
        return report
    with for_the_last_step(report):
        with plan.opened() as source, plan.job.tree.open(record.path) as original, reading():
            recipe = source.recipe()
            if record.same_bytes:
                arrays = [SourceArray(source, index, array.tile) for index, array in enumerate(record.arrays)]
                require_same_bytes(record.format, recipe, arrays, original)
        plan.job.lease.put(f"{plan.folder}/recipe", add_checksum(to_blob(recipe)))
    return report


def _fork_bytes(job: Job, seen: Record) -> Fork:
    with job.tree.open(seen.path) as file:
        require_no_damage(job, old := job.snapshot.catalogue.get(seen.path), seen)
        source = RawBytes(file, seen.size)
        plan = Plan(job, plan_record(job, seen, old, source), seen.size)
        return Fork(seen.path, shard_tasks(plan, source), partial(_finish, plan))


def _recipe(plan: Plan) -> bytes:
    """As `to_blob` made it."""
    key = f"{plan.folder}/recipe"
    return strip_checksum(plan.job.store.get(key), key)


def _finish(plan: Plan, endings: Sequence[Joined]) -> Report:
    job, path, report = plan.job, plan.record.path, Report()
    with report.blaming(path):
        try:
            _commit(plan, endings[0], report)
            report.soon.append(clearing(plan))
        except (Damaged, NotCodable) as why:
            if not plan.record.format:
                raise
            report.counts["abandoned"] += 1
            report.forks.append(_fork_bytes(job, kept_as_bytes(plan.record.as_seen(), why)))
        except Exception as error:
            if not isinstance(error, SourceError):
                report.notes.append(Unfinished(plan.folder))
            raise
    return report


def _commit(plan: Plan, ending: Joined, report: Report) -> None:
    job, seen = plan.job, plan.record
    require_unchanged(job.tree, seen)
    if ending.error is not None:
        raise ending.error
    commit = Commit(job, report)
    record, cpu, tiles, regions = gather(plan, commit)
    recipe = _recipe(plan) if record.format else b""
    payloads = sum(sum(checks[::2]) for array in record.arrays for checks in array.shards)
    if record.format and payloads + len(recipe) > record.size and not job.force_coding:
        raise NotCodable(LARGER)
    commit.add(commit.with_recipe(record, from_blob(recipe)), cpu, tiles, regions)
    commit.close()
