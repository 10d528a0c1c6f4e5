"""`restore`: write an archive's files back."""

import contextlib
import errno
import os
import shutil
import tempfile
import time
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import partial
from typing import TYPE_CHECKING, Any

from jirei.pipeline.archive.catalogue import Catalogue, Snapshot
from jirei.pipeline.archive.contents import Contents, SpillingCache
from jirei.pipeline.archive.names import RESERVED, ancestors, order
from jirei.pipeline.archive.records import Record
from jirei.pipeline.archive.store import Store, locate
from jirei.pipeline.errors import JobError
from jirei.pipeline.events import Listener, ignore
from jirei.pipeline.extract.decode_plan import DecodePlan, LostRecords, decode_shards, load_record
from jirei.pipeline.extract.destination import Destination
from jirei.pipeline.planning.effort import ShardId, is_large, shard_batches, shard_ids
from jirei.pipeline.runtime.options import ClusterOptions
from jirei.pipeline.runtime.preflight import Place
from jirei.pipeline.runtime.reports import Collector, Failure, Fork, Joined, Report
from jirei.pipeline.runtime.runner import open_runner
from jirei.pipeline.runtime.tasks import Task

if TYPE_CHECKING:
    from distributed import Client


@dataclass(frozen=True)
class Restored:
    files: int
    skipped: int  # the original was there already
    source_bytes: int  # of the files that were written, as they were archived
    seconds: float
    failures: Sequence[Failure]

    @property
    def ok(self) -> bool:
        return not self.failures


@dataclass(frozen=True)
class _Job:
    snapshot: Snapshot
    folder: str
    scratch: str  # a folder inside it, for the decoded tiles of big files
    force: bool


def restore(
    archive: str | os.PathLike[str],
    folder: str | os.PathLike[str],
    *,
    only: str | Sequence[str] | None = None,
    force: bool = False,
    storage_options: Mapping[str, Any] | None = None,
    client: "Client | None" = None,
    cluster: ClusterOptions | None = None,
    on_event: Listener = ignore,
) -> Restored:
    """Write the archive's files into a local folder, or those whose path or folder matches a glob of `only`.

    A different file that is already there fails, unless `force` is set. Files that fail are listed in the result.
    """
    with open_runner(cluster, client) as runner:
        started, store, folder = time.monotonic(), Store(archive, storage_options), locate(folder)
        catalogue = Catalogue.open(store)
        if "://" in folder:
            raise JobError(f"{folder}: files are restored into a local or mounted folder, not a URL")
        if store.fs is None and f"{os.path.realpath(folder)}/".startswith(f"{os.path.realpath(store.root)}/"):
            raise JobError(f"{folder} lies in the archive: choose another folder")
        globs = [glob.removeprefix("./").rstrip("/") for glob in ([only] if isinstance(only, str) else only or ())]
        chosen = partial(_matches, globs)
        if globs and not any(map(chosen, catalogue.scan())) and not catalogue.faults:
            raise JobError(f"nothing in {store.url} matches {' or '.join(globs)}")
        notes: list[Record | LostRecords] = []
        with _scratch(folder) as scratch:
            job = _Job(Snapshot(store, catalogue.head.generation), folder, scratch, force)
            runner.require(
                Place("archive", store.url, storage_options=store.options),
                Place("folder", folder, writable=True, witness=os.path.basename(scratch)),
            )
            collector = Collector(runner, on_event, notes.append)
            plan = DecodePlan(job.snapshot, partial(_write_files, job), chosen, only_files=True)
            collector.run(plan.tasks(catalogue), announce=True)
        collector.add(_finish_tree(Destination(folder, force), [note for note in notes if isinstance(note, Record)]))
        for cause in {note.cause for note in notes if isinstance(note, LostRecords)}:
            collector.fail(RESERVED, cause)
    counts, seconds = collector.counts, time.monotonic() - started
    return Restored(counts["files"], counts["skipped"], counts["files_bytes"], seconds, sorted(collector.failures))


def _matches(globs: Sequence[str], record: Record) -> bool:
    if not globs:
        return True
    names = [record.path, *ancestors(record.path), *([record.view.bundle.rstrip("/")] if record.view else [])]
    return any(name == glob or fnmatchcase(name, glob) for name in names for glob in globs)


@contextlib.contextmanager
def _scratch(folder: str) -> Iterator[str]:
    try:
        os.makedirs(folder, exist_ok=True)
        scratch = tempfile.mkdtemp(prefix=".jirei-", suffix=".partial", dir=folder)
    except OSError as error:
        raise JobError(f"cannot write to {folder}: {error.strerror}") from error
    try:
        yield scratch
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


@contextlib.contextmanager
def _needing_space(job: _Job) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise JobError(f"cannot write to {job.folder}: {error.strerror}. Make room, and run again") from error
        raise


def _write_files(job: _Job, members: bool, paths: Sequence[str]) -> Report:
    report, destination = Report(), Destination(job.folder, job.force)
    with tempfile.TemporaryDirectory(dir=job.scratch) if members else contextlib.nullcontext("") as spill:
        contents = Contents(job.snapshot.catalogue, SpillingCache(spill) if spill else None)
        for path in paths:
            with report.blaming(path), _needing_space(job):
                record = load_record(contents, path)
                if destination.holds(record):
                    report.count("skipped", record.size)
                elif is_large(record):
                    report.forks.append(_fork(job, record))
                else:
                    _write(contents, destination, record, report)
    return report


def _write(contents: Contents, destination: Destination, record: Record, report: Report) -> None:
    with destination.writing(record) as file:
        contents.write(record, file)
    report.count("files", record.size)


def _fork(job: _Job, record: Record) -> Fork:
    """Tasks decode the tiles into a folder, and the last step writes the file from there."""
    spill = tempfile.mkdtemp(dir=job.scratch)
    decode = partial(_decode_shards, job, record.path, spill)
    tasks = [Task(decode, batch) for batch in shard_batches(record, shard_ids(record))]
    return Fork(record.path, tasks, partial(_write_decoded, job, record.path, spill))


def _decode_shards(job: _Job, path: str, spill: str, shards: Sequence[ShardId]) -> Report:
    report, contents = Report(), Contents(job.snapshot.catalogue, SpillingCache(spill))
    with _needing_space(job):
        deque(decode_shards(contents, path, shards, report), maxlen=0)
    return report


def _write_decoded(job: _Job, path: str, spill: str, endings: Sequence[Joined]) -> Report:
    report = Report()
    with report.blaming(path), _needing_space(job):
        if (error := endings[0].error) is not None:
            raise error
        os.makedirs(spill, exist_ok=True)  # this step may be run again
        contents = Contents(job.snapshot.catalogue, SpillingCache(spill))
        _write(contents, Destination(job.folder, job.force), load_record(contents, path), report)
    shutil.rmtree(spill, ignore_errors=True)
    return report


def _finish_tree(destination: Destination, records: Sequence[Record]) -> Report:
    """Links come after every file, so that nothing is written through one; a folder's time after its content."""
    report = Report()
    inside: list[Record] = []

    def leave() -> None:
        with report.blaming((folder := inside.pop()).path):
            destination.close_folder(folder)

    for record in sorted(records, key=lambda record: order(record.path)):
        while inside and not record.path.startswith(inside[-1].path + "/"):
            leave()
        if record.kind == "folder":
            inside.append(record)
        elif record.kind == "link":
            with report.blaming(record.path):
                destination.link(record)
    while inside:
        leave()
    return report
