"""The steps of one run of `compress`, as its driver takes them."""

import logging
import time
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from functools import partial

from jirei.pipeline.archive.case_collisions import CaseCollisions, probe
from jirei.pipeline.archive.catalogue import Head, Snapshot, root_document
from jirei.pipeline.archive.lease import require_lock
from jirei.pipeline.archive.merge import Merge, Merged, merge, merge_journal
from jirei.pipeline.archive.names import PARTIAL, RESERVED, WORK, join, node_of
from jirei.pipeline.archive.segments import Page
from jirei.pipeline.archive.store import Store
from jirei.pipeline.archive.zarr_metadata import METADATA, group_document
from jirei.pipeline.errors import JobError
from jirei.pipeline.events import Listener
from jirei.pipeline.ingest.changes import find_changes
from jirei.pipeline.ingest.checkpoints import Unfinished, clear
from jirei.pipeline.ingest.commit import KeptAsBytes
from jirei.pipeline.ingest.job import Job
from jirei.pipeline.ingest.summary import Compressed
from jirei.pipeline.planning.walk import Span, Walk
from jirei.pipeline.runtime.reports import Collector, Report
from jirei.pipeline.runtime.runner import Runner
from jirei.pipeline.runtime.tasks import Failed, Task
from jirei.pipeline.terminal import counted

NAMED_PER_REASON = 5  # files that the log names for each reason to keep bytes
MOST_REASONS = 100

log = logging.getLogger("jirei")


def _check_page(store: Store, page: Page, _: Sequence[str]) -> Report:
    return Report(notes=[page] if page.faults(store) else [])


class Run:
    def __init__(self, job: Job, head: Head, runner: Runner, on_event: Listener) -> None:
        self._job, self._head, self._runner = job, head, runner
        self._collector = Collector(runner, on_event, self._noted)
        self._started = time.monotonic()
        self._folding = probe(job.store)
        self._kept: Counter[str] = Counter()
        self._damaged_pages: list[str] = []
        self._unfinished: set[str] = set()

    def merge_journal(self, recovering: bool = False, rewrite: Collection[str] = (), tight: bool = False) -> None:
        store = self._job.store
        require_lock(store, self._job.run)
        self._head, lost = merge_journal(store, self._merge, recovering=recovering, rewrite=rewrite, tight=tight)
        for cause in lost:
            self._collector.fail(RESERVED, cause)
        self._job = replace(self._job, snapshot=Snapshot(store, self._head.generation, writing=True))

    def _merge(self, merges: list[Merge]) -> Iterator[Merged]:
        for outcome in self._runner.map((Task(merge, [one]) for one in merges), planning=True):
            if isinstance(outcome, Failed):
                raise JobError(f"cannot update the catalogue: {outcome.cause}. Run the same command to carry on")
            yield outcome.result
        require_lock(self._job.store, self._job.run)

    def prune(self) -> None:
        """Comes first, so that a name is free by the time that something else takes it."""
        from jirei.pipeline.ingest.pruning import prune_page

        prune = partial(prune_page, self._job, bool(self._folding))
        tasks = (Task(partial(prune, page), [page.first]) for page in self._head.pages)
        self._collector.run(tasks)
        self.merge_journal(tight=True)
        if spared := self._collector.counts["spared"]:
            cause = f"--prune left {counted(spared, 'file')} that came from another source: --trust-source deletes them"
            self._collector.fail(".", cause)

    def archive(self, sequences: Sequence[str], only: Collection[str] | None) -> None:
        store = self._job.store
        if self._job.scrub:
            checks = (Task(partial(_check_page, store, page), [page.first]) for page in self._head.pages)
            self._collector.run(checks)
            if self._damaged_pages:
                log.warning("repairing %s of the catalogue", counted(len(self._damaged_pages), "page"))
                self.merge_journal(rewrite=self._damaged_pages)
        self._collector.run(self._planning_tasks(sequences, only), announce=True)
        self.merge_journal()
        if only is None:
            for folder in {f"{WORK}/{name}" for name in store.listing(WORK)[1]} - self._unfinished:
                clear(self._job, folder)
            store.drop_empty(WORK)
        store.delete_tree(PARTIAL)
        if damaged := self._collector.counts["still_damaged"]:
            log.warning("%s still damaged, and kept as bytes by an earlier run", counted(damaged, "source file"))

    def _planning_tasks(self, sequences: Sequence[str], only: Collection[str] | None) -> Iterator[Task[str, Report]]:
        job, clips = self._job, 0
        collisions = CaseCollisions(job.snapshot.catalogue, self._folding) if self._folding else None
        for found in Walk(job.tree, job.store.url, self._collector.fail, only, sequences, collisions):
            if isinstance(found, Span):
                yield Task(partial(find_changes, job, found.listed), found.paths)
                continue
            from jirei.pipeline.ingest.bundles import plan_bundle

            for folder, attributes in found.groups.items():
                above = job.snapshot.catalogue.get(folder)
                if above is None or above.kind != "file":
                    document = group_document(attributes) if folder else root_document(attributes)
                    job.store.ensure(join(node_of(folder), METADATA), document)
            for bundle in found.bundles:
                clips += 1
                yield Task(partial(plan_bundle, job, bundle), [bundle.name])
        if sequences and not clips:
            log.warning("--sequence matched no numbered frames")

    def _noted(self, note: KeptAsBytes | Page | Unfinished) -> None:
        if isinstance(note, Unfinished):
            self._unfinished.add(note.folder)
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
        counts = self._collector.counts
        return Compressed(
            files=counts["files"],
            unchanged=counts["skipped"],
            repaired=counts["repaired"],
            pruned=counts["pruned"],
            resumed_shards=counts["resumed_shards"],
            samples=counts["samples"],
            source_bytes=counts["files_bytes"],
            stored_bytes=counts["stored_bytes"],
            tasks=counts["tasks"],
            cpu_seconds=counts["cpu_microseconds"] / 1e6,
            seconds=round(time.monotonic() - self._started, 3),
            kept=dict(self._kept),
            failures=sorted(self._collector.failures),
        )
