"""How work is cut into tasks. All of it is plain data, and needs no cluster."""

import math
from collections.abc import Iterable, Iterator
from typing import TypeVar

from jirei.pipeline.archive.grid import extent
from jirei.pipeline.archive.records import Record

Item = TypeVar("Item")

WHOLE_FILE_BYTES = 2**26  # up to this, a file is read into memory at once

# Effort is counted in samples of the default profile, each about a microsecond.
TASK_EFFORT = 4_000_000
LEAST_TASK_EFFORT = 250_000
FILE_EFFORT = 1500
BYTE_EFFORT = 0.1  # to copy or check one
SLOWNESS = {"fast": 0.6, "default": 1.0, "max": 3.0, "reference": 50.0}
_SAMPLES_PER_BYTE = 1.5
_SELDOM_CODED = (".jpg", ".jpeg", ".webp", ".gif", ".mp4", ".csv", ".txt", ".json", ".xml", ".gz", ".zip")


def effort_of(samples: float, size: int, profile: str) -> float:
    return FILE_EFFORT + samples * SLOWNESS.get(profile, 1.0) + size * BYTE_EFFORT


def guess_effort(path: str, size: int, profile: str) -> float:
    """From the name and size alone. A batch that turns out far longer hands back what it has not reached."""
    return effort_of(0 if path.lower().endswith(_SELDOM_CODED) else size * _SAMPLES_PER_BYTE, size, profile)


def is_large(record: Record) -> bool:
    """Whether a file's shards are spread over several tasks."""
    shards = sum(len(array.grid.shards) for array in record.arrays) if record.sharded else 0
    return shards > 1 and record.samples * SLOWNESS.get(record.profile, 1.0) > TASK_EFFORT


def batches(weighed: Iterable[tuple[Item, float]], effort: float) -> Iterator[list[Item]]:
    """Consecutive items, gathered until one more would pass the effort."""
    batch: list[Item] = []
    total = 0.0
    for item, weight in weighed:
        if batch and total + weight > effort:
            yield batch
            batch, total = [], 0.0
        batch.append(item)
        total += weight
    if batch:
        yield batch


ShardId = tuple[int, int]  # an array's index, and the shard's number in it


def shard_ids(record: Record) -> list[ShardId]:
    return [(index, number) for index, array in enumerate(record.arrays) for number in array.grid.shards]


def shard_size(record: Record, shard: ShardId) -> int:
    return math.prod(extent(record.arrays[shard[0]].grid.shard_window(shard[1])))


def shard_batches(record: Record, shards: Iterable[ShardId]) -> Iterator[list[ShardId]]:
    cost = SLOWNESS.get(record.profile, 1.0) if record.format else BYTE_EFFORT
    return batches(((shard, FILE_EFFORT + cost * shard_size(record, shard)) for shard in shards), TASK_EFFORT)


def shard_share(record: Record, shard: ShardId, size: int) -> int:
    """The part of a source's bytes that a shard stands for, to show progress."""
    return size * shard_size(record, shard) // sum(math.prod(array.shape) for array in record.arrays)
