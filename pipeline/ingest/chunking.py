"""How a file's arrays are cut into tiles and shards, and which files go in a pack instead."""

import math
from collections.abc import Iterable
from functools import lru_cache

from jirei.codec.container.tiling import Shape, tile_shape
from jirei.datasets import ArraySpec, NotCodable, Source
from jirei.datasets.source import FILES_AXES, is_bytes
from jirei.pipeline.archive.coding.coded_files import tile_of
from jirei.pipeline.archive.layout.grid import shard_shape
from jirei.pipeline.archive.layout.records import StoredArray

PACKED_SIDE = 128  # pixels
PACKED_BYTES = 2**18  # of a file that is kept as it is, or whose JPEG streams are coded
ROW_BYTES, MOST_ROWS = 2**22, 2**10  # in a shard of a wrapper's small members


def plan_array(spec: ArraySpec, source: Source, tile: int, gop: int, cell: Shape | None = None) -> StoredArray:
    """An array with its tiles and shards chosen. `cell` is the shape of a bundle's members."""
    if not spec.shape:
        raise NotCodable("a single number is not an image")
    if is_bytes(spec.axes):
        sides = tile_of(spec, tile, gop)
        rows = min(max(ROW_BYTES // sides[1], 1), MOST_ROWS, spec.shape[0])
        shards = (rows, sides[1]) if spec.axes == FILES_AXES else sides
    else:
        sides, shards = _tiles_and_shards(spec, tile, gop, cell)
    attributes = spec.attrs if cell else spec.attrs or None
    names = getattr(source, "dimension_names", None)
    array = StoredArray(spec.name, spec.shape, spec.dtype.name, spec.axes, sides, shards, (), attributes, names)
    return array._replace(indices=tuple(spec.indices), fill_value=getattr(source, "fill_value", 0))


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
        if is_bytes(array.axes) and math.prod(array.shape) <= PACKED_BYTES and array.tile == array.shape:
            continue
        sides = [length for length, letter in zip(array.shape, array.axes, strict=True) if letter in "yx"]
        frames = any(length > 1 and letter not in "yxc" for length, letter in zip(array.shape, array.axes, strict=True))
        if frames or array.tile != array.shape or (len(sides) == 2 and max(sides) > PACKED_SIDE):
            return False
        pixels += math.prod(sides)
    return pixels <= PACKED_SIDE**2
