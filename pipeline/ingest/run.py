"""The steps of one run of `compress`, as its driver takes them."""

import contextlib
import json
import logging
import posixpath
import time
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from jirei.pipeline.archive.history.case_collisions import CaseCollisions, probe
from jirei.pipeline.archive.history.pages import Page
from jirei.pipeline.archive.storage.names import PARTIAL, RUNS, WORK, bundle_path
from jirei.pipeline.archive.storage.store import Store
from jirei.pipeline.errors import JobError, describe
from jirei.pipeline.events import Listener
from jirei.pipeline.ingest import pruning
from jirei.pipeline.ingest.changes import find_changes
from jirei.pipeline.ingest.checkpoints import Unfinished
from jirei.pipeline.ingest.commit import KeptAsBytes, LoneSlice
from jirei.pipeline.ingest.duplicates import Deferral, Work, fingerprint
from jirei.pipeline.ingest.job import Job
from jirei.pipeline.ingest.summary import Compressed, result_of, summary_of
from jirei.pipeline.planning.sources import SourceError, record_of
from jirei.pipeline.planning.walk import Span, Walk
from jirei.pipeline.runtime.reports import Collector, Report
from jirei.pipeline.runtime.tasks import Task
from jirei.pipeline.terminal import counted
from jirei.pipeline.writer.session import Writer

if TYPE_CHECKING:
    from jirei.datasets.formats.bundles import Bundle

NAMED_PER_REASON = 5  # files that the log names for each reason to keep bytes
MOST_REASONS = 100
FEWEST_SLICES = 4  # of a series, for which --series is worth a mention

log = logging.getLogger("jirei")


def _check_page(store: Store, page: Page, _: Sequence[str]) -> Report:
    return Report(notes=[page] if page.faults(store) else [])


