"""How a task's files enter the archive: all at once, by one journal entry."""

from typing import NamedTuple

from jirei.pipeline.archive.costs import Costs, Table, stored_bytes
from jirei.pipeline.archive.framing import to_blob
from jirei.pipeline.archive.lease import require_lock
from jirei.pipeline.archive.packs import PackWriter
from jirei.pipeline.archive.records import Record
from jirei.pipeline.archive.segments import Row, write_journal
from jirei.pipeline.archive.zarr_metadata import publish
from jirei.pipeline.ingest.job import Job
from jirei.pipeline.runtime.reports import Report

SHORT_RECIPE = 64  # bytes that are kept in the record itself, so that most arrays need no pack


class KeptAsBytes(NamedTuple):
    """A note that a file is kept as its bytes."""

    path: str
    reason: str
    urgent: bool
    counted: bool = True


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
        return record._replace(piece=self.pack.add([to_blob(recipe)]))

    def note(self, record: Record, costs: Costs | None = None) -> None:
        """Add a record without counting it: a folder or a bundle; or, with no costs, a file with only a new time."""
        self._rows.append((record if costs is None else record._replace(origin=self._job.origin), costs))

    def add(self, record: Record, cpu: int, tiles: Table, regions: Table, share: int = 0) -> None:
        """Add a file. `share` is what it takes of its bundle."""
        stored = stored_bytes(record) + share
        self.note(record, Costs(stored, cpu, tiles, regions))
        report = self._report
        report.count("files", record.size)
        report.counts.update(stored_bytes=stored, samples=record.samples, cpu_microseconds=cpu)
        if record.fault == "damaged":
            report.counts["damaged"] += 1
            report.fail(record.path, f"{record.reason}; it is kept as its bytes")
        elif not record.format:
            report.notes.append(KeptAsBytes(record.path, record.reason, record.fault == "extra"))

    def close(self) -> None:
        """The journal entry is the commit. Only after it is the zarr tree turned to the new shards."""
        if self._rows:
            store = self._job.store
            require_lock(store, self._job.run)
            store.sync(self.unsynced)
            rows = self.pack.close(store, self._rows)
            write_journal(store, self._job.snapshot.generation, rows)
            publish(store, [record for record, _ in rows])
