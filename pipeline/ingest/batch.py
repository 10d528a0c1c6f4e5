"""The task that archives a batch of files, each whole. A big file is handed on to be split."""

import contextlib
import io
import logging
from collections.abc import Sequence
from functools import partial
from typing import Any

from numpy.typing import NDArray

from jirei.codec.kernels.waiting import rather_than_wait
from jirei.datasets import Damaged, NotCodable, Source
from jirei.datasets.formats.exactness import require_same_bytes
from jirei.datasets.formats.pictures import picture_specs
from jirei.datasets.samples.columns import RawBytes
from jirei.pipeline.archive.coding.payloads import load_kernels
from jirei.pipeline.archive.layout.costs import Costs, stacked
from jirei.pipeline.archive.layout.records import Record
from jirei.pipeline.archive.layout.zarr_metadata import faulty_documents
from jirei.pipeline.archive.reading.contents import Contents, digest_of
from jirei.pipeline.archive.storage.framing import to_blob
from jirei.pipeline.archive.storage.store import each
from jirei.pipeline.ingest.chunking import PACKED_BYTES, is_small
from jirei.pipeline.ingest.coding import (
    LARGER,
    CodedShard,
    code_shard,
    cpu_microseconds,
    cpu_since,
    kept_as_bytes,
    plan_record,
)
from jirei.pipeline.ingest.commit import Commit
from jirei.pipeline.ingest.duplicates import find_twin, take_as_duplicate
from jirei.pipeline.ingest.incremental import is_outdated, require_free_name
from jirei.pipeline.ingest.job import Job
from jirei.pipeline.ingest.large_files import split_files
from jirei.pipeline.ingest.safeguards import require_no_damage, require_same_origin
from jirei.pipeline.ingest.scrubbing import mend
from jirei.pipeline.ingest.shard_writing import with_shards, write_shard
from jirei.pipeline.planning.effort import TASK_EFFORT, WHOLE_FILE_BYTES, effort_of, is_large, shard_ids
from jirei.pipeline.planning.sources import (
    CHANGED,
    SourceError,
    has_same_content,
    looks_same,
    open_file,
    reading,
    record_of,
    require_unchanged,
)
from jirei.pipeline.runtime.reports import Report
from jirei.pipeline.runtime.tasks import Task

log = logging.getLogger("jirei")


