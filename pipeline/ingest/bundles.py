"""Numbered frames and zarr arrays: one array in the archive, with a record for each file that is a window of it."""

import json
import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from jirei.datasets import Damaged, NotCodable
from jirei.datasets.formats.bundles import Bundle
from jirei.datasets.formats.bundles.grid import Grid
from jirei.datasets.tree.remote import ReadFailed
from jirei.pipeline.archive.layout.costs import Costs, stored_bytes, table
from jirei.pipeline.archive.layout.records import SHORT_DIGEST, Record
from jirei.pipeline.archive.layout.zarr_metadata import publish
from jirei.pipeline.archive.reading.contents import Contents, digest_of
from jirei.pipeline.archive.storage.names import bundle_path
from jirei.pipeline.archive.storage.store import each
from jirei.pipeline.ingest.changes import find_changes
from jirei.pipeline.ingest.checkpoints import Plan, Unfinished, clearing, gather
from jirei.pipeline.ingest.coding import plan_record
from jirei.pipeline.ingest.commit import Commit, KeptAsBytes
from jirei.pipeline.ingest.incremental import is_recoded, members_in, require_free_name
from jirei.pipeline.ingest.job import Job
from jirei.pipeline.ingest.members import member_tasks
from jirei.pipeline.ingest.safeguards import BitRot, require_same_origin
from jirei.pipeline.ingest.scrubbing import mend
from jirei.pipeline.ingest.shard_reuse import shared_shards
from jirei.pipeline.ingest.splitting import shard_tasks
from jirei.pipeline.planning.sources import SourceError, has_same_content, reading, record_of
from jirei.pipeline.runtime.reports import Fork, Joined, Report, TaskError

MEMBER_RECIPE = 1024  # bytes kept in the record: members have much the same, which a page compresses away

log = logging.getLogger("jirei")


def plan_bundle(bundle: Bundle, job: Job, _: Sequence[str]) -> Report:
    """Plan to code the bundle if it is new or changed. Otherwise, or if it cannot be, its members are plain files."""
    try:
        with reading():
            source = bundle.open(job.tree.open)
        assert isinstance(bundle, Grid)
        members = each(lambda path: record_of(job.tree.entry(path)), bundle.members, job.tree.fs is not None)
        catalogue = job.snapshot.catalogue
        seen = Record(
            bundle_path(bundle.name), "bundle", digest=digest_of(bundle.description().encode())[:SHORT_DIGEST]
        )
        old = found if (found := catalogue.get(seen.path)) and found.kind == "bundle" else None
        if _is_current(job, bundle, seen, old, members):
            publish(job.lease, filter(None, [old]))
            return find_changes(replace(job, sound_bundles=(seen.path,)), {}, bundle.members)
        _require_free_names(job, bundle, old, members)
        # The stamp names the members' state, so that shards are resumed only from the very same files.
        state = int(digest_of(repr([member[:6] for member in members]).encode())[:15], 16)
        record = plan_record(job, seen._replace(stamp=state), old, source, bundle.cell)
        plan = Plan(job, record, sum(member.size for member in members), bundle)
        links, shared = shared_shards(plan, members)
    except ReadFailed as why:
        return _left_out(bundle, why)
    except (Damaged, NotCodable, SourceError, OSError) as why:
        return _one_by_one(job, bundle, why)
    report, tasks = Report(), [*member_tasks(plan, members), *links, *shard_tasks(plan, source, without=shared)]
    report.count("found", plan.size, len(members))
    report.forks.append(Fork(bundle.name, tasks, partial(_finish, plan)))
    return report


def _is_current(job: Job, bundle: Grid, seen: Record, old: Record | None, members: Sequence[Record]) -> bool:
    catalogue = job.snapshot.catalogue
    if old and (not old.has_digest(seen.digest) or tuple(old.members) != bundle.members or is_recoded(job, old)):
        return False
    if old and old.arrays[0].fill_value != bundle.fill_value:  # format 1 kept none
        return False
    if not old and (job.recode or not members):
        return False
    for member in members:
        record = catalogue.get(member.path)
        if record is None or (record.view and not old) or not has_same_content(job.tree, record, member):
            return False
        if job.exact and not record.same_bytes:
            return False
    if old and job.scrub and (damage := Contents(catalogue).damage(old)):
        log.warning("%s: %s; repairing it", bundle.name, damage[0].cause)
        return mend(job, old, damage)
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


def _left_out(bundle: Bundle, why: ReadFailed) -> Report:
    """If its files were archived one by one, later runs would find them unchanged, and never make the array."""
    report = Report()
    report.fail(bundle.name, why)
    return report


def _one_by_one(job: Job, bundle: Bundle, why: Exception, found: bool = False) -> Report:
    report = find_changes(replace(job, bundle_damage=str(why)) if isinstance(why, Damaged) else job, {}, bundle.members)
    if found:
        del report.counts["found"], report.counts["found_bytes"]
        report.counts["abandoned"] += 1
    if report.notes or isinstance(why, BitRot):
        if isinstance(why, Damaged | BitRot):
            report.fail(bundle.name, f"{why}; its files are archived one by one")
        else:
            report.notes.append(
                KeptAsBytes(bundle.name, f"its files are archived one by one: {why}", True, counted=False)
            )
    return report


def _finish(plan: Plan, endings: Sequence[Joined]) -> Report:
    assert plan.bundle
    try:
        return _commit(plan, endings[0])
    except ReadFailed as why:
        return replace(_left_out(plan.bundle, why), notes=[Unfinished(plan.folder)])
    except (Damaged, NotCodable, SourceError, TaskError, OSError) as why:
        return _one_by_one(plan.job, plan.bundle, why, found=True)


def _commit(plan: Plan, ending: Joined) -> Report:
    job, bundle, report = plan.job, plan.bundle, Report()
    assert bundle
    if ending.error is not None:
        raise ending.error
    record, cpu, tiles, regions = gather(plan, commit := Commit(job, report))
    described = sorted(ending.results, key=lambda found: found[0].path)
    stored, samples = stored_bytes(record), sum(member.samples for member, _ in described)
    for member, recipe in described:
        cpu_share, share = (total * member.samples // samples for total in (cpu, stored))
        commit.add(
            commit.with_recipe(member, recipe, MEMBER_RECIPE), cpu_share, table("tiles"), table("regions"), share
        )
    content = digest_of(repr([(member.path, member.digest) for member, _ in described]).encode())
    digest = record.digest + content[SHORT_DIGEST:]  # of its description, and then of its files
    commit.note(record._replace(members=bundle.members, stamp=0, digest=digest), Costs(stored, cpu, tiles, regions))
    commit.close()
    report.soon.append(clearing(plan))
    return report


def note_groups(job: Job, groups: Mapping[str, dict[str, Any]], _: Sequence[str]) -> Report:
    """Record the attributes of a zarr store's groups, given by folder."""
    catalogue, report = job.snapshot.catalogue, Report()
    commit, unchanged = Commit(job, report), []
    for folder, attributes in groups.items():
        old, namesake = catalogue.get(bundle_path(folder)), catalogue.get(folder)
        if (old and old.kind != "group") or (namesake and namesake.kind == "file") or not (folder or attributes or old):
            continue
        if old and json.dumps(old.attributes or {}) == json.dumps(attributes):
            unchanged.append(old)
        else:
            commit.note(Record(bundle_path(folder), "group", attributes=attributes), Costs())
    commit.close()
    publish(job.lease, unchanged)
    return report
