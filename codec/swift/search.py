"""The encoder's search for each block's example: in the past frame, or among the pixels that are decoded before it."""

import numpy as np
from numpy.typing import NDArray

from jirei.codec.kernels.jit import inline, kernel, routine
from jirei.codec.kernels.lanes import fma, if_less, lane_numbers, rough_log, shift_in, splat, total, vabs, where_less
from jirei.codec.kernels.memory import Ints, get, load, poke, store
from jirei.codec.swift import terms
from jirei.codec.swift.clip import Plane
from jirei.codec.swift.parameters import FARTHEST, same_vector, vector_at
from jirei.codec.swift.strips import BAND, Strips
from jirei.codec.swift.window import read_row

NO_MATCH = 1e30
NEIGHBOURS = 5  # blocks whose vectors are tried
NATS = 4.0  # for each unit of a vector's price


@routine
def _hold(plane: Plane, y: int, x: int) -> None:
    """Put a block on the stage, with the row above and the column before."""
    for row in range(BAND + 1):
        found = read_row(plane.pixels, get(plane.sources, terms.VALUE), plane.strips, y + row - 1, x - 1)
        store(plane.stage, 16 * row, found)


@inline
def _is_decoded(strips: Strips, band: int, y: int, x: int) -> bool:
    """Whether a block at (y, x) lies inside the plane, in bands before this one."""
    last = x + strips.side - 1
    return (
        y >= 0
        and x >= 0
        and last < strips.width
        and y + BAND + last // strips.strip <= BAND * band
        and y + BAND <= strips.height
    )


@routine
def _cost(plane: Plane, band: int, y: int, x: int, down: int, right: int) -> float:
    """Roughly, in nats, of the held block given this example: by what a plane through its neighbours leaves."""
    strips, start, share = plane.strips, get(plane.sources, terms.EXAMPLE), 1.0
    if plane.still and not (down or right):
        share = 0.0
    elif max(abs(down), abs(right)) > FARTHEST or (plane.still and not _is_decoded(strips, band, y + down, x + right)):
        return NO_MATCH
    sums = above = splat(0.0)
    level = 0.0 if plane.still else 0.3
    for row in range(BAND + 1):
        left = fma(
            read_row(plane.pixels, start, strips, y + down + row - 1, x + right - 1),
            -share,
            load(plane.stage, 16 * row),
        )
        slope = left - shift_in(left, 0.0)
        sums, above = sums + fma(vabs(left), level, vabs(slope - above)) * (row > 0), slope
    mean = total(if_less(vabs(lane_numbers() - (strips.side + 1) / 2), strips.side / 2, sums, 0.0)) / (
        BAND * strips.side
    )
    mean = mean * (1.2 if plane.still and share else 1.0) + 1.5  # in a still, an example must be clearly better
    return float(total(rough_log(splat(mean))) * BAND * strips.side / 16)


@inline
def _signatures(plane: Plane, y: int, x: int) -> int:
    """Whether each of 16 pixels from (y, x) is below the next."""
    start = get(plane.sources, terms.VALUE)
    return int(
        where_less(
            read_row(plane.pixels, start, plane.strips, y, x), read_row(plane.pixels, start, plane.strips, y, x + 1)
        )
    )


@inline
def _slot(table: NDArray[np.int32], top: int, middle: int, bottom: int) -> int:
    signature = (top & 255) | (middle & 255) << 8 | (bottom & 255) << 16
    return signature * 0x9E3779B1 >> 12 & table.size - 1


@routine
def _index(plane: Plane, table: NDArray[np.int32], band: int) -> None:
    """Enter the places that the last band has made into examples."""
    strips = plane.strips
    for lane in range(strips.lanes):
        last = min(BAND * band - lane - 1, strips.height) - BAND
        for y in range(max(last - BAND + 1, 0), last + 1):
            for x in range(lane * strips.strip, min((lane + 1) * strips.strip, strips.width - 8), 8):
                top, middle, bottom = (
                    _signatures(plane, y, x),
                    _signatures(plane, y + 3, x),
                    _signatures(plane, y + 6, x),
                )
                for i in range(8):
                    poke(table, _slot(table, top >> i, middle >> i, bottom >> i), y * strips.width + x + i)


@routine
def _price(vectors: Ints, at: int, columns: int, down: int, right: int) -> float:
    """What a vector takes to send, roughly, and the harm that it does to the blocks that would have copied another."""
    price, is_new = 0.0, True
    for other in (at - 1, at - columns, at + 1, at + columns):
        near = vector_at(vectors, other)
        is_same = near[0] == down and near[1] == right
        price, is_new = price + (not is_same) * (1.0 if other < at else 0.5), is_new and not is_same
    return NATS * (price + 2.0 * (is_new and (down != 0 or right != 0)))


@routine
def _alike(plane: Plane, table: NDArray[np.int32], y: int, x: int) -> tuple[int, int]:
    """The vector to the last place whose slopes have the same signs as this block's."""
    place = get(
        table, _slot(table, _signatures(plane, y, x), _signatures(plane, y + 3, x), _signatures(plane, y + 6, x))
    )
    return place // plane.strips.width - y, place % plane.strips.width - x


@kernel
def find_examples(plane: Plane, table: NDArray[np.int32], vectors: Ints) -> float:
    """Improve the blocks' vectors, and return the nats that they promise to save.

    Each block tries its neighbours' vectors and the last one that was found. Then in a still it tries a place that
    looks alike, and in a moving frame it walks downhill in shrinking strides.
    """
    strips, saving, columns, last = plane.strips, 0.0, plane.strips.lanes * plane.strips.across, (0, 0)
    for band in range(strips.bands):
        if plane.still:
            _index(plane, table, band)
        for at in range(band * columns, (band + 1) * columns):
            y, x = BAND * band - at % columns // strips.across, at % columns * strips.side
            _hold(plane, y, x)
            none = lowest = _cost(plane, band, y, x, 0, 0) + _price(vectors, at, columns, 0, 0)
            best = before = (0, 0)
            for turn in range(NEIGHBOURS + (2 if plane.still else 21)):
                if turn < NEIGHBOURS:
                    tried = vector_at(vectors, (at - 1, at - columns, at, at - columns + 1, at + columns)[turn])
                elif turn == NEIGHBOURS:
                    tried = last
                elif plane.still:
                    tried = _alike(plane, table, y, x)
                else:
                    stride, side = (8, 4, 2, 1, 1)[(turn - NEIGHBOURS - 1) // 4], turn % 4
                    down, right = (side == 0) - (side == 1), (side == 2) - (side == 3)
                    tried = best[0] + stride * down, best[1] + stride * right
                if not (same_vector(tried, (0, 0)) or same_vector(tried, best) or same_vector(tried, before)):
                    cost = _cost(plane, band, y, x, *tried) + _price(vectors, at, columns, *tried)
                    if cost < lowest:
                        best, lowest = tried, cost
                    before = tried
            poke(vectors, 2 * at, best[0])
            poke(vectors, 2 * at + 1, best[1])
            saving, last = saving + none - lowest, best if best[0] or best[1] else last
    return saving
