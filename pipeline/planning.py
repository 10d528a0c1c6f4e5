"""How files become arrays, and how work is cut into tasks. All of it is plain data, and needs no cluster."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import TypeVar

from jirei.codec import Settings
from jirei.codec.tiling import Shape, tile_shape
from jirei.datasets import ArraySpec, NotCodable, Source, Tree
from jirei.pipeline.archive.catalogue import Snapshot
from jirei.pipeline.archive.contents import Contents
from jirei.pipeline.archive.grid import extent, shard_shape
from jirei.pipeline.archive.records import BYTES_AXES, Record, StoredArray
from jirei.pipeline.archive.store import Store

Item = TypeVar("Item")

PACKED_SIDE = 128  # pixels
PACKED_BYTES = 2**18  # of a file that is kept as it is
BYTES_PER_SHARD = 2**23
WHOLE_FILE_BYTES = 2**26  # up to this, a file is read into memory at once

# Effort is counted in samples of the default profile, each about a microsecond.
TASK_EFFORT = 4_000_000
LEAST_TASK_EFFORT = 250_000
FILE_EFFORT = 1500
BYTE_EFFORT = 0.1  # to copy or check one
SLOWNESS = {"fast": 0.6, "default": 1.0, "max": 3.0, "reference": 50.0}
_SAMPLES_PER_BYTE = 1.5
_SELDOM_CODED = (".jpg", ".jpeg", ".webp", ".gif", ".mp4", ".csv", ".txt", ".json", ".xml", ".gz", ".zip")


@dataclass(frozen=True)
class Job:
    """What every task of one run of `compress` is told."""

    tree: Tree
    snapshot: Snapshot
    run: str
    plain_settings: Settings  # without the prior, which workers read from the archive once
    prior: str
    tile: int
    gop: int
    scrub: bool = True
    recode: bool = False
    force_coding: bool = False
    sound_bundles: tuple[str, ...] = ()  # whose shards this run has checked already

    @property
    def store(self) -> Store:
        return self.snapshot.store

    @property
    def profile(self) -> str:
        return self.plain_settings.profile

    @cached_property
    def settings(self) -> Settings:
        prior = Contents(self.snapshot.catalogue).prior(self.prior) if self.prior else None
        return replace(self.plain_settings, prior=prior)

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "settings"}


def plan_array(spec: ArraySpec, source: Source, tile: int, gop: int, cell: Shape | None = None) -> StoredArray:
    """An array with its tiles and shards chosen. `cell` is the shape of a bundle's members."""
    if not spec.shape:
        raise NotCodable("a single number is not an image")
    if spec.axes == BYTES_AXES:
        sides = shards = tile_shape(spec.shape, "yx", BYTES_PER_SHARD)
    else:
        sides, shards = _tiles_and_shards(spec, tile, gop, cell)
    attributes, names = getattr(source, "attributes", None), getattr(source, "dimension_names", None)
    return StoredArray(
        spec.name, spec.shape, spec.dtype.name, spec.axes, sides, shards, (), attributes, names, tuple(spec.indices)
    )


@lru_cache(256)
def _tiles_and_shards(spec: ArraySpec, tile: int, gop: int, cell: Shape | None) -> tuple[Shape, Shape]:
    sides = tile_shape(spec.shape, spec.axes, tile, gop)
    sides = _aligned(sides, cell, spec, tile) if cell else sides
    return sides, shard_shape(spec.shape, sides, spec.axes)


def _aligned(sides: Shape, cell: Shape, spec: ArraySpec, longest: int) -> Shape:
    """Tiles of whole members where a member is the smaller, so that restoring one decodes one shard."""

    def align(side: int, member: int, length: int, letter: str) -> int:
        if not member <= side < length:
            return side
        up = -(-side // member) * member
        return up if letter in "yx" and up <= longest and 8 * up <= 9 * side else side // member * member

    return tuple(map(align, sides, cell, spec.shape, spec.axes))


def is_small(arrays: Iterable[StoredArray]) -> bool:
    """Whether these are stills so small that they go in a pack."""
    pixels = 0
    for array in arrays:
        sides = [length for length, letter in zip(array.shape, array.axes, strict=True) if letter in "yx"]
        frames = any(length > 1 and letter not in "yxc" for length, letter in zip(array.shape, array.axes, strict=True))
        if frames or array.tile != array.shape or (len(sides) == 2 and max(sides) > PACKED_SIDE):
            return False
        pixels += math.prod(sides)
    return pixels <= PACKED_SIDE**2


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
