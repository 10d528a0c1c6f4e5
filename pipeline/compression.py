"""`compress`: bring an archive up to date with its source."""

import contextlib
import json
import logging
import os
import time
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from datetime import UTC, datetime
from functools import partial
from typing import TYPE_CHECKING, Any

from jirei.codec import JireiError, Settings
from jirei.codec.arrays import PriorLike, as_prior
from jirei.codec.tiling import DEFAULT_GOP, DEFAULT_TILE
from jirei.datasets import Tree
from jirei.pipeline.archive.catalogue import FRAME, Head, Snapshot, find_head, root_document
from jirei.pipeline.archive.contents import prior_key
from jirei.pipeline.archive.lock import LEASE, locked, require_lock
from jirei.pipeline.archive.names import PARTIAL, RESERVED, RUNS, WORK, join, node_of
from jirei.pipeline.archive.nodes import METADATA, group_document, is_node
from jirei.pipeline.archive.segments import Page
from jirei.pipeline.archive.settle import Merge, Merged, merge, settle
from jirei.pipeline.archive.spellings import Spellings, probe
from jirei.pipeline.archive.store import Store, locate
from jirei.pipeline.coding import Kept
from jirei.pipeline.errors import JobError, describe
from jirei.pipeline.events import Listener, ignore
from jirei.pipeline.flow import Crew, Failure, Flow, Report
from jirei.pipeline.options import ClusterOptions
from jirei.pipeline.planning import Job
from jirei.pipeline.preflight import Place
from jirei.pipeline.sources import open_tree
from jirei.pipeline.splitting import Unfinished, clear
from jirei.pipeline.survey import survey
from jirei.pipeline.tasks import Failed, Task
from jirei.pipeline.terminal import counted
from jirei.pipeline.walk import Span, Walk

if TYPE_CHECKING:
    from jirei.pipeline.cluster import Client

MERGES_ALONE = 8  # that the driver does itself rather than start a cluster
NAMED_PER_REASON = 5  # files that the log names for each reason to keep bytes
MOST_REASONS = 100
MOST_LISTED_FAILURES = 1000  # in a run's summary; the log has them all

log = logging.getLogger("jirei")


@dataclass(frozen=True)
class Compressed:
    """What one run did. Sizes and samples are those of the files that it archived."""

    files: int
    unchanged: int
    repaired: int
    pruned: int
    resumed_shards: int  # of big files, found done by a run that was cut short
    samples: int
    source_bytes: int
    stored_bytes: int
    tasks: int
    cpu_seconds: float  # of the workers, reading and coding
    seconds: float
    kept: Mapping[str, int]  # how many sound files are kept as bytes, for each reason
    failures: Sequence[Failure]

    @property
    def ok(self) -> bool:
        return not self.failures


def compress(
    source: str | os.PathLike[str],
    archive: str | os.PathLike[str],
    profile: str | Settings | None = None,
    *,
    prior: PriorLike | None = None,
    tile: int = DEFAULT_TILE,
    gop: int = DEFAULT_GOP,
    sequences: Sequence[str] = (),
    only: Collection[str] | None = None,
    prune: bool = False,
    recode: bool = False,
    scrub: bool = True,
    force_coding: bool = False,
    storage_options: Mapping[str, Any] | None = None,
    client: "Client | None" = None,
    cluster: ClusterOptions | None = None,
    on_event: Listener = ignore,
) -> Compressed:
    """Archive what is new or changed in `source`, a folder or a file; either may be an fsspec URL.

    `profile` is a name or `Settings`; by default the prior's own, or "default". `sequences` are globs of numbered
    frames to code as clips, and `only` holds the relative paths to consider, if not all. `prune` drops what the source
    no longer has. `recode` codes unchanged files again if they have another profile or prior. `scrub` checks the
    stored bytes of unchanged files and repairs them. `force_coding` codes samples even where the file is smaller.

    Files that fail are listed in the result. `JobError` means that the job could not start or go on.
    """
    settings = _settings(profile, prior)
    if min(tile, gop) < 1:
        raise JobError(f"the tile side and the GOP must be at least 1, not {tile} and {gop}")
    tree, store = open_tree(source, storage_options), Store(archive, storage_options)
    _require_apart(tree, store)
    if prune:
        _require_prunable(tree, store, only)
    _require_ours(store)
    places = (
        Place("source", locate(source), storage_options=store.options),
        Place("archive", store.url, writable=True, witness=LEASE, storage_options=store.options),
    )
    with locked(store) as name:
        head = _prepare(store, settings)
        digest = settings.prior.digest if settings.prior else ""
        snapshot, plain = Snapshot(store, head.generation, False), replace(settings, prior=None)
        job = Job(tree, snapshot, name, plain, digest, tile, gop, scrub, recode, force_coding)
        crew = Crew(cluster, client, *places)
        run = _Run(job, head, crew, on_event)
        with run.summarised(locate(source)), crew:
            run.settle(recovering=True)
            if prune:
                run.prune()
            run.archive([sequences] if isinstance(sequences, str) else sequences, only)
        return run.result()


