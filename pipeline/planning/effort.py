"""How work is cut into tasks. All of it is plain data, and needs no cluster."""

import math
import struct
from collections.abc import Iterable, Iterator, Sequence
from typing import TypeVar

from jirei.pipeline.archive.layout.grid import extent
from jirei.pipeline.archive.layout.records import Record

Item = TypeVar("Item")

WHOLE_FILE_BYTES = 2**26  # up to this, a file is read into memory at once

# Effort is the time that one core is expected to take, in microseconds. It is never measured, so that the same files
# always make the same tasks and the same packs.
TASK_EFFORT = 4_000_000
LEAST_TASK_EFFORT = 250_000
LEAST_TASKS = 32  # that the end of a job is cut into, so that all cores finish together
FILE_EFFORT = 1500
BYTE_EFFORT = 0.1  # to copy or check one
SAMPLE_EFFORT = {"swift": 0.06, "fast": 0.6, "default": 1.0, "max": 3.0, "reference": 50.0}  # by profile
MOST_SAMPLES = 2**26  # that a task of shards holds at once, however quick the profile
_SAMPLES_PER_BYTE = 1.5
_SELDOM_CODED = (".webp", ".mp4", ".csv", ".txt", ".json", ".xml")
_PNG_HEAD = struct.Struct(">16xIIxB")
_PNG_CHANNELS = {2: 3, 4: 2, 6: 4}  # by colour type


def effort_of(samples: float, size: int, profile: str) -> float:
    return FILE_EFFORT + samples * SAMPLE_EFFORT.get(profile, 1.0) + size * BYTE_EFFORT


def guess_effort(path: str, size: int, profile: str, head: bytes = b"") -> float:
    """From the name, the size and perhaps the first bytes. A batch that proves far longer hands back the rest."""
    if len(head) >= _PNG_HEAD.size and head.startswith(b"\x89PNG"):  # a screenshot has 50 samples to the byte
        width, height, colour = _PNG_HEAD.unpack_from(head)
        return effort_of(width * height * _PNG_CHANNELS.get(colour, 1), size, profile)
    return effort_of(0 if path.lower().endswith(_SELDOM_CODED) else size * _SAMPLES_PER_BYTE, size, profile)


def is_large(record: Record) -> bool:
    """Whether a file's shards are spread over several tasks."""
    shards = sum(len(array.grid.shards) for array in record.arrays) if record.sharded else 0
    return shards > 1 and record.modelled * _shard_effort(record) > TASK_EFFORT


def _shard_effort(record: Record) -> float:
    """For each sample of a big file, counted so that no task holds too many."""
    return max(SAMPLE_EFFORT.get(record.profile, 1.0) if record.format else BYTE_EFFORT, TASK_EFFORT / MOST_SAMPLES)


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


def weighed_batches(weighed: Sequence[tuple[Item, float]], last: bool) -> list[list[Item]]:
    """Batches of paths in their order, but for files too long to share one: those go first, the longest leading."""
    efforts = dict(weighed)
    size = min(max(sum(efforts.values()) / LEAST_TASKS, LEAST_TASK_EFFORT), TASK_EFFORT) if last else TASK_EFFORT
    return sorted(batches(weighed, size), key=lambda batch: -max(efforts[batch[0]], size))


ShardId = tuple[int, int]  # an array's index, and the shard's number in it


def shard_ids(record: Record) -> list[ShardId]:
    return [(index, number) for index, array in enumerate(record.arrays) for number in array.grid.shards]


def shard_size(record: Record, shard: ShardId) -> int:
    return math.prod(extent(record.arrays[shard[0]].grid.shard_window(shard[1])))


def shard_batches(record: Record, shards: Iterable[ShardId]) -> Iterator[list[ShardId]]:
    cost = _shard_effort(record)
    return batches(((shard, FILE_EFFORT + cost * shard_size(record, shard)) for shard in shards), TASK_EFFORT)


def shard_share(record: Record, shard: ShardId, size: int) -> int:
    """The part of a source's bytes that a shard stands for, to show progress."""
    return size * shard_size(record, shard) // sum(math.prod(array.shape) for array in record.arrays)
