"""A job's hold on an archive, from taking its lease to letting go. It deletes only pages that it has replaced.

Every change is made in one order: objects that nothing points at yet, then an entry in the log, which is the commit,
and then the catalogue's head. Whatever a job that was cut short has left undone, the next one does first.
"""

import contextlib
import logging
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from jirei.pipeline.archive.history.catalogue import Catalogue, NoArchive, Range
from jirei.pipeline.archive.history.head import Head, find_head
from jirei.pipeline.archive.history.listing import CHANGES, format_1_summaries
from jirei.pipeline.archive.history.log import Entry, Event, History, entries_after, last_number, read_entry, since_base
from jirei.pipeline.archive.history.manifests import run_of, run_prefix, write_manifest
from jirei.pipeline.archive.history.merge import merge, plan_merges
from jirei.pipeline.archive.history.pages import Page
from jirei.pipeline.archive.history.snapshot import Snapshot
from jirei.pipeline.archive.layout.zarr_metadata import METADATA, faulty_fixed_documents, root_document
from jirei.pipeline.archive.reading.contents import prior_key
from jirei.pipeline.archive.storage.lease import LEASE, Lease, locked
from jirei.pipeline.archive.storage.names import JOURNAL, PACKS, RECORDS
from jirei.pipeline.archive.storage.objects import StoredObject
from jirei.pipeline.archive.storage.store import Store
from jirei.pipeline.errors import JobError
from jirei.pipeline.runtime.preflight import Place
from jirei.pipeline.runtime.runner import Runner
from jirei.pipeline.runtime.tasks import Failed, Item, Result, Task
from jirei.pipeline.writer import upgrade
from jirei.pipeline.writer.protection import Protection
from jirei.pipeline.writer.rewriting import RANGE_RECORDS, Edit, rewrite, unedited

log = logging.getLogger("jirei")


@contextlib.contextmanager
def open_writer(store: Store, runner: Runner, *places: Place) -> Iterator["Writer"]:
    """Hold the lease. Workers must reach the archive, and these other places."""
    runner.require(*places, Place("archive", store.url, writable=True, witness=LEASE, storage_options=store.options))
    with locked(store) as lease:
        yield Writer(lease, runner)


def exists(store: Store) -> bool:
    """Whether anything was ever archived there, however damaged it is now."""
    return bool(find_head(store) or last_number(store) or store.names(JOURNAL) or store.names(PACKS)) or bool(
        store.listing(RECORDS)[1]
    )


def require_archive(store: Store) -> None:
    if not exists(store):
        raise NoArchive(f"{store.url} is not a jirei archive: make one with `jirei compress`")


def gather(runner: Runner, store: Store, tasks: Iterable[Task[Item, Result]]) -> list[Result]:
    """Run tasks that the job cannot do without."""
    results = []
    for outcome in runner.map(tasks, planning=True):
        if isinstance(outcome, Failed):
            raise JobError(f"cannot update {store.url}: {outcome.cause}. Run the same command to carry on")
        results.append(outcome.result)
    return results


