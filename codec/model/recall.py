"""Recall: the example search over all that the tile has coded, by hashing a template to the value last seen there."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jirei.codec.jit import stage
from jirei.codec.lanes import Floats, Ints, aligned, load, peek, poke, prefetch, splat, stir, store
from jirei.codec.model import pixel as px
from jirei.codec.model.canvas import AROUND, CAUSAL, offset, reference_layer

MOST_HITS = 63
NEW = 2  # the hits of a template seen once; after a miss they start from 1


class Recall(NamedTuple):
    taps: Ints  # offsets; each template holds the one before it
    ends: Ints  # where in `taps` each template ends
    memory: NDArray[np.uint32]  # 10 bits that check the hash, 6 of hits, 16 of value; a power of two of them
    hashes: NDArray[np.uint32]
    hits: Floats  # 0 where the template is unknown
    values: Floats


@cache
def _templates(sizes: tuple[tuple[int, int], ...], references: int, lag: int) -> tuple[Ints, Ints]:
    taps: dict[int, None] = {}
    ends = []
    for own, each in sizes:
        taps |= dict.fromkeys(offset(*p, lag) for p in CAUSAL[:own])
        taps |= dict.fromkeys(reference_layer(r) + offset(*p, lag) for r in range(references) for p in AROUND[:each])
        ends.append(len(taps))
    return np.array(list(taps), np.int64), np.array(ends, np.int64)


def new_recall(sizes: Sequence[tuple[int, int]], references: int, lag: int, memory: NDArray[np.uint32]) -> Recall:
    """`sizes` holds, from the smallest template up, its pixels in the plane and in each reference."""
    slots = 16 * len(sizes)
    taps, ends = _templates(tuple(sizes), min(references, 2), lag)
    return Recall(taps, ends, memory, np.zeros(slots, np.uint32), aligned(slots), aligned(slots))


@stage
def hash_templates(cells: Floats, at: int, recall: Recall) -> None:
    """Done early, so that the memory's cells arrive while other stages work."""
    state, start = stir(splat(0.0), 1.0), 0
    for template in range(recall.ends.size):
        for i in range(start, peek(recall.ends, template)):
            state = stir(state, load(cells, at + peek(recall.taps, i)))
        state, start = stir(state, 1.0), peek(recall.ends, template)
        store(recall.hashes, 16 * template, state)
    for i in range(recall.hashes.size):
        prefetch(recall.memory, peek(recall.hashes, i) & (recall.memory.size - 1))


@stage
def recall_values(recall: Recall) -> None:
    for i in range(recall.hashes.size):
        key = np.int64(peek(recall.hashes, i))
        cell = np.int64(peek(recall.memory, key & (recall.memory.size - 1)))
        cell &= -np.int64(cell >> 22 == key >> 22)
        poke(recall.hits, i, cell >> 16 & MOST_HITS)
        poke(recall.values, i, cell & 0xFFFF)


@stage
def remember(recall: Recall, pixel: Floats) -> None:
    for lane in range(16):
        if peek(pixel, px.LIVE + lane) > 0:
            value = np.int64(peek(pixel, px.VALUE + lane))
            for i in range(lane, recall.hashes.size, 16):
                key = np.int64(peek(recall.hashes, i))
                place = key & (recall.memory.size - 1)
                cell = np.int64(peek(recall.memory, place))
                hits = 1 + (min(cell >> 16 & MOST_HITS, MOST_HITS - 1) & -np.int64(cell & 0xFFFF == value))
                hits = NEW + (
                    (hits - NEW) & -np.int64(cell >> 22 == key >> 22)
                )  # masks: these branches are coin tosses
                poke(recall.memory, place, key >> 22 << 22 | hits << 16 | value)
