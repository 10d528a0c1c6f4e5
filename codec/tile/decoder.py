"""Payloads back to tiles, by the method that each one's header names."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from jirei.codec.container.tile_header import checksum, read_header
from jirei.codec.container.tiling import from_clip
from jirei.codec.container.varints import Reader
from jirei.codec.entropy.general_purpose import decode_general
from jirei.codec.errors import CorruptError, UnsupportedError
from jirei.codec.models import FLAT, GENERAL_PURPOSE, MODELS, RAW, REFERENCE, SWIFT, WITHOUT_REPEATS
from jirei.codec.prepare.channels import Arrangement
from jirei.codec.prepare.levels import Levels, from_keys
from jirei.codec.prepare.repeats import Repeats
from jirei.codec.transforms.choice import DEEPEST, JOINS

MOST_TOGETHER = 2**19  # samples of the tiles that are decoded at once


def _decode_swift(readers: Sequence[Reader], arrangement: Arrangement, word: np.dtype[Any]) -> list[NDArray[Any]]:
    from jirei.codec.swift.body import decode_swift

    shapes = arrangement.shapes()
    levels = [[Levels.read(reader, word) for _ in shapes] for reader in readers]
    tiles = decode_swift(readers, shapes, [[each.top for each in own] for own in levels])
    return [
        arrangement.join(list(map(Levels.keys, own, stacks, [word] * len(own))))
        for own, stacks in zip(levels, tiles, strict=True)
    ]


def _decode_keys(
    reader: Reader, method: int, arrangement: Arrangement, word: np.dtype[Any], depth: int = 0
) -> NDArray[Any]:
    shape, count, little = arrangement.shape, math.prod(arrangement.shape), word.newbyteorder("<")
    if method == RAW:
        return np.frombuffer(reader.take(count * word.itemsize), little).reshape(shape).astype(word)
    if not count:
        raise CorruptError("the tile is altered: it is empty, yet has a body")
    if method == FLAT:
        return np.full(shape, np.frombuffer(reader.take(shape[3] * word.itemsize), little), word)
    if method == GENERAL_PURPOSE:
        return decode_general(reader.rest(), count, little).reshape(shape).astype(word)
    if method == WITHOUT_REPEATS:
        repeats, method = Repeats.read(reader, shape[1], shape[2]), reader.byte()
        if method == WITHOUT_REPEATS:
            raise CorruptError("the tile is altered: its repeats are dropped twice")
        reduced = shape[0], int(repeats.rows.sum()), int(repeats.columns.sum()), shape[3]
        return repeats.restore(_decode_keys(reader, method, replace(arrangement, shape=reduced), word, depth))
    if method in JOINS:
        if depth == DEEPEST:
            raise CorruptError("the tile is altered: it has too many transforms")

        def part(sides: Any) -> NDArray[Any]:
            own = reader.byte()
            return _decode_keys(Reader(reader.sized()), own, Arrangement(sides, False), word, depth + 1)

        return JOINS[method](reader, shape, word, part)
    shapes = arrangement.shapes()
    if method == REFERENCE and word.itemsize == 1:
        from jirei.codec.reference.planes import decode_planes

        frames = shapes[0][0]
        planes = decode_planes(reader.rest(), [sides[1:] for sides in shapes for _ in range(frames)])
        return arrangement.join([np.stack(planes[i : i + frames]) for i in range(0, len(planes), frames)])
    if method == SWIFT:
        return _decode_swift([reader], arrangement, word)[0]
    if method not in MODELS:
        raise UnsupportedError(f"the tile names model {method}: it is altered, or needs a newer jirei")
    from jirei.codec.learning.body import decode_stacks

    levels = [Levels.read(reader, word) for _ in shapes]
    stacks = decode_stacks(reader, shapes, [each.top for each in levels], MODELS[method])
    return arrangement.join([each.keys(stack, word) for each, stack in zip(levels, stacks, strict=True)])


def decode_tiles(payloads: Sequence[bytes], largest: Sequence[int], dtype: DTypeLike, axes: str) -> list[NDArray[Any]]:
    """Tiles at their true extents, which may not exceed `largest`. Their samples are checked against their checksums.

    Small swift tiles of one shape are decoded together, which is several times quicker.
    """
    dtype, readers = np.dtype(dtype), [Reader(payload[:-4]) for payload in payloads]
    word, alike, tiles = np.dtype(f"u{dtype.itemsize}"), defaultdict(list), dict[int, NDArray[Any]]()
    for index, reader in enumerate(readers):
        method, shape = read_header(reader, largest)
        alike[method, tuple(shape)].append(index)
    for (method, extent), members in alike.items():
        arrangement, step = Arrangement.of(extent, axes), MOST_TOGETHER // (math.prod(extent) + 1) + 1
        for batch in (members[start : start + step] for start in range(0, len(members), step)):
            if method == SWIFT and all(extent):
                decoded = _decode_swift([readers[index] for index in batch], arrangement, word)
            else:
                decoded = [_decode_keys(readers[index], method, arrangement, word) for index in batch]
            for index, keys in zip(batch, decoded, strict=True):
                if checksum(payloads[index][:-4], keys, dtype, axes) != payloads[index][-4:]:
                    raise CorruptError("the tile is truncated or altered: its checksum does not match")
                tiles[index] = from_clip(from_keys(keys, dtype), extent, axes).astype(dtype, order="C", copy=False)
    return [tiles[index] for index in range(len(payloads))]


def decode_tile(payload: bytes, largest: Sequence[int], dtype: DTypeLike, axes: str) -> NDArray[Any]:
    return decode_tiles([payload], largest, dtype, axes)[0]
