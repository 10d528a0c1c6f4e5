"""Transforms that uncover an earlier quantisation, or a sensor's colour filter."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from jirei.codec.container.varints import Reader, varints
from jirei.codec.errors import CorruptError
from jirei.codec.models import CLUSTERS, DIFFERENCES, HAAR, MOSAIC, PIECES
from jirei.codec.prepare.levels import Levels
from jirei.codec.transforms.transform import Keys, Part, Sides, Split, middle

MOST_ORDER = 3


def split_differences(keys: Keys, down: int, across: int) -> Split:
    """Each sample less its neighbour, so many times along each axis."""
    keys = keys ^ middle(keys.dtype)
    for axis in [1] * down + [2] * across:
        keys = np.diff(keys, axis=axis, prepend=keys.dtype.type(0))
    return Split(DIFFERENCES, varints(down, across), [keys ^ middle(keys.dtype)])


def join_differences(reader: Reader, shape: Sides, word: np.dtype[Any], part: Part) -> Keys:
    axes = [1] * reader.varint(MOST_ORDER) + [2] * reader.varint(MOST_ORDER)
    keys = part(shape) ^ middle(word)
    for axis in axes:
        keys = np.cumsum(keys, axis, word)
    return np.asarray(keys ^ middle(word))


def _cells(keys: Keys, top: int, left: int) -> Keys:
    """Cells of 2 × 2 pixels, by row and column in the cell. The first start `top` and `left` outside the tile."""
    frames, height, width, channels = keys.shape
    padded = np.pad(keys, [(0, 0), (top, (height + top) % 2), (left, (width + left) % 2), (0, 0)], "reflect")
    return padded.reshape(frames, -1, 2, padded.shape[2] // 2, 2, channels).transpose(2, 4, 0, 1, 3, 5)


def _cell_sides(shape: Sides, top: int, left: int, count: int) -> Sides:
    return shape[0], (shape[1] + top + 1) // 2, (shape[2] + left + 1) // 2, count * shape[3]


def _from_cells(cells: Keys, shape: Sides, top: int, left: int) -> Keys:
    padded = cells.transpose(2, 3, 0, 4, 1, 5).reshape(shape[0], 2 * cells.shape[3], -1, shape[3])
    return padded[:, top : top + shape[1], left : left + shape[2]]


def split_mosaic(keys: Keys) -> Split:
    """The four colours of a Bayer pattern as channels."""
    return Split(MOSAIC, b"", [np.concatenate([each for row in _cells(keys, 0, 0) for each in row], -1)])


def join_mosaic(reader: Reader, shape: Sides, word: np.dtype[Any], part: Part) -> Keys:
    colours = np.stack(np.split(part(_cell_sides(shape, 0, 0, 4)), 4, -1))
    return _from_cells(colours.reshape(2, 2, *colours.shape[1:]), shape, 0, 0)


def _half(keys: Keys) -> Keys:
    return (keys.view(f"i{keys.itemsize}") >> 1).view(keys.dtype)  # type: ignore[no-any-return]


def _lift(first: Keys, second: Keys) -> tuple[Keys, Keys]:
    """Their mean and their difference."""
    return second + _half(first - second), first - second


def _unlift(mean: Keys, difference: Keys) -> Keys:
    return np.stack([mean - _half(difference) + difference, mean - _half(difference)])


def split_haar(keys: Keys, top: int, left: int) -> Split:
    """Each cell's mean, and its three details."""
    (mean, across), (down, both) = (_lift(*each) for each in _lift(*_cells(keys, top, left)))
    return Split(HAAR, varints(top, left), [mean, *(each ^ middle(keys.dtype) for each in (across, down, both))])


def join_haar(reader: Reader, shape: Sides, word: np.dtype[Any], part: Part) -> Keys:
    top, left = reader.varint(1), reader.varint(1)
    mean = part(sides := _cell_sides(shape, top, left, 1))
    across, down, both = (part(sides) ^ middle(word) for _ in range(3))
    return _from_cells(_unlift(_unlift(mean, across), _unlift(down, both)), shape, top, left)


def split_clusters(keys: Keys, centres: Sequence[Keys]) -> Split:
    """Which of its channel's centres each sample is nearest, and how far from it."""
    numbers, offsets, head = np.empty_like(keys), np.empty_like(keys), b""
    for channel, own in enumerate(centres):
        numbers[..., channel] = nearest = (own[:-1] + np.diff(own) // 2).searchsorted(keys[..., channel])
        offsets[..., channel] = keys[..., channel] - own[nearest] ^ middle(keys.dtype)
        head += Levels(int(own[0]), len(own) - 1, own - own[0]).to_bytes(keys.dtype)
    return Split(CLUSTERS, head, [numbers, offsets])


def join_clusters(reader: Reader, shape: Sides, word: np.dtype[Any], part: Part) -> Keys:
    tables = [Levels.read(reader, word) for _ in range(shape[3])]
    numbers, keys = part(shape), part(shape) ^ middle(word)
    for channel, table in enumerate(tables):
        if numbers[..., channel].max() > table.top:
            raise CorruptError("the tile is altered: a sample names a cluster that it lacks")
        keys[..., channel] += table.keys(numbers[..., channel].astype(np.uint16), word)
    return np.asarray(keys)


def _pieces(keys: Keys, counts: Sequence[int]) -> Iterator[Keys]:
    edges = ([side * at // count for at in range(count + 1)] for side, count in zip(keys.shape, counts, strict=False))
    for window in itertools.product(*(itertools.pairwise(each) for each in edges)):
        yield keys[tuple(slice(*ends) for ends in window)]


def split_pieces(keys: Keys, *counts: int) -> Split:
    """So many even pieces along frames, rows and columns, so that each has levels of its own."""
    return Split(PIECES, varints(*(count - 1 for count in counts)), list(_pieces(keys, counts)))


def join_pieces(reader: Reader, shape: Sides, word: np.dtype[Any], part: Part) -> Keys:
    keys = np.empty(shape, word)
    for piece in _pieces(keys, [reader.varint(side - 1) + 1 for side in shape[:3]]):
        piece[...] = part(piece.shape)
    return keys
