"""Where a new shard goes. It never takes the place of another: if its plain key is spoken for, it gets a tag."""

import itertools
import posixpath
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from jirei.pipeline.archive.history.snapshot import Snapshot
from jirei.pipeline.archive.layout.records import Record
from jirei.pipeline.archive.layout.shards import checks_of, join_shard, shard_content, shards_of
from jirei.pipeline.archive.storage.names import bundle_path, join
from jirei.pipeline.archive.storage.objects import StoredObject, content_name
from jirei.pipeline.ingest.job import Job
from jirei.pipeline.planning.effort import ShardId

TAG_DIGITS = 12


class StoredShard(NamedTuple):
    stored: StoredObject
    checks: Sequence[int]
    tag: str
    is_new: bool  # otherwise its bytes have whatever parity an earlier run gave them


@lru_cache(8)
def _keys_in_use(snapshot: Snapshot, path: str, array: str) -> dict[str, str]:
    """The content of each shard that any version has, or should have, in this array's folder."""
    name = path.removesuffix("/")
    names = {name, posixpath.dirname(name), join(name, array)}  # `a/0` may have been a file, or an array of `a`
    versions = (one for name in names for path in (name, bundle_path(name)) for one in snapshot.catalogue.history(path))
    return {shard.key: shard.content for version in versions for shard in shards_of(version.record)}


def write_shard(
    job: Job, record: Record, shard: ShardId, payloads: Sequence[bytes], durable: bool = True, twin: str = ""
) -> StoredShard:
    """`twin` is a key that has these bytes already."""
    store, array, number = job.store, record.arrays[shard[0]], shard[1]
    data, checks = join_shard(array, number, payloads), checks_of(payloads)
    content, in_use = shard_content(array, number, checks), _keys_in_use(job.snapshot, record.path, array.name)
    key = plain = record.shard_key(array._replace(tags=()), number)
    if twin == plain or twin.startswith(f"{plain}-"):
        key = twin
    elif in_use.get(plain) == content:
        store.create_named(plain, data, durable, twin)
    elif plain in in_use or (job.sweeping and store.etag(plain)) or not store.create(plain, data, durable, twin):
        store.create_named(key := f"{plain}-{content_name(data, job.epoch, TAG_DIGITS)}", data, durable, twin)
    is_new = not twin and key not in in_use
    return StoredShard(StoredObject.of(key, data, content), checks, key[len(plain) + 1 :], is_new)


def with_shards(record: Record, shards: Sequence[StoredShard]) -> Record:
    """The record with its shards, which are given in the order of `shard_ids`."""
    rest, arrays = iter(shards), []
    for array in record.arrays:
        own = list(itertools.islice(rest, len(array.grid.shards)))
        tags = [shard.tag for shard in own]
        arrays.append(array._replace(shards=[shard.checks for shard in own], tags=tags if any(tags) else ()))
    return record._replace(arrays=tuple(arrays))
