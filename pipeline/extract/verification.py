"""`verify`: decode everything in an archive, and compare it with the source if that is given."""

import contextlib
import copy
import math
import os
import shutil
import tempfile
import time
from collections import deque
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

from jirei.codec import CorruptError
from jirei.datasets import Tree
from jirei.datasets.views import spare_file
from jirei.pipeline.archive.history.catalogue import Catalogue
from jirei.pipeline.archive.history.snapshot import Snapshot
from jirei.pipeline.archive.layout.arrays import TileCache
from jirei.pipeline.archive.layout.records import Record
from jirei.pipeline.archive.layout.versions import RecordKey
from jirei.pipeline.archive.layout.zarr_metadata import faulty_documents
from jirei.pipeline.archive.reading.contents import Contents, SpillingCache, digest_of
from jirei.pipeline.archive.storage.names import RESERVED, ancestors, is_plain
from jirei.pipeline.archive.storage.store import Store, locate
from jirei.pipeline.errors import JobError
from jirei.pipeline.events import Listener, ignore
from jirei.pipeline.extract.comparison import (
    Findings,
    OutsideLink,
    compare,
    compare_large,
    find_missing,
    has_file,
)
from jirei.pipeline.extract.decode_plan import DecodePlan, decode_shards, load_record
from jirei.pipeline.extract.structure import REPAIR, structure_tasks
from jirei.pipeline.planning.effort import ShardId, is_large, shard_batches, shard_ids
from jirei.pipeline.planning.sources import open_tree
from jirei.pipeline.planning.walk import Span, Walk
from jirei.pipeline.runtime.options import ClusterOptions
from jirei.pipeline.runtime.preflight import Place
from jirei.pipeline.runtime.reports import Collector, Failure, Fork, Joined, Report
from jirei.pipeline.runtime.runner import Runner, open_runner
from jirei.pipeline.runtime.tasks import Task
from jirei.pipeline.terminal import counted

if TYPE_CHECKING:
    from distributed import Client

SPARE_ROOM = 1.25  # times a file and its samples must be free to spill them
MOST_SAMPLES_ALONE = 2**30  # that one task decodes again where the tiles could not be spilled
NO_SCRATCH = (
    "its tiles are sound, but it could not be rebuilt: "
    "set TMPDIR to a folder that all workers share, with room for the file and its samples"
)


@dataclass(frozen=True)
class Verified:
    """What `verify` found. `ok` is true if nothing failed."""

    files: int
    compared: int | None  # of those, with the source; None if there was no source
    equivalent: Sequence[str]  # files that come back equal in samples and metadata, but not in bytes
    archive_in_source: bool  # deleting the whole source would delete the archive too
    whole_source: bool  # every file of the source was looked at
    seconds: float
    failures: Sequence[Failure]
    earlier_versions: int = 0  # that were verified too
    excluded: int = 0  # files of the source that were not looked at
    outside_links: Sequence[OutsideLink] = ()

    @property
    def ok(self) -> bool:
        return not self.failures

    @property
    def safe_to_delete(self) -> bool:
        """Whether all that the source holds comes back from the archive, and the archive would outlive it.

        A source with none of the archive's files may be the wrong folder or not mounted, and proves nothing.
        """
        proven = bool(self.compared) or not self.files
        return self.ok and self.whole_source and proven and not (self.archive_in_source or self.excluded)


@dataclass(frozen=True)
class _Job:
    snapshot: Snapshot
    tree: Tree | None
    scratch: str  # the driver's folder for the decoded tiles of big files


