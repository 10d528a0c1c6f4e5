"""The example search: the earlier block whose borders and lowest frequencies are nearest a multiple of this one's."""

from typing import NamedTuple

import numpy as np

from jirei.codec.coefficients import workspace as w
from jirei.codec.coefficients.layer import GUIDES, Layer
from jirei.codec.coefficients.neighbourhood import OTHER, gather
from jirei.codec.kernels.jit import stage
from jirei.codec.kernels.lanes import fma, if_less, splat, sqrt, vabs
from jirei.codec.kernels.memory import Floats, Ints, aligned, get, load, peek, poke, store, transpose

KNOWN = 6  # frequencies that are coded before the search


class Examples(NamedTuple):
    """The latest blocks, in a ring."""

    signatures: Floats  # sixteen numbers each, of length 1
    blocks: Ints  # and at the end, how many were ever added


def new_examples(count: int) -> Examples:
    return Examples(aligned(16 * count), np.zeros(count + 1, np.int64))


@stage
def find_example(examples: Examples, layer: Layer, rows: Ints, count: int, work: Floats) -> None:
    signatures, blocks = examples
    power = splat(1.0)
    for i in range(16):
        at = w.OWN + 16 * (i + 1) if i < 5 else w.GAPS + 16 * (i - 5) if i < 11 else w.GAPS + 128 + 16 * (i - 11)
        store(work, w.SIGNATURE + 16 * i, load(work, at))
        power = fma(load(work, at), load(work, at), power)
    for at in range(w.SIGNATURE, w.SIGNATURE + 256, 16):
        store(work, at, load(work, at) / sqrt(power))
    best = found = splat(0.0)
    for first in range(0, min(blocks.size - 1, blocks[-1]), 4):
        a = b = c = d = splat(0.0)
        for i in range(16):
            x, at = load(work, w.SIGNATURE + 16 * i), 16 * first + i
            a, b = fma(x, peek(signatures, at), a), fma(x, peek(signatures, at + 16), b)
            c, d = fma(x, peek(signatures, at + 32), c), fma(x, peek(signatures, at + 48), d)
        for i, cosine in enumerate((vabs(a), vabs(b), vabs(c), vabs(d))):
            best, found = if_less(best, cosine, cosine, best), if_less(best, cosine, get(blocks, first + i), found)
    store(work, w.FOUND, found)
    for lane in range(16):
        poke(rows, OTHER + lane, peek(work, w.FOUND + lane))
    gather(layer.blocks, rows, OTHER, count, work, w.EXAMPLE, True)
    store(work, w.EXAMPLE, 0.0)
    cross = power = splat(0.0)
    for at in range(16, 16 * KNOWN, 16):
        example = load(work, w.EXAMPLE + at)
        cross, power = fma(example, load(work, w.OWN + at), cross), fma(example, example, power)
    store(work, w.CROSS + 16 * GUIDES, cross)
    store(work, w.POWER + 16 * GUIDES, power)
    store(work, w.EXAMPLE_ERROR, load(work, w.OWN_MEAN) * sqrt(vabs(1.0 - best * best)))


@stage
def add_examples(examples: Examples, batch: Ints, lanes: int, work: Floats) -> None:
    signatures, blocks = examples
    transpose(work, w.SIGNATURE, work, w.ROWS)
    for lane in range(lanes):
        at = blocks[-1] % (blocks.size - 1)
        store(signatures, 16 * at, load(work, w.ROWS + 16 * lane))
        blocks[at] = get(batch, lane)
        blocks[-1] += 1
