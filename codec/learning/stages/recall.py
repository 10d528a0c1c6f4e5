"""Recall: the example search over all that the tile has coded, by hashing a template to the value last seen there."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jirei.codec.kernels.jit import stage
from jirei.codec.kernels.lanes import fma, high_half, low_half, remainder, splat, stir, stir_bits
from jirei.codec.kernels.memory import Floats, Ints, Words, aligned, get, load, peek, poke, prefetch, store, store_words
from jirei.codec.learning.model import Template
from jirei.codec.learning.stages import pixel as px
from jirei.codec.learning.stages.neighbourhood import AROUND, REACH, offset, reference_layer

MOST_HITS = 63
NEW = 2  # the hits of a template seen once; after a miss they start from 1


class Recall(NamedTuple):
    taps: Ints  # offsets
    ends: Ints  # where in `taps` each template's own pixels end, and where its references' do
    origins: Ints  # the offset of the cell that each counts its own pixels and its value from, or 0
    memory: NDArray[np.uint32]  # 10 bits that check the hash, 6 of hits, 16 of value; a power of two of them
    hashes: NDArray[np.uint32]
    hits: Floats  # 0 where the template is unknown
    values: Floats
    zeros: Floats  # what the origins hold in this step
    found: NDArray[np.uint32]  # the memory's cell for each hash, or 0 if it is another's
    seen: Words  # the step's values, counted from the origins


@cache
def _tables(templates: tuple[Template, ...], references: int, lag: int) -> tuple[Ints, Ints, Ints]:
    coded = [(x, y) for y in range(-REACH, 1) for x in range(-REACH, REACH + 1) if (y, x) < (0, 0)]
    taps, ends = list[int](), []
    for template in templates:
        nearest = sorted(((template.squash * x) ** 2 + y * y, -y, x) for x, y in coded)[: template.own]
        taps += [offset(x, -up, lag) for _, up, x in nearest]
        own = len(taps)
        taps += [reference_layer(r) + offset(*p, lag) for r in range(references) for p in AROUND[: template.each]]
        ends.append((own, len(taps)))
    return (
        np.array(taps, np.int64),
        np.array(ends, np.int64).reshape(-1, 2),
        np.array([offset(-1, 0, lag) * template.relative for template in templates], np.int64),
    )


def new_recall(templates: Sequence[Template], references: int, lag: int, memory: NDArray[np.uint32]) -> Recall:
    slots = 16 * len(templates)
    tables = _tables(tuple(templates), min(references, 2), lag)
    hashes, found, seen = np.zeros(slots, np.uint32), np.zeros(slots, np.uint32), np.zeros(slots, np.uint16)
    return Recall(*tables, memory, hashes, aligned(slots), aligned(slots), aligned(slots), found, seen)


@stage
def hash_templates(cells: Floats, at: int, recall: Recall) -> None:
    """Done early, so that the memory's cells arrive while other stages work."""
    start = 0
    for template in range(len(recall.ends)):
        origin = peek(recall.origins, template)
        zero = load(cells, at + origin) if origin else splat(0.0)
        # Two weighted sums are far quicker than stirring pixel by pixel, and their last bits tell templates apart.
        even, odd = splat(0.5), splat(0.25)
        for i in range(start, recall.ends[template, 1]):
            sample = load(cells, at + peek(recall.taps, i))
            sample = sample - zero if i < recall.ends[template, 0] else sample
            even, odd = fma(even, 0.9731, sample), fma(odd, -0.9419, sample)
        store(recall.hashes, 16 * template, stir(stir(stir_bits(stir(even, template), odd), 1.0), 1.0))
        store(recall.zeros, 16 * template, zero)
        start = recall.ends[template, 1]
    for template in range(len(recall.ends)):
        for lane in range(16):
            prefetch(recall.memory, get(recall.hashes, 16 * template + lane) & recall.memory.size - 1)


@stage
def recall_values(recall: Recall) -> None:
    for at in range(0, recall.hashes.size, 16):
        for lane in range(16):
            key = get(recall.hashes, at + lane)
            cell = get(recall.memory, key & recall.memory.size - 1)
            poke(recall.found, at + lane, cell & -np.int64((cell ^ key) < 1 << 22))
    for at in range(0, recall.hashes.size, 16):
        cells = load(recall.found, at)
        store(recall.hits, at, remainder(high_half(cells), MOST_HITS + 1.0))
        store(recall.values, at, remainder(low_half(cells) + load(recall.zeros, at), 65536.0))


@stage
def remember(recall: Recall, pixel: Floats) -> None:
    for at in range(0, recall.hashes.size, 16):
        store_words(recall.seen, at, load(pixel, px.VALUE) - load(recall.zeros, at))
    for lane in range(16):
        for template in range(len(recall.ends) if peek(pixel, px.LIVE + lane) > 0 else 0):
            key, value = get(recall.hashes, 16 * template + lane), get(recall.seen, 16 * template + lane)
            place = key & recall.memory.size - 1
            cell = get(recall.memory, place)
            # Masks, since these branches are coin tosses.
            hits = 1 + (min(cell >> 16 & MOST_HITS, MOST_HITS - 1) & -np.int64(cell & 0xFFFF == value))
            hits = NEW + (hits - NEW & -np.int64((cell ^ key) < 1 << 22))
            poke(recall.memory, place, key >> 22 << 22 | hits << 16 | value)