def verify(
    archive: str | os.PathLike[str],
    against: str | os.PathLike[str] | None = None,
    *,
    only: Collection[str] | None = None,
    into: str | None = None,
    exclude: str | Sequence[str] = (),
    storage_options: Mapping[str, Any] | None = None,
    client: "Client | Runner | None" = None,
    cluster: ClusterOptions | None = None,
    on_event: Listener = ignore,
) -> Verified:
    """Decode and check every version of every file, or of those whose paths are in `only`. Nothing is written.

    With `against`, each file is also compared with the source's, and one that the archive lacks is a failure.
    `into` and `exclude` are those that `compress` was given.
    """
    if against is None and (into or exclude):
        raise JobError("--into and --exclude describe a source: give --against too")
    with open_runner(cluster, client) as runner:
        started, store = time.monotonic(), Store(archive, storage_options)
        catalogue = Catalogue.open(store)
        tree = None if against is None else open_tree(against, storage_options, into, exclude)
        places = [Place("archive", store.url, storage_options=store.options)]
        if against is not None:
            places.append(Place("source", locate(against), storage_options=store.options))
        findings = Findings()
        scratch = tempfile.TemporaryDirectory(prefix="jirei-", ignore_cleanup_errors=True)
        job = _Job(Snapshot.of(catalogue), tree, scratch.name)
        runner.require(*places)
        with scratch:
            collector = Collector(runner, on_event, findings.add)
            chosen = partial(_is_among, None if only is None else frozenset(only))
            plan = DecodePlan(job.snapshot, partial(_check_files, job), chosen, everything=True)
            collector.run(plan.tasks(catalogue), announce=True)
            collector.run(structure_tasks(catalogue, findings.damaged))
            if tree is not None:
                _walk_source(tree, job.snapshot, only, collector, findings)
    for cause in findings.lost:
        collector.fail(RESERVED, f"{cause}: {REPAIR}")
    way = tree.relative(store.url) if tree and tree.only is None else None
    return Verified(
        files=collector.counts["files"] - collector.counts["earlier"],
        compared=None if tree is None else collector.counts["compared"],
        equivalent=sorted(findings.equivalent),
        archive_in_source=way is not None and not f"{way}/".startswith("../"),
        whole_source=tree is not None and only is None,
        seconds=time.monotonic() - started,
        failures=sorted(collector.failures),
        earlier_versions=collector.counts["earlier"],
        excluded=collector.counts["excluded"],
        outside_links=sorted(findings.outside_links),
    )


def _is_among(paths: frozenset[str] | None, record: Record) -> bool:
    return paths is None or record.path in paths


def _walk_source(
    tree: Tree, snapshot: Snapshot, only: Collection[str] | None, collector: Collector, findings: Findings
) -> None:
    """Fail whatever the source holds now that no comparison has vouched for."""
    whole = copy.copy(tree)
    whole.globs = []

    def count_excluded(path: str, is_folder: bool) -> None:
        entries = whole.entries(path, exclude=[snapshot.store.url], stores=False) if is_folder else [None]
        collector.counts["excluded"] += sum(entry is None or entry.kind != "folder" for entry in entries)

    walk = Walk(tree, snapshot.store.url, collector.fail, only, on_excluded=count_excluded)
    spans = (span for span in walk if isinstance(span, Span))
    collector.run(Task(partial(find_missing, tree, snapshot, span.listed), span.paths) for span in spans)
    failed = {failure.path for failure in collector.failures}
    collector.add(Report(failures=[failure for failure in findings.failures if failure.path not in failed]))
    if not collector.failures and (missed := collector.counts["in_source"] - collector.counts["compared"]) > 0:
        collector.fail(".", f"{counted(missed, 'file')} of the source turned up too late to be compared: verify again")


def _require_restorable(catalogue: Catalogue, record: Record, folders: set[str]) -> None:
    """Raise if no folder could take this path. `folders` gathers the ancestors that are known to be no obstacle."""
    if (
        not is_plain(record.path.removesuffix("/") if record.kind in ("bundle", "group") else record.path)
        and record.path != "/"
    ):
        raise CorruptError("its name would lead outside the folder that it is restored into")
    for folder in ancestors(record.path):
        if folder not in folders and (above := catalogue.get(folder)) and above.kind != "folder":
            raise CorruptError(f"the archive also has {folder} as a {above.kind}: `jirei compress --prune` keeps one")
        folders.add(folder)


def _is_current(job: _Job, key: RecordKey) -> bool:
    return (record := job.snapshot.catalogue.get(key.path)) is not None and record.run == key.run


def _source_of(job: _Job, key: RecordKey) -> Tree | None:
    """The source, if it has a file to compare this version with."""
    return job.tree if job.tree is not None and _is_current(job, key) and has_file(job.tree, key.path) else None


@contextlib.contextmanager
def _blaming(job: _Job, key: RecordKey, report: Report) -> Iterator[None]:
    with (own := Report()).blaming(key.path.removesuffix("/") or "."):
        yield
    for path, cause in own.failures:
        report.fail(path, cause if _is_current(job, key) else f"as run {key.run} left it: {cause}")


