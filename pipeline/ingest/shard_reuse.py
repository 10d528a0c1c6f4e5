"""A bundle that has grown or changed in part keeps the shards that the change does not touch."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from jirei.codec import CorruptError
from jirei.pipeline.archive.catalogue import CostReader
from jirei.pipeline.archive.contents import Contents, split_shard
from jirei.pipeline.archive.costs import Costs, stacked, table
from jirei.pipeline.archive.grid import extent, ravel
from jirei.pipeline.archive.lease import require_lock
from jirei.pipeline.archive.records import Record
from jirei.pipeline.ingest.checkpoints import Plan, write_checkpoint
from jirei.pipeline.ingest.coding import CodedShard, write_shard
from jirei.pipeline.planning.effort import ShardId, shard_share
from jirei.pipeline.planning.sources import has_same_content, reading
from jirei.pipeline.runtime.reports import Report
from jirei.pipeline.runtime.tasks import Task

SHARDS_PER_TASK = 64


def unchanged_shards(plan: Plan, old: Record, members: Sequence[Record]) -> dict[ShardId, int]:
    """The shards that the old version already has, whole and of the very same files, with their numbers there."""
    job, bundle, new = plan.job, plan.bundle, plan.record
    assert bundle

    def coding(record: Record) -> tuple[object, ...]:
        array = record.arrays[0]
        return record.profile, record.prior, array.dtype, array.axes, array.tile, array.shard

    if coding(old) != coding(new):
        return {}
    contents, source, same = Contents(job.snapshot.catalogue), bundle.open(job.tree.open), set()
    for number, (place, seen) in enumerate(zip(bundle.files, members, strict=True)):
        was = contents.catalogue.get(seen.path)
        stayed = was and was.view and (was.view.bundle, was.view.window) == (old.path, bundle.window(place))
        if was and stayed and has_same_content(job.tree, was, seen) and not contents.faults(was):
            with reading():
                part = source.member(number)
            # The recipe says how the bytes are read as samples, which may have changed though the bytes have not.
            if (part.format, part.recipe) == (was.format, contents.recipe(was)):
                same.add(place)
    grid, old_grid, found = new.arrays[0].grid, old.arrays[0].grid, {}
    for number in grid.shards:
        window = grid.shard_window(number)
        places = set(bundle.places(window))
        spans = (-(-cut.stop // side) - cut.start // side for cut, side in zip(window, bundle.cell, strict=True))
        if places <= same and len(places) == math.prod(spans):
            before = old_grid.shard_of(grid.tiles_of(number)[0])
            if old_grid.shard_window(before) == window:
                found[0, number] = before
    return found


def reuse_tasks(plan: Plan, shards: Mapping[ShardId, int]) -> list[Task[tuple[ShardId, int], Report]]:
    pairs, reuse = list(shards.items()), partial(_reuse, replace(plan, bundle=None))
    return [Task(reuse, pairs[start : start + SHARDS_PER_TASK]) for start in range(0, len(pairs), SHARDS_PER_TASK)]


def _reuse(plan: Plan, pairs: Sequence[tuple[ShardId, int]]) -> Report:
    """Copy shards to the new version's keys, with the records of what they cost."""
    job, record, report, folder = plan.job, plan.record, Report(), plan.folder
    catalogue = job.snapshot.catalogue
    versions = [(catalogue.record(index, row), index, row) for index, row in catalogue.locate(record.path)]
    old, costs = versions[0][0], CostReader(catalogue, strict=False).costs(versions)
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
        require_lock(job.store, job.run)
        write_shard(job, record, shard, payloads)
        write_checkpoint(plan, folder, shard, coded, sum(tile[4] for tile in tiles))
        report.counts.update(files_bytes=shard_share(record, shard, plan.size), stored_bytes=sum(map(len, payloads)))
    return report


def _rows_by_tile(costs: Costs) -> dict[int, tuple[int, slice]]:
    """Each tile's CPU time, and the span of its regions."""
    stops = np.cumsum(costs.tiles[:, -1]).tolist()
    rows = zip(costs.tiles.tolist(), stops, strict=True)
    return {number: (cpu, slice(stop - count, stop)) for (_, number, _, _, cpu, count), stop in rows}
