"""Where an array's samples lie in a file, and how they are packed.

The array is a stack of planes, each of rows of pixels, each of one or more interleaved samples. A plane is cut into
a grid of equal segments (strips or tiles, or just one), and each segment is a run of rows at an offset of its own.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from enum import IntFlag
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jirei.datasets.fields import Fields, numbers, progression
from jirei.datasets.limits import MAX_SEGMENTS, check_size
from jirei.datasets.samples.bits import REVERSED, Order, pack, row_bytes, unpack, word
from jirei.datasets.source import BadRecipe, NotCodable, Samples, Window

ABSENT = -1  # the offset of a segment that a sparse file leaves out
TINY_PLANE = 64  # samples


class Traits(IntFlag):
    NONE = 0
    INTERLEAVED = 1  # the last axis is the samples of a pixel
    BIG_ENDIAN = 2
    BOTTOM_UP = 4  # a segment's last row comes first
    MIRRORED = 8  # each byte has its bits in reverse order
    BIASED = 16  # unsigned samples lie as signed ones, less half their range
    TRANSPOSED = 32  # the array's axes are the reverse of `Raster.shape`


class Piece(NamedTuple):
    """The part of one segment that a window covers."""

    segment: tuple[int, int, int]  # plane, row and column of the grid
    rows: slice  # in the segment
    columns: slice
    place: tuple[int, slice, slice]  # in the window, as planes, rows and columns


@dataclass(frozen=True)
class Raster:
    shape: tuple[int, ...]  # in the file's order
    dtype: np.dtype[Any]
    traits: Traits
    bits: int  # of a sample, or of a whole pixel if there are `fields`
    segment: tuple[int, int]  # rows and columns
    offsets: NDArray[np.int64]  # by plane, row and column of the grid
    padding: int = 0  # bytes after each row
    fields: tuple[tuple[int, int], ...] = ()  # each channel's lowest bit and width in the pixel
    fill: float = 0  # what an absent segment reads as. Nothing is written for one, so no recipe holds this

    @property
    def plane_axes(self) -> int:
        return 3 if Traits.INTERLEAVED in self.traits else 2

    @property
    def height(self) -> int:
        return self.shape[-self.plane_axes]

    @property
    def width(self) -> int:
        return self.shape[1 - self.plane_axes]

    @property
    def channels(self) -> int:
        return self.shape[-1] if Traits.INTERLEAVED in self.traits else 1

    @property
    def pixel_bits(self) -> int:
        return self.bits if self.fields else self.bits * self.channels

    @property
    def stride(self) -> int:
        return row_bytes(self.segment[1], self.pixel_bits) + self.padding

    @property
    def order(self) -> Order:
        return ">" if Traits.BIG_ENDIAN in self.traits else "<"

    def rows_in(self, grid_row: int) -> int:
        """The rows of a segment that lie inside the image."""
        return min(self.segment[0], self.height - grid_row * self.segment[0])

    def segment_rows(self) -> NDArray[np.int64]:
        """`rows_in` for every row of the grid."""
        return np.minimum(self.segment[0], self.height - np.arange(self.offsets.shape[1]) * self.segment[0])

    def columns_in(self, grid_column: int) -> int:
        return min(self.segment[1], self.width - grid_column * self.segment[1])

    def inside(self, segment: Sequence[int]) -> tuple[int, int]:
        return self.rows_in(segment[1]), self.columns_in(segment[2])

    def pieces(self, window: Window) -> Iterator[Piece]:
        """The segments that a window touches, in the order of the grid, leaving out absent ones."""
        leading = len(self.shape) - self.plane_axes
        planes = [0]
        for part, side in zip(window[:leading], self.shape, strict=False):
            planes = [plane * side + entry for plane in planes for entry in range(part.start, part.stop)]
        down, across = (list(_cuts(part, side)) for part, side in zip(window[leading:], self.segment, strict=False))
        for (place, plane), (i, rows, y), (j, columns, x) in itertools.product(enumerate(planes), down, across):
            if self.offsets[plane, i, j] != ABSENT:
                yield Piece((plane, i, j), rows, columns, (place, y, x))

    def as_planes(self, block: NDArray[Any]) -> NDArray[Any]:
        """A window's samples as unsigned words, by plane, row, column and channel."""
        height, width = block.shape[-self.plane_axes :][:2]
        words = block.astype(self.dtype, copy=False).view(f"u{self.dtype.itemsize}")
        return words.reshape(-1, height, width, block.shape[-1] if self.plane_axes == 3 else 1)

    def gather(self, window: Window, fetch: Callable[[Piece], NDArray[Any]]) -> NDArray[Any]:
        """A window of the array. `fetch` gives a piece as unsigned words, by row, column and channel."""
        out = np.full([part.stop - part.start for part in window], self.fill, self.dtype)
        if out.size:
            planes, channels = self.as_planes(out), window[-1] if self.plane_axes == 3 else slice(None)
            for piece in sorted(self.pieces(window), key=lambda piece: self.offsets[piece.segment]):  # as in the file
                planes[piece.place] = fetch(piece)[..., channels]
        return out

    def unpack(self, rows: NDArray[np.uint8], columns: int) -> NDArray[Any]:
        """Rows of bytes as unsigned words, by row, column and channel."""
        if Traits.MIRRORED in self.traits:
            rows = REVERSED[rows]
        if self.fields:
            pixels = unpack(rows, columns, self.bits, self.order)
            return np.stack([pixels >> low & (1 << width) - 1 for low, width in self.fields], axis=-1)
        words = unpack(rows, columns * self.channels, self.bits, self.order).reshape(len(rows), columns, -1)
        return words ^ 1 << self.bits - 1 if Traits.BIASED in self.traits else words

    def pack(self, words: NDArray[Any]) -> NDArray[np.uint8]:
        """The inverse of `unpack`."""
        if self.fields:
            channels, words = words, np.zeros(words.shape[:2], word(self.bits))
            for i, (low, _) in enumerate(self.fields):
                words |= channels[..., i].astype(words.dtype) << low
        elif Traits.BIASED in self.traits:
            words = words ^ 1 << self.bits - 1
        rows = pack(words.reshape(len(words), -1), self.bits, self.order)
        return REVERSED[rows] if Traits.MIRRORED in self.traits else rows

    def to_bytes(self) -> bytes:
        """All but the shape and the type, which come back with the array."""
        sides = (side * (side != full) for side, full in zip(self.segment, (self.height, self.width), strict=True))
        head = numbers(self.traits, self.bits, *sides, self.padding, len(self.fields), *itertools.chain(*self.fields))
        return head + progression(self.offsets)

    @classmethod
    def from_fields(cls, recipe: Fields, array: Samples) -> "Raster":
        flags, bits, rows, columns, padding, count = recipe.numbers(6)
        fields = tuple((recipe.number(), recipe.number()) for _ in range(count))
        traits, dtype = Traits(flags), np.dtype(array.dtype)
        shape = tuple(array.shape[::-1] if Traits.TRANSPOSED in traits else array.shape)
        plane = shape[-3:-1] if Traits.INTERLEAVED in traits else shape[-2:]
        widest = max((width for _, width in fields), default=bits)
        fits = len(plane) == 2 and all(shape) and 0 < widest <= bits <= 64 and word(widest).itemsize == dtype.itemsize
        if not fits or flags >= 2 * Traits.TRANSPOSED or count not in (0, shape[-1]):
            raise BadRecipe(f"the recipe does not fit an array of shape {shape} and type {dtype}")
        segment = (rows or plane[0], columns or plane[1])
        grid = grid_shape(shape, Traits.INTERLEAVED in traits, segment)
        offsets = recipe.progression(math.prod(grid)).reshape(grid)
        return cls(shape, dtype.newbyteorder("="), traits, bits, segment, offsets, padding, fields)