def _settings(profile: str | Settings | None, prior: PriorLike | None) -> Settings:
    try:
        loaded = as_prior(prior)
        if isinstance(profile, Settings):
            return replace(profile, prior=loaded or as_prior(profile.prior))
        return Settings(profile or (loaded.profile if loaded else "default"), loaded)
    except (JireiError, OSError) as error:
        raise JobError(describe(error)) from error


def _require_apart(tree: Tree, store: Store) -> None:
    """The archive may lie inside its source, but not the other way round."""
    way = tree.relative(store.url)
    if way is not None and set(way.split("/")) <= {".", ".."}:
        raise JobError(f"the source lies in {store.url}: give the archive a folder of its own")


def _require_prunable(tree: Tree, store: Store, only: Collection[str] | None) -> None:
    if tree.only is not None or only is not None:
        raise JobError("--prune needs a whole folder as the source")
    if next(tree.paths([store.url]), None) is None:
        raise JobError("the source is empty, as if it were not mounted: --prune would delete everything, so it stops")


def _require_ours(store: Store) -> None:
    if store.fs is None and os.path.lexists(store.root) and not os.path.isdir(store.root):
        raise JobError(f"{store.url} is not a folder, so it cannot be an archive")
    if find_head(store) is None:
        objects, folders = store.listing("")
        if objects or set(folders) - {RESERVED, "lost+found"}:
            raise JobError(f"{store.url} is not empty and is not a jirei archive: choose another place")


def _prepare(store: Store, settings: Settings) -> Head:
    """Make the archive's fixed parts, or mend them."""
    head = find_head(store) or Head()
    head.write(store)
    for key, document in FRAME.items():
        store.ensure(key, document)
    if not is_node(store.find(METADATA)):
        store.put(METADATA, root_document())
    if settings.prior:
        store.ensure(prior_key(settings.prior.digest), settings.prior.data)
    return head


def _check_page(store: Store, page: Page, _: Sequence[str]) -> Report:
    return Report(notes=[page] if page.faults(store) else [])