def archive_files(job: Job, paths: Sequence[str]) -> Report:
    batch = _Batch(job)
    if job.tree.fs is not None:
        batch.fetch(paths)
    for done, path in enumerate(paths):
        if batch.effort > 2 * TASK_EFFORT:
            step, again = max(done // 2, 1), partial(archive_files, job)
            batch.report.soon += [Task(again, paths[start : start + step]) for start in range(done, len(paths), step)]
            break
        with batch.report.blaming(path):
            batch.take(path)
    batch.commit.close()
    return batch.report


class _Batch:
    def __init__(self, job: Job) -> None:
        self.report = Report()
        self.commit = Commit(job, self.report)
        self.effort = 0.0
        self._job = job
        self._catalogue = job.snapshot.catalogue
        self._contents = Contents(self._catalogue)
        self._folders: set[str] = set()
        self._groups: set[str] = set()
        self._fetched: dict[str, tuple[Record, bytes]] = {}
        self._archived: dict[str, Record] = {}  # by digest

    def fetch(self, paths: Sequence[str]) -> None:
        """Get new small files from across a network together. Whatever fails here fails again in its turn."""

        def fetch_one(path: str) -> None:
            with contextlib.suppress(OSError, SourceError):
                if (seen := record_of(self._job.tree.entry(path))).kind == "file" and seen.size <= PACKED_BYTES:
                    self._fetched[path] = seen, self._read(seen)

        each(fetch_one, [path for path in paths if not self._catalogue.get(path)], remote=True)

    def _read(self, seen: Record) -> bytes:
        with self._job.tree.open(seen.path) as file:
            data = file.read(seen.size + 1)
        require_unchanged(self._job.tree, seen)
        if len(data) != seen.size:
            raise SourceError(CHANGED)
        return data

    def take(self, path: str) -> None:
        seen, data = self._fetched.pop(path, None) or (record_of(self._job.tree.entry(path)), None)
        old = self._catalogue.get(path)
        require_free_name(self._catalogue, seen, old, self._folders)
        if seen.kind != "file":
            self.commit.note(seen, Costs())
            self.report.counts["others"] += 1
        elif old and self._keep(seen, old):
            self.report.count("skipped", seen.size)
        else:
            require_same_origin(self._job, old, seen)
            if seen.size > WHOLE_FILE_BYTES:
                self._split(path)
            else:
                self._archive(seen, old, self._read(seen) if data is None else data)

    def _split(self, path: str) -> None:
        self.report.soon.append(Task(partial(split_files, self._job), [path]))

    def _keep(self, seen: Record, old: Record) -> bool:
        """Let the old version stand if it is this file and is whole, or can be made so."""
        job = self._job
        if is_outdated(job, old) or not has_same_content(job.tree, old, seen):
            return False
        if job.scrub and (damage := self._contents.damage(old)):
            log.warning("%s: %s; repairing it", seen.path, damage[0].cause)
            self.report.counts["repaired"] += 1
            if not mend(job, old, damage):
                return False
        job.lease.replace(faulty_documents(job.store, old, self._groups))
        if not looks_same(old, seen):
            self.commit.note(old._replace(mtime_ns=seen.mtime_ns, mode=seen.mode, stamp=seen.stamp))
        return True

    def _archive(self, seen: Record, old: Record | None, data: bytes) -> None:
        job, started = self._job, cpu_microseconds()
        seen = seen._replace(digest=digest_of(data))
        twin = self._archived.get(seen.digest) or find_twin(job, self._contents, seen)
        if take_as_duplicate(job, self.commit, seen, old, twin):
            return
        try:
            with reading():
                opened = open_file(job.tree, seen.path, io.BytesIO(data))
            with opened as source:
                record = plan_record(job, seen, old, source)
                if is_large(record):
                    self._split(seen.path)
                    return
                with rather_than_wait(partial(self._warm_up, record)):
                    recipe, samples = _read_whole(source, data)
            started += self._warm_up(record)
            record, shards = self._store_samples(record, recipe, samples)
        except (Damaged, NotCodable) as why:
            record, shards = self._store_bytes(kept_as_bytes(seen, why), old, data), []
        self.effort += effort_of(record.modelled, record.size, job.profile)
        tiles = stacked("tiles", [shard.tiles for shard in shards])
        regions = stacked("regions", [shard.regions for shard in shards])
        self.commit.add(record, cpu_since(started), tiles, regions)
        if data:
            self._archived[seen.digest] = record

    def _warm_up(self, record: Record) -> int:
        """Load the kernels, and say how long that took, which is no file's cost."""
        started = cpu_microseconds()
        load_kernels(record.arrays, self._job.settings)
        return cpu_microseconds() - started

    def _store_samples(
        self, record: Record, recipe: bytes, samples: Sequence[NDArray[Any]]
    ) -> tuple[Record, list[CodedShard]]:
        shards = self._code(record, samples)
        payloads, blob = [payload for shard in shards for payload in shard.payloads], to_blob(recipe)
        if sum(map(len, payloads)) + len(blob) > record.size and not self._job.force_coding:
            self.effort += effort_of(record.modelled, 0, record.profile)
            raise NotCodable(LARGER)
        if is_small(record.arrays):
            arrays = tuple(array._replace(tile=(), shard=()) for array in record.arrays)
            return record._replace(arrays=arrays, piece=self.commit.pack.add([blob, *payloads])), shards
        return self.commit.with_recipe(self._write(record, shards), recipe), shards

    def _store_bytes(self, record: Record, old: Record | None, data: bytes) -> Record:
        require_no_damage(self._job, old, record)
        if not record.fault:
            record = record._replace(is_image=bool(picture_specs(io.BytesIO(data))))
        if len(data) <= PACKED_BYTES:
            return record._replace(piece=self.commit.pack.add([to_blob(data)])) if data else record
        source = RawBytes(io.BytesIO(data), len(data))
        record = plan_record(self._job, record, old, source)
        return self._write(record, self._code(record, [source.read(0)]))

    def _code(self, record: Record, samples: Sequence[NDArray[Any]]) -> list[CodedShard]:
        windows = ((shard, record.arrays[shard[0]].grid.shard_window(shard[1])) for shard in shard_ids(record))
        return [code_shard(record, shard, samples[shard[0]][window], self._job.settings) for shard, window in windows]

    def _write(self, record: Record, shards: Sequence[CodedShard]) -> Record:
        self._job.lease.require()
        pairs = zip(shard_ids(record), shards, strict=True)
        stored = [write_shard(self._job, record, shard, coded.payloads, durable=False) for shard, coded in pairs]
        self.commit.include(stored)
        return with_shards(record, stored)


def _read_whole(source: Source, data: bytes) -> tuple[bytes, list[NDArray[Any]]]:
    """The recipe and the samples, once they are seen to rebuild the file."""
    with reading():
        recipe, samples = source.recipe(), [source.read(index) for index in range(len(source.arrays))]
        if source.same_bytes:
            require_same_bytes(source.format, recipe, samples, io.BytesIO(data))
    return recipe, samples
