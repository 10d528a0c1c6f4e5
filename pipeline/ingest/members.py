"""The tasks that make each member's recipe, and see that it rebuilds the member, while the bundle is coded."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from jirei.datasets import NotCodable
from jirei.datasets.formats.bundles.grid import Place
from jirei.datasets.formats.exactness import require_same_bytes
from jirei.pipeline.archive.layout.records import Record, StoredArray, View
from jirei.pipeline.archive.reading.contents import digest_of
from jirei.pipeline.archive.storage.store import each
from jirei.pipeline.ingest.checkpoints import Plan
from jirei.pipeline.ingest.coding import NOT_EXACT
from jirei.pipeline.ingest.safeguards import require_no_bit_rot
from jirei.pipeline.ingest.splitting import for_the_last_step
from jirei.pipeline.planning.effort import TASK_EFFORT, batches, effort_of
from jirei.pipeline.planning.sources import reading, require_unchanged
from jirei.pipeline.runtime.reports import Report
from jirei.pipeline.runtime.tasks import Task

Member = tuple[Place, Record]


def member_tasks(plan: Plan, members: Sequence[Record]) -> list[Task[Any, Report]]:
    """Each one's results are records with their recipes."""
    bundle = plan.bundle
    assert bundle
    weighed = ((member, effort_of(0, 4 * member[1].size, "")) for member in zip(bundle.files, members, strict=True))
    tasks: list[Task[Any, Report]] = []
    for batch in batches(weighed, TASK_EFFORT):
        part = replace(plan, bundle=replace(bundle, files={place: seen.path for place, seen in batch}))
        tasks.append(Task(partial(_describe_all, part), batch))
    return tasks


def _describe_all(plan: Plan, members: Sequence[Member]) -> Report:
    with for_the_last_step(report := Report()):
        report.results = each(partial(_describe, plan), members, plan.job.tree.fs is not None)
    return report


def _describe(plan: Plan, member: Member) -> tuple[Record, bytes]:
    (place, seen), job, bundle, array = member, plan.job, plan.bundle, plan.record.arrays[0]
    assert bundle
    try:
        with job.tree.open(seen.path) as file, reading():
            part, seen = bundle.part(job.tree.open, place), seen._replace(digest=digest_of(file))
            if part.same_bytes:
                samples = bundle.read(job.tree.open, part.window).reshape(part.shape)
                require_same_bytes(part.format, part.recipe, [samples], file)
            elif job.exact:
                raise NotCodable(NOT_EXACT)
    finally:
        require_unchanged(job.tree, seen)
    require_no_bit_rot(job.snapshot.catalogue.get(seen.path), seen)
    axes = array.axes[len(array.shape) - len(part.shape) :]
    starts, stops = zip(*((cut.start, cut.stop) for cut in part.window), strict=True)
    return seen._replace(
        format=part.format,
        same_bytes=part.same_bytes,
        profile=plan.record.profile,
        prior=plan.record.prior,
        arrays=(StoredArray("", part.shape, array.dtype, axes, attributes=part.attrs or None),),
        view=View(plan.record.path, starts, stops, job.run),
    ), part.recipe
