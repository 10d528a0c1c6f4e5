"""Bringing an earlier component to a later one's grid of blocks, where it guides the coding."""

import numpy as np

from jirei.codec.coefficients.layer import GUIDES, Layer
from jirei.codec.coefficients.zigzag import COUNT, DIAGONAL
from jirei.codec.kernels.jit import kernel
from jirei.codec.kernels.lanes import clamp, floor, fma, leading_zeros, rough_log, splat, total, vabs, where_less
from jirei.codec.kernels.memory import Floats, get, load, load_words, peek, poke, store, store_words

KEPT = 6  # the last diagonal that counts in shrinking


@kernel
def add_guide(
    layer: Layer,
    guide: int,
    plane: int,
    first: int,
    source: Layer,
    source_plane: int,
    source_first: int,
    shrinking: Floats,
    sums: Floats,
) -> None:
    """The planes start at the blocks `first`. The source's sides are multiples of the other's."""
    height, width, source_width = (
        layer.planes[4 * plane],
        layer.planes[4 * plane + 1],
        source.planes[4 * source_plane + 1],
    )
    rows, columns = source.planes[4 * source_plane] // height, source_width // width
    for block in range(first, first + height * width):
        y, x = divmod(block - first, width)
        a = b = c = d = splat(0.0)
        for part in range(rows * columns):
            other = source_first + (y * rows + part // columns) * source_width + x * columns + part % columns
            for group in range(0, 64, 16):
                store(
                    sums,
                    group,
                    load_words(source.blocks, 64 * other + group) * load(source.steps, 64 * source_plane + group),
                )
            for k in range(COUNT[min(get(source.extents, other), KEPT)] if rows * columns > 1 else 0):
                value, at = peek(sums, k), 64 * (64 * part + k)
                a, b = fma(load(shrinking, at), value, a), fma(load(shrinking, at + 16), value, b)
                c, d = fma(load(shrinking, at + 32), value, c), fma(load(shrinking, at + 48), value, d)
        if rows * columns > 1:
            for group, part_sum in enumerate((a, b, c, d)):
                store(sums, 16 * group, part_sum)
        at, used, size, level = GUIDES * block + guide, 1, splat(0.0), peek(sums, 0)
        poke(sums, 0, 0.0)
        for group in range(0, 64, 16):
            store_words(layer.guides, 64 * at + group, clamp(floor(load(sums, group) + 0.5), -32767.0, 32767.0))
            steps = vabs(load(sums, group)) / load(layer.steps, 64 * plane + group)
            used, size = used | where_less(0.9, steps) << group, size + steps
        poke(layer.guides, 64 * at, np.int64(min(max(level, -32767.0), 32767.0)))
        poke(layer.guide_sizes, 2 * at, DIAGONAL[63 - leading_zeros(used)])
        poke(layer.guide_sizes, 2 * at + 1, rough_log(splat(total(size)) + 1.0))