class Run:
    """`facts` are what its summary says beside the counts."""

    def __init__(self, job: Job, writer: Writer, facts: Mapping[str, Any], on_event: Listener) -> None:
        self._writer, self._facts, self._number = writer, facts, writer.last.run + 1
        self._job = replace(job, epoch=writer.last.epoch, sweeping=writer.last.sweeping)
        self._collector = Collector(writer.runner, on_event, self._noted)
        self._started = time.monotonic()
        self._folding = probe(job.store)
        self._deferral = Deferral()
        self._kept: Counter[str] = Counter()
        self._slices: Counter[int] = Counter()  # by series
        self._damaged_pages: list[str] = []
        self._unfinished: set[str] = set()
        self._replaced = 0

    @contextlib.contextmanager
    def in_the_log(self) -> Iterator[None]:
        """Take a number, and say in the end how it went. The next job ends a run that was cut short."""
        writer = self._writer
        writer.start_run(summary := summary_of("running", self._facts, self.result()))
        self._show(summary)
        self._job = replace(self._job, snapshot=writer.snapshot)
        try:
            yield
            status = "partial" if self._collector.failures else "done"
            summary = writer.end_run(summary_of(status, self._facts, self.result()))
            self._replaced = summary["replaced"]
            self._show(summary)
        except BaseException as error:
            status, cause = (
                ("error", {"error": describe(error)}) if isinstance(error, Exception) else ("interrupted", {})
            )
            with contextlib.suppress(JobError, OSError):
                if writer.last.is_open:
                    summary = summary_of(status, {**cause, **self._facts}, self.result())
                    writer.commit("stop", summaries=[summary])
                    self._show(summary)
            raise
        for cause_of_loss in writer.head.lost.values():
            log.warning("%s: `jirei repair` may bring them back", cause_of_loss)

    def _show(self, summary: Mapping[str, Any]) -> None:
        """A copy for people and their scripts to read."""
        lease = self._writer.lease
        lease.put(f"{RUNS}/{lease.token}.json", json.dumps(summary, indent=1).encode() + b"\n")

    def _merge(self, rewrite: Collection[str] = ()) -> None:
        """Let the tasks that follow see what the run has committed so far."""
        self._writer.merge(self._writer.own_manifests(), rewrite)
        self._job = replace(self._job, snapshot=self._writer.snapshot, step=self._job.step + 1)

    def scrub_pages(self) -> None:
        store = self._job.store
        self._collector.run(Task(partial(_check_page, store, page), [page.first]) for page in self._writer.head.pages)
        if self._damaged_pages:
            log.warning("repairing %s of the catalogue", counted(len(self._damaged_pages), "page"))
            self._merge(rewrite=self._damaged_pages)

    def prune(self) -> None:
        """Comes first, so that a name is free by the time that something else takes it."""
        prune = partial(pruning.prune, self._job, bool(self._folding))
        ranges = self._job.snapshot.catalogue.ranges(pruning.RANGE_RECORDS)
        self._collector.run(Task(prune, [paths]) for paths in ranges)
        self._merge()
        pruning.report_spared(self._collector)

    def archive(self, sequences: Sequence[str], series: bool, only: Collection[str] | None) -> None:
        store = self._job.store
        self._collector.run(self._planning_tasks(sequences, series, only), announce=True)
        while self._deferral:
            self._merge()
            self._collector.run(self._deferral.release(self._job))
        work = store.keys(WORK) if only is None and not self._job.tree.top else []
        spent = [key for key in work if posixpath.dirname(key) not in self._unfinished]
        self._job.lease.delete([*spent, *store.keys(PARTIAL)])
        if abandoned := self._collector.counts["abandoned"]:
            log.info("the coding of %s was given up: `jirei forget` frees its shards", counted(abandoned, "large file"))
        if not series and (slices := sum(count for count in self._slices.values() if count >= FEWEST_SLICES)):
            log.info(
                "%s are slices of DICOM series: the same command with --series --recode makes smaller volumes of them",
                counted(slices, "file"),
            )
        if damaged := self._collector.counts["still_damaged"]:
            log.warning("%s still damaged, and kept as bytes by an earlier run", counted(damaged, "source file"))

    def _planning_tasks(
        self, sequences: Sequence[str], series: bool, only: Collection[str] | None
    ) -> Iterator[Task[str, Report]]:
        job, clips = self._job, 0
        collisions = CaseCollisions(job.snapshot.catalogue, self._folding) if self._folding else None
        for found in Walk(job.tree, job.store.url, self._collector.fail, only, sequences, collisions, series=series):
            if isinstance(found, Span):
                yield Task(partial(find_changes, job, found.listed), found.paths)
                continue
            from jirei.pipeline.ingest.bundles import note_groups, plan_bundle

            if found.groups:
                yield Task(partial(note_groups, job, found.groups), [min(found.groups) or "."])
            for bundle in found.bundles:
                clips += 1
                prints = np.array([self._fingerprint(bundle)], np.uint64)
                yield from self._deferral.admit(Work(partial(plan_bundle, bundle), job, [[bundle.name]], prints))
        if sequences and not clips:
            log.warning("--sequence matched no numbered frames")

    def _fingerprint(self, bundle: "Bundle") -> int:
        tree, members = self._job.tree, bundle.members
        with contextlib.suppress(OSError, SourceError):  # its task meets the same error
            if members and not self._job.snapshot.catalogue.get(bundle_path(bundle.name)):
                return fingerprint(tree, record_of(tree.entry(members[len(members) // 2]))) ^ len(members)
        return 0

    def _noted(self, note: Work | KeptAsBytes | LoneSlice | Page | Unfinished) -> None:
        if isinstance(note, Work):
            self._collector.add(Report(later=self._deferral.admit(note)))
        elif isinstance(note, Unfinished):
            self._unfinished.add(note.folder)
        elif isinstance(note, LoneSlice):
            self._slices[hash(note)] += 1
        elif isinstance(note, Page):
            self._damaged_pages.append(note.name)
        elif not note.counted:
            log.warning("%s: %s", note.path, note.reason)
        else:
            known = note.reason in self._kept or len(self._kept) < MOST_REASONS
            self._kept[reason := note.reason if known else "other reasons"] += 1
            loud = logging.WARNING if note.urgent else logging.INFO
            level = loud if self._kept[reason] <= NAMED_PER_REASON else logging.DEBUG
            log.log(level, "%s: kept as bytes: %s", note.path, note.reason)

    def result(self) -> Compressed:
        return result_of(self._collector, time.monotonic() - self._started, self._kept, self._number, self._replaced)
