"""The bytes of a shard: its tiles' payloads end to end, and zarr's index of them."""

import hashlib
import itertools
from collections.abc import Iterator, Sequence

from jirei.pipeline.archive.layout.records import LOST_TILE, Record, StoredArray
from jirei.pipeline.archive.storage.framing import checksum
from jirei.pipeline.archive.storage.objects import StoredObject


def checks_of(payloads: Sequence[bytes]) -> list[int]:
    """Each payload's length and checksum in turn, as a record keeps them."""
    return [value for payload in payloads for value in (len(payload), checksum(payload))]


def join_shard(array: StoredArray, number: int, payloads: Sequence[bytes]) -> bytes:
    return b"".join([*payloads, array.grid.index(number, [len(payload) for payload in payloads])])


def split_shard(data: bytes, checks: Sequence[int]) -> list[bytes | None]:
    """A shard's payloads. None stands for one that is altered."""
    edges = itertools.pairwise(itertools.accumulate(checks[::2], initial=0))
    payloads = (data[start:stop] for start, stop in edges)
    return [payload if checksum(payload) == crc else None for payload, crc in zip(payloads, checks[1::2], strict=True)]


def shard_content(array: StoredArray, number: int, checks: Sequence[int] = ()) -> str:
    """Names a shard's bytes from its record alone."""
    checks = checks or array.shards[number]
    return hashlib.sha256(",".join(map(str, checks)).encode() + array.grid.index(number, checks[::2])).hexdigest()[:16]


def shards_of(record: Record) -> Iterator[StoredObject]:
    """The shards that a record needs."""
    for array in record.arrays if record.sharded else ():
        for number, checks in enumerate(array.shards):
            if set(checks[1::2]) != {LOST_TILE}:
                size = sum(checks[::2]) + array.grid.index_bytes
                yield StoredObject(record.shard_key(array, number), size, None, shard_content(array, number))
