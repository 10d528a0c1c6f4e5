"""Samples to shards, and the records of what was coded. Batches of files and big files share all of this."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jirei.codec import Settings, UnsupportedError
from jirei.codec.tile import check_supported, encode_tile
from jirei.codec.tiling import Shape
from jirei.datasets import Damaged, MissingExtra, NotCodable, Source
from jirei.pipeline.archive.costs import Costs, Table, region_table, stacked, stored_bytes, table
from jirei.pipeline.archive.grid import ravel, within
from jirei.pipeline.archive.lock import require_lock
from jirei.pipeline.archive.nodes import publish
from jirei.pipeline.archive.packs import PackWriter
from jirei.pipeline.archive.records import BYTES_AXES, Record, StoredArray
from jirei.pipeline.archive.seal import checksum, squeeze, zstd
from jirei.pipeline.archive.segments import Row, write_journal
from jirei.pipeline.flow import Report
from jirei.pipeline.planning import Job, ShardId, plan_array

SHORT_RECIPE = 64  # bytes that are kept in the record itself, so that most arrays need no pack
NOT_THE_SAME = "it would not come back byte for byte"
LARGER = "coding would make it larger"


class Kept(NamedTuple):
    """A note that a file is kept as its bytes."""

    path: str
    reason: str
    urgent: bool
    counted: bool = True


@dataclass(frozen=True)
class CodedShard:
    payloads: Sequence[bytes]
    tiles: Table
    regions: Table

    @property
    def checks(self) -> list[int]:
        return [value for payload in self.payloads for value in (len(payload), checksum(payload))]


def cpu_microseconds() -> int:
    return time.thread_time_ns() // 1000


def plan_record(job: Job, seen: Record, old: Record | None, source: Source, cell: Shape | None = None) -> Record:
    """The record that a source will have, as far as its headers tell. Its shards go beside the old version's."""
    arrays = tuple(plan_array(spec, source, job.tile, job.gop, cell) for spec in source.arrays)
    record = seen._replace(arrays=arrays, slot=1 - old.slot if old and old.sharded else 0)
    if not source.format:
        return record
    if not record.samples:
        raise NotCodable("it has no samples")
    try:
        for array in arrays:
            check_supported(array.type, job.plain_settings)
    except UnsupportedError as error:
        raise NotCodable(str(error)) from error
    return record._replace(format=source.format, same_bytes=source.same_bytes, profile=job.profile, prior=job.prior)


def kept_as_bytes(seen: Record, why: NotCodable | Damaged) -> Record:
    fault = "damaged" if isinstance(why, Damaged) else "extra" if isinstance(why, MissingExtra) else ""
    return seen._replace(reason=str(why), fault=fault)  # type: ignore[arg-type]


def code_tile(array: StoredArray, samples: NDArray[Any], settings: Settings) -> tuple[bytes, Table]:
    if array.axes == BYTES_AXES:
        return zstd(samples.tobytes().ljust(array.tile[0], b"\0")), table("regions")  # zarr wants whole chunks
    coded = encode_tile(samples, array.axes, settings)
    return coded.payload, region_table(coded.regions)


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
        payload, rows = code_tile(array, tile, settings)
        payloads.append(payload)
        regions.append(rows)
        spent = cpu_microseconds() - started
        tiles.append((index, ravel(position, grid.tile_counts), tile.size, len(payload), spent, len(rows)))
    return CodedShard(payloads, table("tiles", tiles if record.format else ()), stacked("regions", regions))


def write_shard(job: Job, record: Record, shard: ShardId, payloads: Sequence[bytes], durable: bool = True) -> str:
    array = record.arrays[shard[0]]
    index = array.grid.index(shard[1], [len(payload) for payload in payloads])
    job.store.put(key := record.shard_key(array, shard[1]), b"".join([*payloads, index]), durable)
    return key


def with_shards(record: Record, checks: Sequence[Sequence[int]]) -> Record:
    """The record with each shard's lengths and checksums, given in the order of `shard_ids`."""
    stops = np.cumsum([len(array.grid.shards) for array in record.arrays]).tolist()
    spans = zip(record.arrays, [0, *stops], stops, strict=False)
    return record._replace(arrays=tuple(array._replace(shards=checks[start:stop]) for array, start, stop in spans))


class Commit:
    """The records of one task, which enter the archive together."""

    def __init__(self, job: Job, report: Report) -> None:
        self.pack = PackWriter()
        self.unsynced: list[str] = []  # shards that must reach the disk before their records do
        self._job, self._report = job, report
        self._rows: list[Row] = []

    def with_recipe(self, record: Record, recipe: bytes, short: int = SHORT_RECIPE) -> Record:
        if len(recipe) <= short:
            return record._replace(recipe=recipe.hex())
        return record._replace(piece=self.pack.add([squeeze(recipe)]))

    def note(self, record: Record, costs: Costs | None = None) -> None:
        """Add a record that is no new file: a folder, a bundle, or a file with only a new time."""
        self._rows.append((record, costs))

    def add(self, record: Record, cpu: int, tiles: Table, regions: Table, share: int = 0) -> None:
        """Add a file. `share` is what it takes of its bundle."""
        stored = stored_bytes(record) + share
        self._rows.append((record, Costs(stored, cpu, tiles, regions)))
        report = self._report
        report.count("files", record.size)
        report.counts.update(stored_bytes=stored, samples=record.samples, cpu_microseconds=cpu)
        if record.fault == "damaged":
            report.counts["damaged"] += 1
            report.fail(record.path, f"{record.reason}; it is kept as its bytes")
        elif not record.format:
            report.notes.append(Kept(record.path, record.reason, record.fault == "extra"))

    def close(self) -> None:
        """The journal entry is the commit. Only after it is the zarr tree turned to the new shards."""
        if self._rows:
            store = self._job.store
            require_lock(store, self._job.run)
            store.sync(self.unsynced)
            rows = self.pack.close(store, self._rows)
            write_journal(store, self._job.snapshot.generation, rows)
            publish(store, [record for record, _ in rows])
