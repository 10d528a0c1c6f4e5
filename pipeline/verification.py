"""`verify`: decode everything in an archive, and compare it with the source if that is given."""

import contextlib
import io
import os
import stat
import tempfile
import time
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, BinaryIO

from jirei.codec import CorruptError
from jirei.codec.tiling import Shape
from jirei.datasets import Entry, Tree, open_source
from jirei.datasets.bundles import member_difference
from jirei.pipeline.archive.catalogue import FRAME, Catalogue, Snapshot, damaged_heads
from jirei.pipeline.archive.contents import Contents, SpillingCache, digest_of
from jirei.pipeline.archive.names import RESERVED, is_plain
from jirei.pipeline.archive.nodes import METADATA, faulty_documents, is_node
from jirei.pipeline.archive.records import Record
from jirei.pipeline.archive.segments import Page
from jirei.pipeline.archive.store import Store, locate
from jirei.pipeline.compression import open_tree
from jirei.pipeline.events import Listener, ignore
from jirei.pipeline.flow import Crew, Ending, Failure, Flow, Fork, Report
from jirei.pipeline.options import ClusterOptions
from jirei.pipeline.planning import WHOLE_FILE_BYTES, ShardId, is_large, shard_batches, shard_ids, shard_share
from jirei.pipeline.preflight import Place
from jirei.pipeline.sources import SourceArray, SourceError, record_of
from jirei.pipeline.tasks import Task
from jirei.pipeline.unpacking import load_record, shares
from jirei.pipeline.walk import Span, Walk

if TYPE_CHECKING:
    from jirei.pipeline.cluster import Client

DIFFERS = "the source's file differs from the archive's"


@dataclass(frozen=True)
class Verified:
    files: int
    compared: int | None  # of those, with the source; None if there was no source
    equivalent: Sequence[str]  # files that come back equal in samples and metadata, but not in bytes
    archive_in_source: bool  # deleting the whole source would delete the archive too
    whole_source: bool  # every file of the source was looked at
    seconds: float
    failures: Sequence[Failure]

    @property
    def ok(self) -> bool:
        return not self.failures

    @property
    def safe_to_delete(self) -> bool:
        """Whether all that the source holds comes back from the archive."""
        return self.ok and self.whole_source


@dataclass(frozen=True)
class _Job:
    snapshot: Snapshot
    tree: Tree | None


def verify(
    archive: str | os.PathLike[str],
    against: str | os.PathLike[str] | None = None,
    *,
    only: Collection[str] | None = None,
    storage_options: Mapping[str, Any] | None = None,
    client: "Client | None" = None,
    cluster: ClusterOptions | None = None,
    on_event: Listener = ignore,
) -> Verified:
    """Decode and check every file, or those whose relative paths are in `only`. Nothing in the archive is written.

    With `against`, each file is also compared with the source's, and one that the archive lacks is a failure.
    """
    started, store = time.monotonic(), Store(archive, storage_options)
    catalogue = Catalogue.open(store)
    tree = None if against is None else open_tree(against, storage_options)
    job = _Job(Snapshot(store, catalogue.head.generation, True), tree)
    places = [Place("archive", store.url, storage_options=store.options)]
    if against is not None:
        places.append(Place("source", locate(against), storage_options=store.options))
    wanted, equivalent = None if only is None else set(only), list[str]()
    with Crew(cluster, client, *places) as crew:
        flow = Flow(crew, on_event, equivalent.append)
        flow.add(_check_frame(store))
        records = (record for record in catalogue.scan() if wanted is None or record.path in wanted)
        found = shares(Contents(catalogue), records, flow.add)
        flow.run((Task(partial(_check_files, job, one.members), one.paths) for one in found), announce=True)
        flow.run((Task(partial(_check_page, store, page), [RESERVED]) for page in catalogue.head.pages), planning=True)
        if tree is not None:
            walk = Walk(tree, store.url, lambda *failure: flow.add(Report(failures=[Failure(*failure)])), only)
            spans = (span for span in walk if isinstance(span, Span))
            flow.run((Task(partial(_find_missing, job, span.listed), span.paths) for span in spans), planning=True)
    flow.add(Report(failures=[Failure(RESERVED, cause) for cause in catalogue.faults.values()]))
    way = tree.relative(store.url) if tree and tree.only is None else None
    return Verified(
        files=flow.counts["files"],
        compared=None if tree is None else flow.counts["compared"],
        equivalent=sorted(equivalent),
        archive_in_source=way is not None and not f"{way}/".startswith("../"),
        whole_source=tree is not None and only is None,
        seconds=time.monotonic() - started,
        failures=sorted(flow.failures),
    )


def _check_frame(store: Store) -> Report:
    """The objects that every archive has."""
    faulty = [*damaged_heads(store), *(key for key, document in FRAME.items() if store.find(key) != document)]
    faulty += [] if is_node(store.find(METADATA)) else [METADATA]
    return Report(failures=[Failure(key, "it is missing or altered: `jirei compress` mends it") for key in faulty])


def _check_page(store: Store, page: Page, _: Sequence[str]) -> Report:
    return Report(failures=[Failure(RESERVED, f"{fault}: `jirei compress` mends it") for fault in page.faults(store)])


