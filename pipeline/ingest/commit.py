"""How a task's files enter the archive: all at once, by one manifest."""

import posixpath
from collections.abc import Sequence
from typing import NamedTuple

from jirei.pipeline.archive.history.manifests import write_manifest
from jirei.pipeline.archive.layout.costs import Costs, Row, Table, stored_bytes
from jirei.pipeline.archive.layout.packs import PackWriter
from jirei.pipeline.archive.layout.records import Record
from jirei.pipeline.archive.layout.zarr_metadata import link_documents, publish
from jirei.pipeline.archive.storage.framing import to_blob
from jirei.pipeline.archive.storage.objects import StoredObject
from jirei.pipeline.ingest.job import Job
from jirei.pipeline.ingest.shard_writing import StoredShard
from jirei.pipeline.runtime.reports import Report

SHORT_RECIPE = 64  # bytes that are kept in the record itself, so that most arrays need no pack


class KeptAsBytes(NamedTuple):
    """A note that a file is kept as its bytes."""

    path: str
    reason: str
    urgent: bool
    counted: bool = True


class LoneSlice(NamedTuple):
    """A note of a DICOM image that was coded by itself."""

    folder: str
    series: str


class Commit:
    """The records of one task, which enter the archive together."""

    def __init__(self, job: Job, report: Report) -> None:
        self.pack = PackWriter()
        self._job, self._report = job, report
        self._rows: list[Row] = []
        self._twins: list[tuple[Record, Record]] = []
        self._new: list[StoredObject] = []
        self._unsynced: list[str] = []  # shards that must reach the disk before their records do

    def with_recipe(self, record: Record, recipe: bytes, short: int = SHORT_RECIPE) -> Record:
        if len(recipe) <= short:
            return record._replace(recipe=recipe.hex())
        return record._replace(piece=self.pack.add([to_blob(recipe)]))

    def include(self, shards: Sequence[StoredShard], synced: bool = False) -> None:
        self._new += [shard.stored for shard in shards if shard.is_new]
        self._unsynced += [shard.stored.key for shard in shards if not synced]

    def note(self, record: Record, costs: Costs | None = None) -> None:
        """Add a record without counting it. With no costs, it has those of another with the same content."""
        self._rows.append((record._replace(run=self._job.run, origin=record.origin or self._job.origin), costs))

    def add(self, record: Record, cpu: int, tiles: Table, regions: Table, share: int = 0) -> None:
        """Add a file. `share` is what it takes of its bundle."""
        stored = stored_bytes(record) + share
        self.note(record, Costs(stored, cpu, tiles, regions))
        self._count(record, stored_bytes=stored, cpu_microseconds=cpu)

    def add_duplicate(self, record: Record, shards: Sequence[StoredShard], twin: Record) -> None:
        self.include(shards)
        self._twins += [(record, twin)] if shards and self._job.store.fs is None else []
        self.note(record)
        self._count(record, duplicates=1)

    def _count(self, record: Record, **counts: int) -> None:
        report = self._report
        report.count("files", record.size)
        report.counts.update(counts, samples=record.samples)
        if record.fault == "damaged":
            report.counts["damaged"] += 1
            report.fail(record.path, f"{record.reason}; it is kept as its bytes")
        elif not record.format:
            report.notes.append(KeptAsBytes(record.path, record.reason, record.fault == "extra"))
        elif not record.view and (series := (record.arrays[0].attributes or {}).get("series_uid")):
            report.notes.append(LoneSlice(posixpath.dirname(record.path), series))

    def close(self) -> None:
        """The manifest is the commit. Only after it is the zarr tree turned to the new shards."""
        if self._rows:
            job = self._job
            job.lease.require()
            job.store.sync(self._unsynced)
            rows, packs = self.pack.close(job.store, job.epoch, self._rows)
            write_manifest(job.store, job.run, job.step, rows, [*self._new, *packs])
            for record, twin in self._twins:
                link_documents(job.store, record, twin)
            publish(job.lease, [record for record, _ in rows])
