"""The step that encoder and decoder share."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jirei.codec.entropy.range_coder import CERTAIN, Coder, code_bits, has_overrun
from jirei.codec.kernels.jit import kernel, stage
from jirei.codec.kernels.memory import Floats, aligned
from jirei.codec.reference.logarithm import LN2, log
from jirei.codec.reference.mixture import LEVELS, Gaussians, mix, shape_gaussians
from jirei.codec.reference.search import Examples, entry_of, find_examples
from jirei.codec.reference.template import Block, Plane, index, put, template_mean


class Tree(NamedTuple):
    """A binary tree over the levels, each node holding the sum of P below it."""

    nodes: Floats  # the root is 1, and the children of n are 2n and 2n + 1
    leaves: Floats  # the second half of `nodes`
    chance: Floats  # for the range coder, of which only lane 0 is used
    bit: Floats


def new_tree() -> Tree:
    nodes = aligned(2 * LEVELS)
    return Tree(nodes, nodes[LEVELS:], np.full(16, -1, np.float32), aligned(16))


@stage
def _code_level(coder: Coder, tree: Tree, level: int) -> int:
    """Code a level, or decode one, from its highest bit down."""
    nodes = tree.nodes
    for node in range(LEVELS - 1, 0, -1):
        nodes[node] = nodes[2 * node] + nodes[2 * node + 1]
    node = 1
    for shift in range(7, -1, -1):
        tree.chance[0] = min(max(int(np.float64(nodes[2 * node]) / nodes[node] * CERTAIN + 0.5), 1), CERTAIN - 1)
        tree.bit[0] = level >> shift & 1
        code_bits(coder, tree.chance, tree.bit)
        node = 2 * node + int(tree.bit[0])
    return node - LEVELS


@kernel
def code_band(
    coder: Coder,
    plane: Plane,
    band: Block,
    parameters: NDArray[np.float64],
    side: int,
    examples: Examples,
    searched: bool,
    gaussians: Gaussians,
    tree: Tree,
) -> None:
    """Code one row of regions in raster order, stopping if the coder overruns.

    `parameters` has a row for each region of `side` columns. `searched` says that `examples` holds the whole band's.
    """
    for y in range(band.top, band.bottom):
        for x in range(plane.width):
            if has_overrun(coder):
                return
            at, entry = index(plane, y, x), entry_of(band, y, x) if searched else 0
            if not searched:
                plane.means[at] = template_mean(plane.values, at, plane.stride)
                find_examples(plane, y, x, examples, entry)
            u = template_mean(plane.lengths, at, plane.stride)
            shape_gaussians(examples, entry, parameters[x // side], u, gaussians)
            mix(examples, entry, gaussians, tree.leaves)
            level = _code_level(coder, tree, int(plane.values[at]))
            length = log(np.float64(tree.nodes[1]) / tree.leaves[level]) / LN2
            put(plane, plane.values, y, x, plane.width, np.float32(level))
            put(plane, plane.lengths, y, x, plane.width, np.float32(length))
