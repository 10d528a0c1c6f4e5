"""The part of a compressed TIFF's recipe that says where its strips and tiles may go.

Every byte but the compressed segments and the tables that list them returns to its old offset, so every pointer
stays right, in maker notes and private tags too. The stretches that the segments took are rooms for the new ones.
"""

from collections.abc import Sequence
from dataclasses import astuple, dataclass

import numpy as np
from numpy.typing import NDArray

from jirei.datasets.fields import Fields, numbers, progression
from jirei.datasets.formats.tiff.codecs import Coding
from jirei.datasets.formats.tiff.tags import Variant
from jirei.datasets.samples.raster import Raster
from jirei.datasets.samples.remainder import Extents
from jirei.datasets.source import BadRecipe, Samples

FRAME = 4  # cloud-optimised GeoTIFF puts a tile's length before it and repeats its last bytes after it


@dataclass(frozen=True)
class Stack:
    """An array whose pages are compressed."""

    index: int  # among the file's arrays
    coding: Coding
    raster: Raster  # its offsets are the numbers of rooms
    tables: NDArray[np.int64]  # by offsets or byte counts; by the entry's place, code, type or values' place; by page


@dataclass(frozen=True)
class Plan:
    variant: Variant
    framed: bool
    rooms: Extents  # a last one that ended the file is not listed: what has no room goes to the end
    stacks: Sequence[Stack]  # in the order of their samples in the file

    def to_bytes(self) -> bytes:
        head = numbers(self.variant.order == ">", self.variant.big, self.framed, len(self.rooms), len(self.stacks))
        parts = [head, progression(self.rooms)]
        for stack in self.stacks:
            parts += [numbers(stack.index, stack.tables.shape[-1], *astuple(stack.coding)), stack.raster.to_bytes()]
            parts.append(progression(stack.tables))
        return b"".join(parts)

    @classmethod
    def from_fields(cls, recipe: Fields, arrays: Sequence[Samples]) -> "Plan":
        big_endian, big, framed, room_count, stack_count = recipe.numbers(5)
        rooms, stacks = recipe.progression(2 * room_count).reshape(-1, 2), []
        for _ in range(stack_count):
            index, pages, compression, tiled, predictor, option = recipe.numbers(6)
            if index >= len(arrays):
                raise BadRecipe(f"the recipe is for more than {len(arrays)} arrays")
            raster = Raster.from_fields(recipe, arrays[index])
            tables = recipe.progression(8 * pages).reshape(2, 4, pages)
            stacks.append(Stack(index, Coding(compression, bool(tiled), predictor, option), raster, tables))
        return cls(Variant(">" if big_endian else "<", bool(big)), bool(framed), rooms, stacks)
