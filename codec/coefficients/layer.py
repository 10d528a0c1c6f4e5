"""A layer: the same component of several pictures, whose blocks are numbered from 1. Block 0 is all zeros."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jirei.codec.kernels.jit import inline
from jirei.codec.kernels.memory import Bytes, Floats, Ints, Shorts, get

GUIDES = 2  # earlier components that a block sees: the first, and the one just before


class Layer(NamedTuple):
    blocks: Shorts  # 64 quantised coefficients each
    extents: Bytes  # for each block, the last diagonal on which a coefficient is not zero
    places: Ints  # for each block, its plane, row and column
    planes: Ints  # for each, its height and width in blocks, and where its columns and its rows lie in `trails`
    steps: Floats  # for each plane, the quantiser's 64
    trails: Floats  # what the last block of each column, and of each row, leaves for the next
    guides: Shorts  # for each block and guide, 64 coefficients on this layer's grid, not quantised
    guide_sizes: NDArray[np.float32]  # for each block and guide, the extent and the log of the sum that it has here
    top: int  # no coefficient lies further from zero


@inline
def place_of(layer: Layer, block: int) -> tuple[int, int, int]:
    place = get(layer.places, block)
    return place >> 32, place >> 16 & 0xFFFF, place & 0xFFFF


@inline
def neighbour(layer: Layer, block: int, down: int, right: int, otherwise: int) -> int:
    plane, y, x = place_of(layer, block)
    height, width = get(layer.planes, 4 * plane), get(layer.planes, 4 * plane + 1)
    is_inside = (y + down >= 0) & (y + down < height) & (x + right >= 0) & (x + right < width)
    return block + down * width + right if is_inside else otherwise


@inline
def north_and_west(layer: Layer, block: int) -> tuple[int, int]:
    """At an edge, the one stands in for the other."""
    west = neighbour(layer, block, 0, -1, 0)
    north = neighbour(layer, block, -1, 0, west)
    return north, west if west else north
