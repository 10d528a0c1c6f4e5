"""How an array's tiles are gathered into shards, and the bytes of a shard."""

import itertools
import math
import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

from jirei.codec.container.tiling import Shape
from jirei.datasets.source import Window
from jirei.pipeline.archive.storage.framing import add_checksum

SHARD_SAMPLES = 2**23  # a few seconds of coding
SHARD_TILES = 16
_NO_TILE = 2**64 - 1


def shard_shape(shape: Shape, tile: Shape, axes: str) -> Shape:
    """A still's tiles are gathered, as squarely as they fit. A shard of a clip is one tile of one GOP."""
    counts = [1] * len(shape)
    if all(length <= 1 for length, letter in zip(shape, axes, strict=True) if letter not in "yxcs"):
        while (doubled := 2 * math.prod(counts)) <= SHARD_TILES and doubled * math.prod(tile) <= SHARD_SAMPLES:
            short = [i for i, length in enumerate(shape) if counts[i] * tile[i] < length]
            if not short:
                break
            axis = min(reversed(short), key=counts.__getitem__)
            counts[axis] = min(2 * counts[axis], -(-shape[axis] // tile[axis]))
    return tuple(count * side for count, side in zip(counts, tile, strict=True))


def extent(window: Window) -> Shape:
    return tuple(cut.stop - cut.start for cut in window)


def ravel(position: Sequence[int], counts: Sequence[int]) -> int:
    """A position's number in C order."""
    number = 0
    for index, count in zip(position, counts, strict=True):
        number = number * count + index
    return number


def unravel(number: int, counts: Sequence[int]) -> Shape:
    position = []
    for count in reversed(counts):
        number, index = divmod(number, count)
        position.append(index)
    return tuple(reversed(position))


@dataclass(frozen=True)
class Grid:
    """Tiles are named by their position in the array's grid of tiles, and shards by their number in C order."""

    shape: Shape
    tile: Shape
    shard: Shape

    @cached_property
    def tile_counts(self) -> Shape:
        return tuple(-(-length // side) for length, side in zip(self.shape, self.tile, strict=True))

    @cached_property
    def shard_counts(self) -> Shape:
        return tuple(-(-length // side) for length, side in zip(self.shape, self.shard, strict=True))

    @cached_property
    def per_shard(self) -> Shape:
        return tuple(outer // inner for outer, inner in zip(self.shard, self.tile, strict=True))

    @property
    def shards(self) -> range:
        return range(math.prod(self.shard_counts))

    @property
    def index_bytes(self) -> int:
        return 16 * math.prod(self.per_shard) + 4

    def tile_window(self, position: Shape) -> Window:
        return _window(position, self.tile, self.shape)

    def shard_window(self, number: int) -> Window:
        return _window(unravel(number, self.shard_counts), self.shard, self.shape)

    def tiles_in(self, window: Window) -> Iterator[Shape]:
        """The tiles that a window touches, in C order."""
        spans = (range(cut.start // side, -(-cut.stop // side)) for cut, side in zip(window, self.tile, strict=True))
        return itertools.product(*spans)

    def tiles_of(self, number: int) -> list[Shape]:
        """A shard's tiles, in the order of their payloads."""
        return list(self.tiles_in(self.shard_window(number)))

    def shard_of(self, position: Shape) -> int:
        return ravel([index // count for index, count in zip(position, self.per_shard, strict=True)], self.shard_counts)

    def key(self, number: int, slot: int) -> str:
        """A shard's name under zarr's default key encoding, or in slot 1 under its v2 encoding."""
        return ("" if slot else "c.") + ".".join(map(str, unravel(number, self.shard_counts)))

    def index(self, number: int, lengths: Sequence[int]) -> bytes:
        """What follows the payloads in a shard: the index of zarr's sharding codec."""
        table = [_NO_TILE] * (2 * math.prod(self.per_shard))
        offset = 0
        for position, length in zip(self.tiles_of(number), lengths, strict=True):
            at = 2 * ravel([i % count for i, count in zip(position, self.per_shard, strict=True)], self.per_shard)
            table[at : at + 2] = offset, length
            offset += length
        return add_checksum(struct.pack(f"<{len(table)}Q", *table))


@lru_cache(256)  # small files mostly share a few shapes
def _window(position: Shape, sides: Shape, shape: Shape) -> Window:
    return tuple(
        slice(index * side, min((index + 1) * side, length))
        for index, side, length in zip(position, sides, shape, strict=True)
    )


def within(window: Window, outer: Window) -> Window:
    """A window counted from the corner of one that holds it."""
    return tuple(slice(cut.start - top.start, cut.stop - top.start) for cut, top in zip(window, outer, strict=True))


def describe_tile(grid: Grid, position: Shape) -> str:
    cuts = ", ".join(f"{cut.start}:{cut.stop}" for cut in grid.tile_window(position))
    return f"tile {ravel(position, grid.tile_counts)} [{cuts}]"
