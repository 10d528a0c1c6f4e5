"""Numbered frames and zarr arrays: one array in the archive, with a record for each file that is a window of it."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from jirei.datasets import Damaged, NotCodable
from jirei.datasets.formats.bundles import Bundle
from jirei.datasets.formats.bundles.grid import Grid
from jirei.pipeline.archive.catalogue import Catalogue
from jirei.pipeline.archive.contents import Contents, digest_of
from jirei.pipeline.archive.costs import Costs, stored_bytes, table
from jirei.pipeline.archive.names import bundle_path
from jirei.pipeline.archive.records import Record, StoredArray, View
from jirei.pipeline.archive.store import each
from jirei.pipeline.archive.zarr_metadata import publish
from jirei.pipeline.ingest.changes import find_changes
from jirei.pipeline.ingest.checkpoints import Plan, clearing, gather
from jirei.pipeline.ingest.coding import plan_record
from jirei.pipeline.ingest.commit import Commit, KeptAsBytes
from jirei.pipeline.ingest.incremental import is_outdated, require_free_name
from jirei.pipeline.ingest.job import Job
from jirei.pipeline.ingest.safeguards import BitRot, require_no_bit_rot, require_same_origin
from jirei.pipeline.ingest.shard_reuse import reuse_tasks, unchanged_shards
from jirei.pipeline.ingest.splitting import shard_tasks
from jirei.pipeline.planning.sources import SourceError, has_same_content, reading, record_of, require_unchanged
from jirei.pipeline.runtime.reports import Fork, Joined, Report, TaskError

MEMBER_RECIPE = 1024  # bytes kept in the record: members have much the same, which a page compresses away

log = logging.getLogger("jirei")


def members_in(catalogue: Catalogue, bundle: Record) -> list[Record]:
    """The files whose samples lie in a bundle."""
    records = filter(None, map(catalogue.get, bundle.members))
    return [record for record in records if record.view and record.view.bundle == bundle.path]


def plan_bundle(job: Job, bundle: Bundle, _: Sequence[str]) -> Report:
    """Plan to code the bundle if it is new or changed. Otherwise, or if it cannot be, its members are plain files."""
    try:
        with reading():
            source = bundle.open(job.tree.open)
        assert isinstance(bundle, Grid)
        members = each(lambda path: record_of(job.tree.entry(path)), bundle.members, job.tree.fs is not None)
        catalogue = job.snapshot.catalogue
        seen = Record(bundle_path(bundle.name), "bundle", digest=digest_of(bundle.description().encode()))
        old = catalogue.get(seen.path)
        if _is_current(job, bundle, seen, old, members):
            publish(job.store, filter(None, [old]))
            return find_changes(replace(job, sound_bundles=(seen.path,)), {}, bundle.members)
        _require_free_names(job, bundle, old, members)
        # The stamp names the members' state, so that shards are resumed only from the very same files.
        state = int(digest_of(repr([member[:6] for member in members]).encode())[:15], 16)
        record = plan_record(job, seen._replace(stamp=state), old, source, bundle.cell)
        plan = Plan(job, record, sum(member.size for member in members), bundle)
        reused = unchanged_shards(plan, old, members) if old else {}
    except (Damaged, NotCodable, SourceError, OSError) as why:
        return _one_by_one(job, bundle, why)
    report, tasks = Report(), [*reuse_tasks(plan, reused), *shard_tasks(plan, source, without=reused)]
    report.count("found", plan.size, len(members))
    report.forks.append(Fork(bundle.name, tasks, partial(_finish, plan, members)))
    return report


def _is_current(job: Job, bundle: Grid, seen: Record, old: Record | None, members: Sequence[Record]) -> bool:
    catalogue = job.snapshot.catalogue
    if old and (old.digest != seen.digest or tuple(old.members) != bundle.members or is_outdated(job, old)):
        return False
    if not old and (job.recode or not members):
        return False
    for member in members:
        record = catalogue.get(member.path)
        if record is None or (record.view and not old) or not has_same_content(job.tree, record, member):
            return False
    if old and job.scrub and (faults := Contents(catalogue).faults(old)):
        log.warning("%s: %s; repairing it from the source", bundle.name, faults[0])
        return False
    return True


def _require_free_names(job: Job, bundle: Grid, old: Record | None, members: Sequence[Record]) -> None:
    catalogue, folders = job.snapshot.catalogue, set[str]()
    for member in members:
        if member.kind != "file":
            raise SourceError(f"{member.path} is not a file")
        require_free_name(catalogue, member, was := catalogue.get(member.path), folders)
        require_same_origin(job, was, member)
    require_free_name(catalogue, Record(bundle_path(bundle.name), "bundle"), old, folders)
    if (namesake := catalogue.get(bundle.name)) and namesake.kind == "file":
        raise SourceError("the archive has a file of this name")
    if old and (gone := {record.path for record in members_in(catalogue, old)} - set(bundle.members)):
        raise SourceError(f"it holds files that the source no longer has, such as {min(gone)}, and stays until --prune")


def _one_by_one(job: Job, bundle: Bundle, why: Exception, found: bool = False) -> Report:
    report = find_changes(replace(job, bundle_damage=str(why)) if isinstance(why, Damaged) else job, {}, bundle.members)
    if found:
        del report.counts["found"], report.counts["found_bytes"]
    if report.later or isinstance(why, BitRot):
        if isinstance(why, Damaged | BitRot):
            report.fail(bundle.name, f"{why}; its files are archived one by one")
        else:
            report.notes.append(
                KeptAsBytes(bundle.name, f"its files are archived one by one: {why}", True, counted=False)
            )
    return report


def _finish(plan: Plan, members: Sequence[Record], endings: Sequence[Joined]) -> Report:
    assert plan.bundle
    try:
        return _commit(plan, members, endings[0])
    except (Damaged, NotCodable, SourceError, TaskError, OSError) as why:
        return _one_by_one(plan.job, plan.bundle, why, found=True)


def _commit(plan: Plan, members: Sequence[Record], ending: Joined) -> Report:
    job, bundle, report = plan.job, plan.bundle, Report()
    assert bundle
    if ending.error is not None:
        raise ending.error
    record, cpu, tiles, regions = gather(plan)
    source, array, commit = bundle.open(job.tree.open), record.arrays[0], Commit(job, report)

    def describe_member(number: int) -> tuple[Record, bytes]:
        seen = members[number]
        with reading(), job.tree.open(seen.path) as file:
            part, digest = source.member(number), digest_of(file)
        require_unchanged(job.tree, seen)
        require_no_bit_rot(job.snapshot.catalogue.get(seen.path), seen._replace(digest=digest))
        axes = array.axes[len(array.shape) - len(part.shape) :]
        arrays = (StoredArray("", part.shape, array.dtype, axes),)
        view = View(record.path, tuple(cut.start for cut in part.window), tuple(cut.stop for cut in part.window))
        known = {"digest": digest, "format": part.format, "same_bytes": part.same_bytes, "arrays": arrays, "view": view}
        return seen._replace(**known, profile=record.profile, prior=record.prior), part.recipe  # type: ignore[arg-type]

    described = each(describe_member, range(len(members)), job.tree.fs is not None)
    stored, samples = stored_bytes(record), sum(member.samples for member, _ in described)
    for member, recipe in described:
        cpu_share, share = (total * member.samples // samples for total in (cpu, stored))
        commit.add(
            commit.with_recipe(member, recipe, MEMBER_RECIPE), cpu_share, table("tiles"), table("regions"), share
        )
    commit.note(record._replace(members=bundle.members, stamp=0), Costs(stored, cpu, tiles, regions))
    commit.close()
    report.soon.append(clearing(plan))
    return report