class _Run:
    def __init__(self, job: Job, head: Head, crew: Crew, on_event: Listener) -> None:
        self._job, self._head, self._crew = job, head, crew
        self._flow = Flow(crew, on_event, self._noted)
        self._started = time.monotonic()
        self._blindness = probe(job.store)
        self._kept: Counter[str] = Counter()
        self._damaged_pages: list[str] = []
        self._unfinished: set[str] = set()

    def settle(self, recovering: bool = False, rewrite: Collection[str] = (), tight: bool = False) -> None:
        store = self._job.store
        require_lock(store, self._job.run)
        self._head, lost = settle(store, self._merge, recovering=recovering, rewrite=rewrite, tight=tight)
        self._flow.add(Report(failures=[Failure(RESERVED, cause) for cause in lost]))
        self._job = replace(self._job, snapshot=Snapshot(store, self._head.generation, False))

    def _merge(self, merges: list[Merge]) -> Iterator[Merged]:
        if self._crew.started or len(merges) > MERGES_ALONE:
            for outcome in self._crew.workers.map(Task(merge, [one]) for one in merges):
                if isinstance(outcome, Failed):
                    raise JobError(f"cannot update the catalogue: {outcome.cause}. Run the same command to carry on")
                yield outcome.result
        else:
            yield merge(merges)
        require_lock(self._job.store, self._job.run)

    def prune(self) -> None:
        """Comes first, so that a name is free by the time that something else takes it."""
        from jirei.pipeline.pruning import prune_page

        prune = partial(prune_page, self._job, bool(self._blindness))
        tasks = (Task(partial(prune, page), [page.first]) for page in self._head.pages)
        self._flow.run(tasks, planning=True)
        self.settle(tight=True)

    def archive(self, sequences: Sequence[str], only: Collection[str] | None) -> None:
        store = self._job.store
        if self._job.scrub:
            checks = (Task(partial(_check_page, store, page), [page.first]) for page in self._head.pages)
            self._flow.run(checks, planning=True)
            if self._damaged_pages:
                log.warning("repairing %s of the catalogue", counted(len(self._damaged_pages), "page"))
                self.settle(rewrite=self._damaged_pages)
        self._flow.run(self._surveys(sequences, only), planning=True, announce=True)
        self.settle()
        if only is None:
            for folder in {f"{WORK}/{name}" for name in store.listing(WORK)[1]} - self._unfinished:
                clear(self._job, folder)
            store.drop_empty(WORK)
        store.delete_tree(PARTIAL)
        if damaged := self._flow.counts["still_damaged"]:
            log.warning("%s still damaged, and kept as bytes by an earlier run", counted(damaged, "source file"))

    def _surveys(self, sequences: Sequence[str], only: Collection[str] | None) -> Iterator[Task[str, Report]]:
        job, clips = self._job, 0

        def unlisted(path: str, cause: str) -> None:
            self._flow.add(Report(failures=[Failure(path, cause)]))

        spellings = Spellings(job.snapshot.catalogue, self._blindness) if self._blindness else None
        for found in Walk(job.tree, job.store.url, unlisted, only, sequences, spellings):
            if isinstance(found, Span):
                yield Task(partial(survey, job, found.listed), found.paths)
                continue
            from jirei.pipeline.bundling import survey_bundle

            for folder, attributes in found.groups.items():
                above = job.snapshot.catalogue.get(folder)
                if above is None or above.kind != "file":
                    document = group_document(attributes) if folder else root_document(attributes)
                    job.store.ensure(join(node_of(folder), METADATA), document)
            for bundle in found.bundles:
                clips += 1
                yield Task(partial(survey_bundle, job, bundle), [bundle.name])
        if sequences and not clips:
            log.warning("--sequence matched no numbered frames")

    def _noted(self, note: Kept | Page | Unfinished) -> None:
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
        counts = self._flow.counts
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
            failures=sorted(self._flow.failures),
        )

    @contextlib.contextmanager
    def summarised(self, source: str) -> Iterator[None]:
        """Keep the run's summary in the archive. One that still says `running` afterwards was killed."""
        job, started = self._job, datetime.now(UTC).isoformat(timespec="seconds")
        facts = {"source": source, "profile": job.profile, "prior": job.prior, "tile": job.tile, "gop": job.gop}

        def write(status: str, **more: str) -> None:
            result = self.result()
            failures = [failure._asdict() for failure in result.failures[:MOST_LISTED_FAILURES]]
            totals = asdict(replace(result, failures=())) | {"failed": len(result.failures), "failures": failures}
            summary = {"status": status, **more, "started": started, **facts, **totals}
            job.store.put(f"{RUNS}/{job.run}.json", json.dumps(summary, indent=1).encode() + b"\n", durable=False)

        write("running")
        try:
            yield
        except BaseException as error:
            with contextlib.suppress(JobError, OSError):
                write("interrupted") if isinstance(error, KeyboardInterrupt) else write("error", error=describe(error))
            raise
        write("partial" if self._flow.failures else "done")
