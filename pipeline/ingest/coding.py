"""Samples to payloads, and the records of what was coded. Batches of files and big files share all of this."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from jirei.codec import Settings, UnsupportedError
from jirei.codec.container.tiling import Shape
from jirei.codec.tile import check_supported
from jirei.datasets import Damaged, MissingExtra, NotCodable, Source
from jirei.datasets.source import Unrecognised
from jirei.pipeline.archive.coding.payloads import encode_payload
from jirei.pipeline.archive.layout.costs import Table, region_table, stacked, table
from jirei.pipeline.archive.layout.grid import ravel, within
from jirei.pipeline.archive.layout.records import METADATA_VERSION, Fault, Record
from jirei.pipeline.ingest.chunking import plan_array
from jirei.pipeline.ingest.job import Job
from jirei.pipeline.planning.effort import ShardId

NOT_EXACT = "only a library can compress it again, perhaps to other bytes, and --exact was given"
LARGER = "coding would make it larger"
FAULTS: dict[type[Exception], Fault] = {Damaged: "damaged", MissingExtra: "extra", Unrecognised: "unknown"}


@dataclass(frozen=True)
class CodedShard:
    payloads: Sequence[bytes]
    tiles: Table
    regions: Table


def cpu_microseconds() -> int:
    return time.thread_time_ns() // 1000


def cpu_since(started: int) -> int:
    """To about 2%, which is as exact as it repeats, and takes half the room."""
    spent = cpu_microseconds() - started
    return round(spent / (unit := 1 << max(spent.bit_length() - 6, 0))) * unit


def plan_record(job: Job, seen: Record, old: Record | None, source: Source, cell: Shape | None = None) -> Record:
    """The record that a source will have, as far as its headers tell."""
    arrays = tuple(plan_array(spec, source, job.tile, job.gop, cell) for spec in source.arrays)
    record = seen._replace(arrays=arrays, slot=old.slot if old else 0, metadata=METADATA_VERSION)
    if not source.format:
        return record
    if job.exact and not source.same_bytes:
        raise NotCodable(NOT_EXACT)
    if not record.modelled:
        raise NotCodable("it has no samples")
    try:
        for array in arrays:
            check_supported(array.type, job.plain_settings)
    except UnsupportedError as error:
        raise NotCodable(str(error)) from error
    return record._replace(format=source.format, same_bytes=source.same_bytes, profile=job.profile, prior=job.prior)


def kept_as_bytes(seen: Record, why: NotCodable | Damaged) -> Record:
    fault: Fault = next((name for kind, name in FAULTS.items() if isinstance(why, kind)), "")
    return seen._replace(reason=str(why), fault=fault)


def code_shard(record: Record, shard: ShardId, samples: NDArray[Any], settings: Settings) -> CodedShard:
    """Code every tile of a shard, given the samples of its window."""
    index, number = shard
    array = record.arrays[index]
    grid, window = array.grid, array.grid.shard_window(number)
    if samples.shape != tuple(cut.stop - cut.start for cut in window) or samples.dtype != array.type:
        raise Damaged(f"its reader gave {samples.dtype} samples of the shape {samples.shape}, unlike its header")
    payloads, tiles, regions = [], [], []
    for position in grid.tiles_of(number):
        started = cpu_microseconds()
        tile = samples[within(grid.tile_window(position), window)]
        coded = encode_payload(array, tile, settings)
        payload, rows = coded.payload, region_table(coded.regions)
        payloads.append(payload)
        regions.append(rows)
        spent = cpu_since(started)
        tiles.append((index, ravel(position, grid.tile_counts), tile.size, len(payload), spent, len(rows)))
    return CodedShard(payloads, table("tiles", tiles if record.format else ()), stacked("regions", regions))