def _find_missing(job: _Job, listed: Mapping[str, Entry], paths: Sequence[str]) -> Report:
    """Fail what the source has and the archive lacks. The content of files that both have is compared elsewhere."""
    assert job.tree
    report = Report()
    for path in paths:
        with report.blaming(path):
            seen, record = record_of(listed.get(path) or job.tree.entry(path)), job.snapshot.catalogue.get(path)
            if record is None:
                raise SourceError("it is not in the archive")
            if (record.kind, record.target) != (seen.kind, seen.target):
                raise SourceError(f"the archive has {'another' if record.kind == seen.kind else 'a'} {record.kind}")
    return report


def _in_source(job: _Job, record: Record) -> bool:
    """Whether the source has a file to compare. Only one that is plainly absent is let off."""
    tree = job.tree
    if tree is None or tree.only not in (None, record.path):
        return False
    try:
        if tree.fs is None:
            return stat.S_ISREG(os.stat(tree.locate(record.path), follow_symlinks=tree.only is not None).st_mode)
        return bool(tree.fs.info(tree.locate(record.path))["type"] == "file")
    except (FileNotFoundError, NotADirectoryError):
        return False


def _check_files(job: _Job, members: bool, paths: Sequence[str]) -> Report:
    report, catalogue, groups = Report(), job.snapshot.catalogue, set[str]()
    with tempfile.TemporaryDirectory(prefix="jirei-") if members else contextlib.nullcontext("") as spill:
        contents = Contents(catalogue, SpillingCache(spill) if spill else None)
        for path in paths:
            with report.blaming(path.removesuffix("/")):
                record = load_record(contents, path)
                if not is_plain(path.removesuffix("/") if record.kind == "bundle" else path):
                    raise CorruptError("its name would lead outside the folder that it is restored into")
                # Metadata is written just after the commit, so an unfinished run may not have got to it.
                stale = [] if catalogue.pending(path) else list(faulty_documents(catalogue.store, record, groups))
                if faults := [*contents.faults(record), *(f"{key} is missing or altered" for key in stale)]:
                    raise CorruptError("; ".join(faults))
                if record.kind == "file" and is_large(record):
                    decode = partial(_decode_shards, job, path)
                    tasks = [Task(decode, batch) for batch in shard_batches(record, shard_ids(record))]
                    report.forks.append(Fork(path, tasks, partial(_check_decoded, job, path)))
                elif record.kind == "file":
                    _check_file(job, contents, record, report)
    return report


@contextlib.contextmanager
def _spare_file(record: Record) -> Iterator[BinaryIO]:
    with io.BytesIO() if record.size <= WHOLE_FILE_BYTES else tempfile.TemporaryFile(prefix="jirei-") as file:
        yield file


def _check_file(job: _Job, contents: Contents, record: Record, report: Report) -> None:
    if record.format:
        with _spare_file(record) as rebuilt:
            contents.write(record, rebuilt)
            _compare(job, contents, record, rebuilt, report)
    else:
        for _ in contents.kept_bytes(record):
            pass
        _compare(job, contents, record, None, report)
    report.count("files", record.size)


def _compare(job: _Job, contents: Contents, record: Record, rebuilt: BinaryIO | None, report: Report) -> None:
    """Compare the source's file with one that was rebuilt, and checked against its record if it has the same bytes."""
    if job.tree is None or not _in_source(job, record):
        return
    with job.tree.open(record.path) as original:
        digest = digest_of(original)
        if rebuilt is None or record.same_bytes:
            if digest != record.digest:
                raise SourceError(DIFFERS)
        elif digest != digest_of(rebuilt):
            if how := member_difference(record.format, contents.recipe(record), original, rebuilt):
                raise SourceError(f"{DIFFERS}: {how}")
            report.notes.append(record.path)
    report.counts["compared"] += 1


def _decode_shards(job: _Job, path: str, shards: Sequence[ShardId]) -> Report:
    report, contents = Report(), Contents(job.snapshot.catalogue)
    record = load_record(contents, path)
    for index, number in shards:
        for position in record.arrays[index].grid.tiles_of(number):
            report.results.append((index, position, digest_of(contents.decode(record, index, position).tobytes())))
        report.counts["files_bytes"] += shard_share(record, (index, number), record.size)
    return report


def _check_decoded(job: _Job, path: str, endings: Sequence[Ending]) -> Report:
    report, contents = Report(), Contents(job.snapshot.catalogue)
    with report.blaming(path):
        if (error := endings[0].error) is not None:
            raise error
        record = load_record(contents, path)
        if _in_source(job, record):
            _compare_large(job, contents, record, endings[0].results, report)
        report.count("files", record.size)
    return report


def _compare_large(
    job: _Job, contents: Contents, record: Record, tiles: Sequence[tuple[int, Shape, str]], report: Report
) -> None:
    """Once the source's samples are shown to be the decoded ones, they stand in for them to rebuild the file."""
    assert job.tree
    with job.tree.open(record.path) as file, open_source(file) as source, _spare_file(record) as rebuilt:
        if [(spec.shape, spec.dtype) for spec in source.arrays] != [(one.shape, one.type) for one in record.arrays]:
            raise SourceError(f"{DIFFERS}: the shapes or types of the samples differ")
        arrays = [SourceArray(source, index, array.tile) for index, array in enumerate(record.arrays)]
        for index, position, digest in sorted(tiles):
            if digest_of(arrays[index][record.arrays[index].grid.tile_window(position)].tobytes()) != digest:
                raise SourceError(f"{DIFFERS}: the samples differ")
        contents.write(record, rebuilt, arrays)
        _compare(job, contents, record, rebuilt, report)
