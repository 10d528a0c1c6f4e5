"""Content is stored once.

A file whose SHA-256 the catalogue knows shares that version's bytes. For two such files in one run, tasks cannot know
of each other. So a file that looks like one seen before waits until the first has been archived.
"""

import pickle
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from jirei.codec import CorruptError
from jirei.datasets import Tree
from jirei.pipeline.archive.layout.records import METADATA_VERSION, Record
from jirei.pipeline.archive.layout.shards import split_shard
from jirei.pipeline.archive.reading.contents import Contents
from jirei.pipeline.ingest.coding import LARGER
from jirei.pipeline.ingest.commit import Commit
from jirei.pipeline.ingest.incremental import is_recoded
from jirei.pipeline.ingest.job import Job
from jirei.pipeline.ingest.safeguards import require_no_bit_rot, require_no_damage
from jirei.pipeline.ingest.shard_writing import StoredShard, with_shards, write_shard
from jirei.pipeline.planning.effort import shard_ids
from jirei.pipeline.runtime.reports import Report
from jirei.pipeline.runtime.tasks import Task

SAMPLE = 4096  # bytes from the start, the middle and the end of a file that its fingerprint covers


def find_twin(job: Job, contents: Contents, seen: Record) -> Record | None:
    """A sound version, under any name, that has this file's bytes and is coded as this run would have it."""
    for twin in contents.catalogue.with_content(seen.digest) if seen.size else ():
        is_outdated = is_recoded(job, twin) or (job.exact and not twin.same_bytes)
        is_outdated |= job.force_coding and twin.reason == LARGER
        if not (twin.view or is_outdated or twin.fault == "extra" or contents.damage(twin)):
            return twin
    return None


def take_as_duplicate(job: Job, commit: Commit, seen: Record, old: Record | None, twin: Record | None) -> bool:
    """For a file whose digest is known: archive it as its twin, if it has one, and say whether it had."""
    require_no_bit_rot(old, seen)
    if twin:
        require_no_damage(job, old, seen.stored_as(twin))
        commit.add_duplicate(*_as_duplicate(job, seen, twin), twin)
    return bool(twin)


def _as_duplicate(job: Job, seen: Record, twin: Record) -> tuple[Record, list[StoredShard]]:
    """The file's record, with the twin's piece, and with the twin's shards under its own name too."""
    record = seen.stored_as(twin)._replace(metadata=METADATA_VERSION, slot=twin.slot * (twin.path == seen.path))
    shards = []
    for index, number in shard_ids(twin) if twin.sharded else ():
        key, checks = twin.shard_key(twin.arrays[index], number), twin.arrays[index].shards[number]
        payloads = [payload or b"" for payload in split_shard(job.store.get(key), checks)]
        shards.append(write_shard(job, record, (index, number), payloads, durable=False, twin=key))
        if list(shards[-1].checks) != list(checks):
            raise CorruptError(f"{key} is truncated or altered")
    return with_shards(record, shards) if shards else record, shards


def fingerprint(tree: Tree, seen: Record) -> int:
    """The same for files with the same bytes, and seldom for others; 0 for one that need not wait for anything."""
    if seen.kind != "file" or not seen.size:
        return 0
    if tree.fs is not None and seen.stamp:  # of an ETag
        return (seen.size << 32 | seen.stamp) % 2**64
    with tree.open(seen.path) as file:
        crc = zlib.crc32(file.read(3 * SAMPLE if seen.size <= 3 * SAMPLE else SAMPLE))
        for start in (seen.size // 2, seen.size - SAMPLE) if seen.size > 3 * SAMPLE else ():
            file.seek(start)
            crc = zlib.crc32(file.read(SAMPLE), crc)
    return (seen.size << 32 | crc) % 2**64


@dataclass(frozen=True)
class Work:
    """A note of tasks to run: `function(job, batch)` for each batch."""

    function: Callable[[Job, Sequence[str]], Report]
    job: Job
    batches: Sequence[Sequence[str]]
    fingerprints: NDArray[np.uint64]  # of all the batches' items in turn

    def tasks(self) -> list[Task[str, Report]]:
        return [Task(partial(self.function, self.job), batch) for batch in self.batches]


class Deferral:
    """On the driver: holds back what may be a duplicate. It takes 8 bytes for each new file."""

    def __init__(self) -> None:
        self._seen: list[NDArray[np.uint64]] = []  # each in order, and under half as long as the one before
        self._held: list[bytes] = []

    def __bool__(self) -> bool:
        return bool(self._held)

    def admit(self, work: Work) -> list[Task[str, Report]]:
        """The tasks that can run now."""
        unique, firsts = np.unique(work.fingerprints, return_index=True)
        is_new = np.ones(len(unique), bool)
        for known in self._seen:
            is_new &= known[np.minimum(known.searchsorted(unique), len(known) - 1)] != unique
        if is_new.any():
            self._seen.append(unique[is_new])
        while len(self._seen) > 1 and 2 * len(self._seen[-1]) >= len(self._seen[-2]):
            self._seen[-2:] = [np.sort(np.concatenate(self._seen[-2:]), kind="stable")]
        admitted = work.fingerprints == 0
        admitted[firsts[is_new]] = True
        if admitted.all():
            return work.tasks()
        verdicts, now, later = iter(admitted.tolist()), list[list[str]](), list[list[str]]()
        for batch in work.batches:
            now.append([])
            later.append([])
            for item in batch:
                (now if next(verdicts) else later)[-1].append(item)
        held = replace(work, batches=list(filter(None, later)), fingerprints=work.fingerprints[:0])
        self._held.append(zlib.compress(pickle.dumps(held), 1))
        return replace(work, batches=list(filter(None, now))).tasks()

    def release(self, job: Job) -> Iterator[Task[str, Report]]:
        """The tasks that were held back, for the catalogue as this job sees it."""
        held, self._held, self._seen = self._held, [], []
        return (task for data in held for task in _renewed(pickle.loads(zlib.decompress(data)), job).tasks())


def _renewed(work: Work, job: Job) -> Work:
    return replace(work, job=replace(work.job, snapshot=job.snapshot, step=job.step))