class Writer:
    """Call `catch_up` before anything else."""

    def __init__(self, lease: Lease, runner: Runner) -> None:
        self.lease, self.store, self.runner = lease, lease.store, runner
        self.head, self.last = Head(), Entry()
        self.snapshot = Snapshot(self.store, None, 0)

    def protection(self, percent: float) -> Protection:
        return Protection(self.lease, self.last.epoch, percent)

    def gather(self, tasks: Iterable[Task[Item, Result]]) -> list[Result]:
        return gather(self.runner, self.store, tasks)

    def commit(self, event: Event, **fields: Any) -> None:
        entry = self.last.next(event, **fields)
        self.lease.require()
        entry.commit(self.store)
        self.last = entry

    def catch_up(self, percent: float) -> None:
        """Make or upgrade the archive, end a run that was cut short, and bring the catalogue up to date.

        `percent` is the parity for a base, if one has to be written.
        """
        store, head, length = self.store, find_head(self.store), last_number(self.store)
        self.head = head or Head()
        if not (length or self.head.entry or (head is None and any(map(run_of, store.names(JOURNAL))))):
            self._upgrade(head or (upgrade.head_from_pages(store) if exists(store) else Head()), percent)
        else:
            tail = entries_after(store, self.head.entry)
            last = tail[-1] if tail else read_entry(store, self.head.entry)
            if last is None or last.number < length:
                self.rewrite_log(percent)
            else:
                self._follow(since_base(tail), last)
        self.lease.replace(faulty_fixed_documents(store))

    def _follow(self, tail: Sequence[Entry], last: Entry) -> None:
        self.last, head = last, self.head
        self.lease.replace({key: data for key, data in last.objects().items() if self.store.etag(key) is None})
        if tail and tail[0].event == "base":
            head = replace(head, pages=(), entry=tail[0].number, lost=tail[0].lost)
        if any(not entry.is_open for entry in tail):
            ended = next(entry for entry in reversed(tail) if not entry.is_open)
            head = self._merged(head, [name for entry in tail for name in entry.manifests], recovering=True)[0]
            head = replace(head, entry=ended.number, run=ended.run)
        self._install(head)
        if last.is_open:
            self.end_run(last.summaries[0], recovering=True)

    def _upgrade(self, head: Head, percent: float) -> None:
        """A new archive is the upgrade of an empty one. The head goes first, since it makes release 0.1 stop."""
        self._install(head)
        if head.run:
            log.warning("upgrading %s, which release 0.1 will not read: `jirei repair` adds its parity", self.store.url)
        self.last, roots = Entry(run=head.run), upgrade.group_records(self.store, "")
        names = [write_manifest(self.store, 0, 0, [(roots[0], None)])] if roots else []
        self.lease.replace({METADATA: root_document(roots[0].attributes if roots else None)})
        catalogue = Catalogue.open(self.store, writing=True)
        edits = [(paths, upgrade.with_groups) for paths in catalogue.ranges(RANGE_RECORDS)]
        summaries = format_1_summaries(catalogue) if head.run else []
        self.rebase(edits, percent, names, summaries=summaries, lost={**head.lost, **catalogue.faults})

    def rewrite_log(self, percent: float) -> None:
        """Start the log afresh from a base that holds all that the pages and the manifests still tell."""
        history = History(self.store, self.head.entry)
        entries, names = since_base(history.entries), history.manifests()
        run = max([self.head.run, *(entry.run for entry in entries), *(run_of(name) or 0 for name in names)])
        self.last = Entry(history.length, "end", run, max((entry.epoch for entry in entries), default=0))
        is_behind = bool(entries) and entries[0].event == "base" and entries[0].number > self.head.entry
        head = replace(self.head, entry=history.length or 1, run=run, pages=() if is_behind else self.head.pages)
        head = self._merged(replace(head, lost={**head.lost, **history.lost}), names, recovering=True)[0]
        if self.head.pages and not is_behind:  # they hold what a lost manifest did
            head = replace(head, lost={name: why for name, why in head.lost.items() if name in self.head.lost})
        self._install(head)
        edits = [(paths, unedited) for paths in self.snapshot.catalogue.ranges(RANGE_RECORDS)]
        self.rebase(edits, percent, parity=history.parity(), lost=self.head.lost)

    def rebase(
        self, edits: Iterable[tuple[Range, Edit]], percent: float, manifests: Sequence[str] = (), **fields: Any
    ) -> None:
        """Write every record out anew, as edited, and commit a base with these fields."""
        done = self.gather(Task(partial(rewrite, self.lease, self.snapshot, edit), [paths]) for paths, edit in edits)
        names = sorted([*manifests, *(name for one in done for name in one.manifests)])
        met = {name: why for one in done for name, why in one.faults.items() if name not in self.head.lost}
        parity = self.protection(percent).of_manifests(self.runner, Catalogue(self.store, Head(), names).manifests)
        fields |= {"parity": [*fields.get("parity", ()), *parity], "lost": {**fields.get("lost", {}), **met}}
        self.commit("base", manifests=names, **fields)
        self._follow([self.last], self.last)

    def start_run(self, summary: dict[str, Any]) -> None:
        self.commit("start", run=self.last.run + 1, summaries=[summary])
        self.snapshot = replace(self.snapshot, run=self.last.run)

    def merge(self, names: Sequence[str] = (), rewrite: Collection[str] = (), recovering: bool = False) -> None:
        """Merge manifests into the pages, and write the pages in `rewrite` anew."""
        self._install(self._merged(self.head, names, recovering, rewrite)[0])

    def own_manifests(self) -> list[str]:
        return self.store.names(JOURNAL, run_prefix(self.last.run))

    def end_run(self, summary: dict[str, Any], recovering: bool = False) -> dict[str, Any]:
        """Protect what the open run committed, and list it in the log. Gives its summary, with what it changed."""
        names, protection = self.own_manifests(), self.protection(summary["parity"])
        manifests = Catalogue(self.store, Head(), names, writing=True).manifests
        parity = protection.of_new_objects(self.runner, manifests) + protection.of_manifests(self.runner, manifests)
        if summary["new_prior"]:
            parity += protection.of_objects(self.runner, [StoredObject(prior_key(summary["prior"]))])
        head, changes = self._merged(replace(self.head, run=self.last.run), names, recovering)
        summary = summary | {name: changes[name] for name in CHANGES} | {"replaced": changes["changed"]}
        self.commit("end", manifests=names, parity=parity, summaries=[summary])
        self._install(replace(head, entry=self.last.number))
        return summary

    def _merged(
        self, head: Head, names: Sequence[str], recovering: bool, rewrite: Collection[str] = ()
    ) -> tuple[Head, Counter[str]]:
        """The head that would hold these manifests too, its pages written; and what its run did to files."""
        catalogue = Catalogue(self.store, replace(head, lost={}), names, writing=True)
        merges = plan_merges(self.lease, catalogue, recovering, rewrite)
        replaced = {page.name for one in merges for page in one.head.pages}
        pages, changes = [page for page in head.pages if page.name not in replaced], Counter[str]()
        lost = {name: why for name, why in head.lost.items() if name not in names} | catalogue.faults
        for merged in self.gather(Task(merge, [one]) for one in merges):
            pages += merged.pages
            lost |= merged.faults
            changes += merged.changes
        pages.sort(key=lambda page: Range.of(page).low)
        generation = head.generation + (tuple(pages) != self.head.pages)
        return replace(head, generation=generation, pages=tuple(pages), lost=lost), changes

    def _install(self, head: Head) -> None:
        head.write(self.lease)
        staying = {*(page.name for page in head.pages), *head.lost}
        replaced: list[Page] = [page for page in self.head.pages if page.name not in staying]
        self.lease.delete([key for page in replaced for key in page.keys()])  # noqa: SIM118
        self.head, self.snapshot = head, Snapshot(self.store, head.generation, max(head.run, self.last.run), True)
