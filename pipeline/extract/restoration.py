"""`restore`: write an archive's files back."""

import contextlib
import errno
import logging
import os
import shutil
import tempfile
import time
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

from jirei.pipeline.archive.history.catalogue import Catalogue
from jirei.pipeline.archive.history.snapshot import Snapshot
from jirei.pipeline.archive.layout.records import Record
from jirei.pipeline.archive.layout.versions import RecordKey
from jirei.pipeline.archive.reading.contents import Contents, SpillingCache
from jirei.pipeline.archive.storage.names import RESERVED, Globs, order
from jirei.pipeline.archive.storage.store import Store, locate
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
from jirei.pipeline.terminal import counted

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger("jirei")


@dataclass(frozen=True)
class Restored:
    """What `restore` did. `ok` is true if no file failed."""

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

    def contents(self, spill: str = "") -> Contents:
        return Contents(self.snapshot.catalogue, SpillingCache(spill) if spill else None, healer=self.snapshot.healer)

    def destination(self) -> Destination:
        return Destination(self.folder, self.force, self.snapshot.catalogue.get)


def restore(
    archive: str | os.PathLike[str],
    folder: str | os.PathLike[str],
    *,
    only: str | Sequence[str] | None = None,
    force: bool = False,
    run: int | None = None,
    storage_options: Mapping[str, Any] | None = None,
    client: "Client | None" = None,
    cluster: ClusterOptions | None = None,
    on_event: Listener = ignore,
) -> Restored:
    """Write the archive's files into a local folder, or those whose path or folder matches a glob of `only`.

    The tree is as the last run left it, or as `run` did. Damage is healed in memory where the parity allows.
    A different file that is already there fails, unless `force` is set. Files that fail are listed in the result.
    """
    with open_runner(cluster, client) as runner:
        started, store, folder = time.monotonic(), Store(archive, storage_options), locate(folder)
        catalogue = Catalogue.open(store, run)
        if "://" in folder:
            raise JobError(f"{folder}: files are restored into a local or mounted folder, not a URL")
        if store.fs is None and f"{os.path.realpath(folder)}/".startswith(f"{os.path.realpath(store.root)}/"):
            raise JobError(f"{folder} lies in the archive: choose another folder")
        chosen = partial(_matches, globs := Globs(only))
        if globs and not any(map(chosen, catalogue.scan())) and not catalogue.faults:
            raise JobError(f"nothing in {store.url} matches {' or '.join(globs)}")
        notes: list[Record | LostRecords | str] = []
        with _scratch(folder) as scratch:
            job = _Job(Snapshot.of(catalogue), folder, scratch, force)
            runner.require(
                Place("archive", store.url, storage_options=store.options),
                Place("folder", folder, writable=True, witness=os.path.basename(scratch)),
            )
            collector = Collector(runner, on_event, notes.append)
            plan = DecodePlan(job.snapshot, partial(_write_files, job), chosen)
            collector.run(plan.tasks(catalogue), announce=True)
        destination = Destination(folder, force, catalogue.get)
        collector.add(_finish_tree(destination, [note for note in notes if isinstance(note, Record)]))
        if healed := {note for note in notes if isinstance(note, str)}:
            log.warning("%s damaged, and read from the parity: run `jirei repair`", counted(len(healed), "object"))
        for cause in {note.cause for note in notes if isinstance(note, LostRecords)}:
            collector.fail(RESERVED, cause)
    counts, seconds = collector.counts, time.monotonic() - started
    return Restored(counts["files"], counts["skipped"], counts["files_bytes"], seconds, sorted(collector.failures))


def _matches(globs: Globs, record: Record) -> bool:
    return globs.selects(record.path, record.view.bundle if record.view else "")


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


def _write_files(job: _Job, members: bool, keys: Sequence[RecordKey]) -> Report:
    report, destination = Report(), job.destination()
    with tempfile.TemporaryDirectory(dir=job.scratch) if members else contextlib.nullcontext("") as spill:
        contents = job.contents(spill)
        for key in keys:
            with report.blaming(key.path), _needing_space(job):
                record = load_record(contents, key)
                if destination.holds(record):
                    report.count("skipped", record.size)
                elif is_large(record):
                    report.forks.append(_fork(job, key, record))
                else:
                    _write(contents, destination, record, report)
    report.notes += [*destination.unlocked, *contents.healed]
    return report


def _write(contents: Contents, destination: Destination, record: Record, report: Report) -> None:
    with destination.writing(record) as file:
        contents.write(record, file)
    report.count("files", record.size)


def _fork(job: _Job, key: RecordKey, record: Record) -> Fork:
    """Tasks decode the tiles into a folder, and the last step writes the file from there."""
    spill = tempfile.mkdtemp(dir=job.scratch)
    decode = partial(_decode_shards, job, key, spill)
    tasks = [Task(decode, batch) for batch in shard_batches(record, shard_ids(record))]
    return Fork(record.path, tasks, partial(_write_decoded, job, key, spill))


def _decode_shards(job: _Job, key: RecordKey, spill: str, shards: Sequence[ShardId]) -> Report:
    report, contents = Report(), job.contents(spill)
    with _needing_space(job):
        deque(decode_shards(contents, key, shards, report), maxlen=0)
    report.notes += contents.healed
    return report


def _write_decoded(job: _Job, key: RecordKey, spill: str, endings: Sequence[Joined]) -> Report:
    report = Report()
    with report.blaming(key.path), _needing_space(job):
        if (error := endings[0].error) is not None:
            raise error
        os.makedirs(spill, exist_ok=True)  # this step may be run again
        contents = job.contents(spill)
        _write(contents, job.destination(), load_record(contents, key), report)
    shutil.rmtree(spill, ignore_errors=True)
    return report


def _finish_tree(destination: Destination, records: Sequence[Record]) -> Report:
    """Links come after every file, so that nothing is written through one; a folder's time after its content."""
    report, folders = Report(), {}
    for record in sorted(records, key=lambda record: order(record.path)):
        with report.blaming(record.path):
            if record.kind == "link":
                destination.link(record)
            else:
                destination.make_folder(record.path)
                folders[record.path] = record
    folders |= {record.path: record for record in destination.unlocked}
    for path in sorted(folders, key=order, reverse=True):
        with report.blaming(path):
            destination.close_folder(folders[path])
    return report