def _cuts(part: slice, side: int) -> Iterator[tuple[int, slice, slice]]:
    """For each segment along one axis: its number, and the overlap in its own and in the window's coordinates."""
    for number in range(part.start // side, -(-part.stop // side)):
        start, stop = max(part.start, number * side), min(part.stop, (number + 1) * side)
        yield number, slice(start - number * side, stop - number * side), slice(start - part.start, stop - part.start)


def grid_shape(shape: Sequence[int], interleaved: bool, segment: tuple[int, int]) -> tuple[int, int, int]:
    *leading, height, width = shape[:-1] if interleaved else shape
    return math.prod(leading), -(-height // segment[0]), -(-width // segment[1])


def picture_shape(height: int, width: int, channels: int) -> tuple[tuple[int, ...], str]:
    """The shape and the axes of a picture with whole pixels. One channel takes no axis."""
    return ((height, width, channels), "yxc") if channels > 1 else ((height, width), "yx")


def traits_of(dtype: np.dtype[Any], axes: str) -> Traits:
    """Of samples of this type that lie in the order of these axes, the last changing fastest."""
    return Traits(Traits.BIG_ENDIAN * (dtype.str[0] == ">") | Traits.INTERLEAVED * (axes[-1] == "c"))


def contiguous(
    shape: Sequence[int],
    dtype: np.dtype[Any],
    offset: int,
    traits: Traits = Traits.NONE,
    *,
    bits: int | None = None,
    align: int = 1,
    fields: tuple[tuple[int, int], ...] = (),
) -> Raster:
    """Planes that follow one another from `offset`, with rows filled to a multiple of `align` bytes."""
    check_size(shape)
    if not all(shape):
        raise NotCodable("the array has no samples")
    interleaved = Traits.INTERLEAVED in traits
    *leading, height, width = shape[:-1] if interleaved else shape
    planes, channels = math.prod(leading), shape[-1] if interleaved else 1
    if planes > MAX_SEGMENTS or (planes > 1024 and height * width * channels < TINY_PLANE):
        raise NotCodable(f"an array of shape {tuple(shape)} is a table rather than a stack of images")
    bits = bits or 8 * dtype.itemsize
    used = row_bytes(width if fields else width * channels, bits)
    padding = -used % align
    offsets = offset + np.arange(planes, dtype=np.int64).reshape(-1, 1, 1) * (height * (used + padding))
    return Raster(tuple(shape), dtype.newbyteorder("="), traits, bits, (height, width), offsets, padding, fields)