def _count(job: _Job, record: Record, report: Report) -> None:
    report.count("files", record.size)
    report.counts["earlier"] += not _is_current(job, RecordKey(record.path, record.run))


def _check_files(job: _Job, members: bool, keys: Sequence[RecordKey]) -> Report:
    report, catalogue, groups, folders = Report(), job.snapshot.catalogue, set[str](), set[str]()
    with tempfile.TemporaryDirectory(prefix="jirei-") if members else contextlib.nullcontext("") as spill:
        contents = Contents(catalogue, SpillingCache(spill) if spill else None)
        for key in keys:
            with _blaming(job, key, report):
                record = load_record(contents, key)
                report.notes += (damage := contents.damage(record))
                faults = [one.cause for one in damage]
                if _is_current(job, key):
                    _require_restorable(catalogue, record, folders)
                    # Metadata is written just after the commit, so an unfinished run may not have got to it.
                    stale = {} if catalogue.pending(key.path) else faulty_documents(catalogue.store, record, groups)
                    faults += [f"{name} is missing or altered" for name in stale]
                if faults:
                    raise CorruptError(f"{'; '.join(faults)}: {REPAIR}")
                if record.kind == "file" and is_large(record):
                    report.forks.append(_fork(job, key, record))
                elif record.kind == "file":
                    _check_file(job, contents, record, report)
    return report


def _check_file(job: _Job, contents: Contents, record: Record, report: Report) -> None:
    with spare_file(record.size) if record.format else contextlib.nullcontext() as rebuilt:
        if rebuilt is None:
            deque(contents.kept_bytes(record), maxlen=0)
        else:
            contents.write(record, rebuilt)
        if tree := _source_of(job, RecordKey(record.path, record.run)):
            compare(tree, contents, record, rebuilt, report)
    _count(job, record, report)


def _fork(job: _Job, key: RecordKey, record: Record) -> Fork:
    """Tasks decode a big file's tiles. The last step rebuilds it, from the source's samples or from spilled tiles."""
    if _source_of(job, key):
        spill, last = "", partial(_compare_decoded, job, key)
    else:
        spill = tempfile.mkdtemp(dir=job.scratch) if _has_room(job.scratch, record) else ""
        last = partial(_rebuild_decoded, job, key, spill)
    decode = partial(_decode_shards, job, key, spill)
    return Fork(record.path, [Task(decode, batch) for batch in shard_batches(record, shard_ids(record))], last)


def _has_room(scratch: str, record: Record) -> bool:
    """Whether this worker sees the driver's scratch folder, with space for a file and its samples."""
    samples = sum(math.prod(array.shape) * array.type.itemsize for array in record.arrays)
    return os.access(scratch, os.W_OK) and shutil.disk_usage(scratch).free > SPARE_ROOM * (record.size + samples)


def _decode_shards(job: _Job, key: RecordKey, spill: str, shards: Sequence[ShardId]) -> Report:
    report = Report()
    contents = Contents(job.snapshot.catalogue, SpillingCache(spill) if os.path.isdir(spill) else TileCache(0))
    for index, position, samples in decode_shards(contents, key, shards, report):
        report.results.append((index, position, digest_of(samples.tobytes())))
    return report


def _compare_decoded(job: _Job, key: RecordKey, endings: Sequence[Joined]) -> Report:
    assert job.tree
    report, contents = Report(), Contents(job.snapshot.catalogue)
    with _blaming(job, key, report):
        if (error := endings[0].error) is not None:
            raise error
        record = load_record(contents, key)
        compare_large(job.tree, contents, record, endings[0].results, report)
        _count(job, record, report)
    return report


def _rebuild_decoded(job: _Job, key: RecordKey, spill: str, endings: Sequence[Joined]) -> Report:
    report, spilled = Report(), os.path.isdir(spill)
    contents = Contents(job.snapshot.catalogue, SpillingCache(spill) if spilled else None)
    with _blaming(job, key, report):
        if (error := endings[0].error) is not None:
            raise error
        record = load_record(contents, key)
        if not spilled and record.modelled > MOST_SAMPLES_ALONE:
            report.fail(key.path, NO_SCRATCH)
        else:
            _check_file(job, contents, record, report)
    shutil.rmtree(spill, ignore_errors=True)
    return report
