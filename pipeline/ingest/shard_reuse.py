"""A bundle that was renamed, or has grown or changed in part, shares the shards that an archived one has."""

import contextlib
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from jirei.codec import CorruptError
from jirei.pipeline.archive.history.catalogue import CostReader
from jirei.pipeline.archive.layout.costs import Costs, stacked, table
from jirei.pipeline.archive.layout.grid import extent, ravel
from jirei.pipeline.archive.layout.records import LOST_TILE, Record
from jirei.pipeline.archive.layout.shards import split_shard
from jirei.pipeline.archive.layout.versions import RecordKey
from jirei.pipeline.archive.reading.contents import Contents, digest_of
from jirei.pipeline.ingest.checkpoints import Plan, store_shard
from jirei.pipeline.ingest.coding import CodedShard
from jirei.pipeline.ingest.job import Job
from jirei.pipeline.planning.effort import ShardId, shard_share
from jirei.pipeline.planning.sources import looks_same, reading
from jirei.pipeline.runtime.reports import Report
from jirei.pipeline.runtime.tasks import Task

SHARDS_PER_TASK = 64
MOST_DONORS = 8  # that are looked at


def _digest(job: Job, seen: Record) -> str:
    if (was := job.snapshot.catalogue.get(seen.path)) and looks_same(was, seen):
        return was.digest
    with job.tree.open(seen.path) as file:
        return digest_of(file)


def _coding(record: Record) -> tuple[object, ...]:
    array = record.arrays[0]
    return record.profile, record.prior, array.dtype, array.axes, array.tile, array.shard


def _donors(plan: Plan, members: Sequence[Record]) -> Iterator[Record | None]:
    """The bundle's last version, and others that hold one of its files."""
    catalogue = plan.job.snapshot.catalogue
    yield catalogue.get(plan.record.path)
    for member in members[len(members) // 2 :][:1] if catalogue.head.pages else ():
        views = filter(None, (twin.view for twin in catalogue.with_content(_digest(plan.job, member))))
        for path, run in itertools.islice(dict.fromkeys((view.bundle, view.run) for view in views), MOST_DONORS):
            yield catalogue.get(path, run)


def shared_shards(plan: Plan, members: Sequence[Record]) -> tuple[list[Task[Any, Report]], set[ShardId]]:
    """The shards that need no coding, after the tasks that link them."""
    tasks: list[Task[Any, Report]] = []
    shared: set[ShardId] = set()
    asked = set()
    for donor in _donors(plan, members):
        if donor and donor.kind == "bundle" and _coding(donor) == _coding(plan.record):
            if (key := RecordKey(donor.path, donor.run)) not in asked:
                asked.add(key)
                pairs = [pair for pair in _same_shards(plan, donor, members).items() if pair[0] not in shared]
                reuse = partial(_reuse, replace(plan, bundle=None), key)
                tasks += [Task(reuse, pairs[at : at + SHARDS_PER_TASK]) for at in range(0, len(pairs), SHARDS_PER_TASK)]
                shared.update(shard for shard, _ in pairs)
            if 2 * len(shared) >= len(plan.record.arrays[0].grid.shards):
                break
    return tasks, shared


def _same_shards(plan: Plan, donor: Record, members: Sequence[Record]) -> dict[ShardId, int]:
    """The shards that the donor has, whole and of the very same files, with their numbers there."""
    job, bundle = plan.job, plan.bundle
    assert bundle
    contents, source, same = Contents(job.snapshot.catalogue), bundle.open(job.tree.open), set()
    donated = filter(None, (contents.catalogue.get(path, donor.run) for path in donor.members))
    by_corner = {one.view.starts: one for one in donated if one.view and one.view.bundle == donor.path}
    for number, (place, seen) in enumerate(zip(bundle.files, members, strict=True)):
        was = by_corner.get(tuple(cut.start for cut in bundle.window(place)))
        fits = was and was.view and (was.size, was.view.window) == (seen.size, bundle.window(place))
        if was and fits and was.has_digest(_digest(job, seen)):
            with reading(), contextlib.suppress(CorruptError):
                # The recipe says how the bytes are read as samples, which may have changed though the bytes have not.
                # A PNG can be read in only one way, and its recipe is slow to make.
                if was.format == "png" or contents.recipe(was) == source.member(number).recipe:
                    same.add(place)
    grid, old, found = plan.record.arrays[0].grid, donor.arrays[0], {}
    # A chunk that has no file is all fill, and so is the same only if the donor had no file there either.
    has_same_gaps = len(same) == len(members) == len(donor.members) and donor.metadata == plan.record.metadata
    has_same_gaps &= old.fill_value == plan.record.arrays[0].fill_value and old.shape == grid.shape
    for number in grid.shards:
        window = grid.shard_window(number)
        places = set(bundle.places(window))
        spans = (-(-cut.stop // side) - cut.start // side for cut, side in zip(window, bundle.cell, strict=True))
        if has_same_gaps or (places <= same and len(places) == math.prod(spans)):
            before = old.grid.shard_of(grid.tiles_of(number)[0])
            is_whole = old.grid.shard_window(before) == window and LOST_TILE not in old.shards[before]
            if is_whole and not contents.shard_damage(donor, 0, before):
                found[0, number] = before
    return found


def _reuse(plan: Plan, donor: RecordKey, pairs: Sequence[tuple[ShardId, int]]) -> Report:
    """Give shards the new version's keys too, with the records of what they cost."""
    job, record, report, folder = plan.job, plan.record, Report(), plan.folder
    catalogue = job.snapshot.catalogue
    old = catalogue.get(*donor)
    assert old
    costs = CostReader(catalogue, strict=False).costs(catalogue.history(old.path), old)
    grid, old_array = record.arrays[0].grid, old.arrays[0]
    known = _rows_by_tile(costs)
    for shard, before in pairs:
        found = split_shard(job.store.get(key := old.shard_key(old_array, before)), old_array.shards[before])
        if len(payloads := list(filter(None, found))) < len(found):
            raise CorruptError(f"{key} is truncated or altered")
        tiles, regions = [], []
        for position, payload in zip(grid.tiles_of(shard[1]), payloads, strict=True):
            cpu, span = known.get(ravel(position, old_array.grid.tile_counts), (0, slice(0)))
            regions.append(costs.regions[span])
            samples = math.prod(extent(grid.tile_window(position)))
            tiles.append((0, ravel(position, grid.tile_counts), samples, len(payload), cpu, len(regions[-1])))
        coded = CodedShard(payloads, table("tiles", tiles), stacked("regions", regions))
        store_shard(plan, folder, shard, coded, sum(tile[4] for tile in tiles), twin=key)
        report.counts["files_bytes"] += shard_share(record, shard, plan.size)
    return report


def _rows_by_tile(costs: Costs) -> dict[int, tuple[int, slice]]:
    """Each tile's CPU time, and the span of its regions."""
    stops = np.cumsum(costs.tiles[:, -1]).tolist()
    rows = zip(costs.tiles.tolist(), stops, strict=True)
    return {number: (cpu, slice(stop - count, stop)) for (_, number, _, _, cpu, count), stop in rows}
