"""The task that compares a run of the source's paths with the catalogue, and cuts what is to do into batches."""

from collections.abc import Mapping, Sequence

import numpy as np

from jirei.datasets import Entry
from jirei.pipeline.archive.layout.costs import stored_bytes
from jirei.pipeline.archive.layout.records import Record
from jirei.pipeline.archive.layout.zarr_metadata import faulty_documents
from jirei.pipeline.archive.reading.contents import Contents
from jirei.pipeline.ingest.batch import archive_files
from jirei.pipeline.ingest.duplicates import Work, fingerprint
from jirei.pipeline.ingest.incremental import is_outdated, require_free_name
from jirei.pipeline.ingest.job import Job
from jirei.pipeline.planning.effort import FILE_EFFORT, guess_effort, weighed_batches
from jirei.pipeline.planning.sources import looks_same, record_of
from jirei.pipeline.planning.walk import SPAN
from jirei.pipeline.runtime.reports import Report

PEEK_FROM = 2**12  # bytes of a PNG from which its header is worth a look
# A survey checks stored bytes itself up to about a second's worth, and leaves the rest to batches.
SCRUB_BUDGET = 2**29
REMOTE_REQUEST = 2**22  # bytes that a request across a network is worth
SCRUB_EFFORT = 0.004  # for each byte


def find_changes(job: Job, listed: Mapping[str, Entry], paths: Sequence[str]) -> Report:
    """`listed` holds what a listing has already told of the paths."""
    report, catalogue = Report(), job.snapshot.catalogue
    scrubber = _Scrubber(job)
    folders: set[str] = set()
    work: list[tuple[str, float]] = []
    fingerprints: dict[str, int] = {}
    for path in paths:
        with report.blaming(path):
            seen, old = record_of(listed.get(path) or job.tree.entry(path)), catalogue.get(path)
            is_file = seen.kind == "file"
            report.count("found", seen.size, is_file)
            if old is None or not looks_same(old, seen) or is_outdated(job, old):
                require_free_name(catalogue, seen, old, folders)
                fingerprints[path] = fingerprint(job.tree, seen)
                work.append((path, _effort(job, seen)))
            elif is_file and (sound := scrubber.is_sound(old)) is not True:
                work.append((path, _effort(job, seen) if sound is False else scrubber.cost(old) * SCRUB_EFFORT))
            else:
                report.count("skipped", seen.size, is_file)
                report.counts["still_damaged"] += old.fault == "damaged"
    if batches := weighed_batches(work, last=len(paths) < SPAN):
        prints = np.array([fingerprints.get(path, 0) for batch in batches for path in batch], np.uint64)
        report.notes.append(Work(archive_files, job, batches, prints))
    return report


def _effort(job: Job, seen: Record) -> float:
    if seen.kind != "file":
        return FILE_EFFORT / 10
    head = b""
    if job.tree.fs is None and seen.size > PEEK_FROM and seen.path.lower().endswith(".png"):
        with job.tree.open(seen.path) as file:
            head = file.read(32)
    return guess_effort(seen.path, seen.size, job.profile, head)


class _Scrubber:
    def __init__(self, job: Job) -> None:
        self._job = job
        self._contents = Contents(job.snapshot.catalogue)
        self._contents.sound_bundles = job.sound_bundles
        self._groups: set[str] = set()
        self._budget = SCRUB_BUDGET

    def cost(self, record: Record) -> int:
        if record.view and record.view.bundle not in self._job.sound_bundles:
            return record.size
        if not record.sharded:
            return record.piece.length if record.piece else 0
        requests = sum(1 + len(array.shards) for array in record.arrays)
        return stored_bytes(record) + (REMOTE_REQUEST * requests if self._job.store.fs else 0)

    def is_sound(self, record: Record) -> bool | None:
        """Whether a file's stored bytes are as its record says; None if finding out is left to a batch."""
        if not self._job.scrub:
            return True
        if (cost := self.cost(record)) > self._budget:
            return None
        self._budget -= cost
        return not (self._contents.damage(record) or faulty_documents(self._job.store, record, self._groups))
