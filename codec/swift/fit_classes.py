"""The encoder's optimisation of the regions: k-means over blocks, whose centres are least-squares predictors.

Each block is reduced to its moments once. Its error under any predictor is then one dot product, and a class's normal
equations are a sum of its blocks' moments. Costs are in nats, and include what a choice takes to send.
"""

from collections.abc import Callable
from typing import NamedTuple

from jirei.codec.kernels.jit import inline, kernel, routine
from jirei.codec.kernels.lanes import (
    Lanes,
    fma,
    fnma,
    if_equal,
    if_less,
    lane_numbers,
    rough_log,
    rough_rsqrt,
    splat,
    vabs,
    vmax,
)
from jirei.codec.kernels.memory import Bytes, Floats, aligned, get, load, peek, poke, prefetch, store, transpose
from jirei.codec.swift import terms
from jirei.codec.swift.clip import Plane
from jirei.codec.swift.parameters import UNIT
from jirei.codec.swift.strips import BAND, HALO, Strips
from jirei.codec.swift.terms import TAPS, TERMS
from jirei.codec.swift.window import fetch_references, fetch_rows, origin

EVERY = 2  # pixels of a block, one of which is measured
TRUST = 0.3  # nats that a pixel saves as its squared error falls by e; a Gaussian's half would promise too much
ROUNDING = 0.1  # a variance, in levels, that no predictor gets below
SEAM, FLICKER = 1.7, 0.8  # nats for each neighbour of another class, and for a change since the past frame
MOST_MEASURED = 89  # in a block
COUNT, WEIGHT, PRODUCTS = 0, 1, 4  # a block's moments: its pixels, their weights' sum, and the products of the taps


class Moments(NamedTuple):
    size: int  # of one block's
    blocks: Floats  # by band, block of the strip, 16 moments, lane, and moment
    sums: Floats  # of each class's blocks, laid out as those of 16 lanes are
    costs: Floats  # that each class is expected to take to name
    scratch: Floats


def new_moments(strips: Strips, taps: int, allocate: Callable[[int], Floats] = aligned) -> Moments:
    size = -(-(PRODUCTS + taps * (taps + 2) // 2) // 16) * 16
    scratch = aligned(16 * (taps * MOST_MEASURED + 2 * size + 4 * taps + 16 * strips.across))
    return Moments(size, allocate(16 * size * strips.bands * strips.across), aligned(16 * size), aligned(16), scratch)


@inline
def entry_of(i: int, j: int) -> int:
    """Where the product of taps i ≥ j lies. They come in squares of two by two. Tap 0 stands for the pixel itself."""
    return 16 * (PRODUCTS + 2 * (i >> 1) * ((i >> 1) + 1) + 4 * (j >> 1) + 2 * (i & 1) + (j & 1))


@routine
def _multiply(scratch: Floats, first: int, taps: int, count: int) -> None:
    down = 16 * MOST_MEASURED
    for i in range(0, taps, 2):
        for j in range(0, i + 1, 2):
            a = b = c = d = splat(0.0)
            for at in range(first, first + 16 * count, 16):
                p, q = load(scratch, at + i * down), load(scratch, at + i * down + down)
                r, s = load(scratch, at + j * down), load(scratch, at + j * down + down)
                a, b, c, d = fma(p, r, a), fma(p, s, b), fma(q, r, c), fma(q, s, d)
            to = entry_of(i, j)
            store(scratch, to, a)
            store(scratch, to + 16, b)
            store(scratch, to + 32, c)
            store(scratch, to + 48, d)


@inline
def _calm(window: Floats, at: int, down: int) -> Lanes:
    """A pixel's weight, which is less where the picture is busy."""
    value, west = load(window, at), load(window, at - 16)
    north, corner = load(window, at - down), load(window, at - down - 16)
    busy = vabs(north - load(window, at - down + 16)) + vabs(west - corner) + vabs(north - corner)
    return rough_rsqrt(fma(vabs(value - west) + vabs(value - north), 0.5, busy + 20.0))


@kernel
def measure_blocks(plane: Plane, moments: Moments) -> None:
    strips, window, scratch, first, lane = (
        plane.strips,
        plane.window,
        moments.scratch,
        16 * moments.size,
        lane_numbers(),
    )
    for band in range(strips.bands):
        fetch_references(plane, band)
        fetch_rows(plane, terms.VALUE, get(plane.sources, terms.VALUE), band, -HALO, BAND - 1)
        for block in range(strips.across):
            offsets, count, pixels, weights = plane.offsets[3 * TERMS * (block & 1) + TAPS :], 0, splat(0.0), splat(0.0)
            for row in range(BAND):
                y = BAND * band + row - lane
                columns = if_less(y, 0.5, 0.0, if_less(y, strips.height, fnma(lane, strips.strip, strips.width), 0.0))
                for x in range(block * strips.side + (row >> 1) % EVERY, (block + 1) * strips.side, EVERY):
                    at, to = origin(strips, terms.VALUE, row) + 16 * x, first + 16 * count
                    live = if_less(x, columns, if_less(lane + x, 0.5, 0.0, 1.0), 0.0)
                    weight = live * _calm(window, at, strips.row)
                    for tap in range(1, plane.bases.size):
                        base = load(window, at + get(offsets, get(plane.bases, tap)))
                        store(
                            scratch,
                            to + 16 * MOST_MEASURED * tap,
                            (load(window, at + get(offsets, tap)) - base) * weight,
                        )
                    store(scratch, to, (load(window, at) - load(window, at - strips.row)) * weight)
                    count, pixels, weights = count + 1, pixels + live, fma(weight, weight, weights)
            _multiply(scratch, first, plane.bases.size, count)
            store(scratch, 16 * COUNT, pixels)
            store(scratch, 16 * WEIGHT, weights)
            for part in range(0, first, 256):
                transpose(scratch, part, moments.blocks, (band * strips.across + block) * first + part)


@routine
def _square(numbers: Floats, taps: int, moments: Moments) -> None:
    """What each moment adds to the squared error, under each class."""
    scratch = moments.scratch
    for at in range(0, 16 * moments.size, 16):
        store(scratch, at, 0.0)
    for i in range(taps):
        for j in range(i + 1):
            one = load(numbers, 16 * (TAPS + i)) * (-1 / UNIT) if i else splat(1.0)
            other = load(numbers, 16 * (TAPS + j)) * (-1 / UNIT) if j else splat(1.0)
            store(scratch, entry_of(i, j), one * other * (1.0 if i == j else 2.0))


@routine
def _squared_errors(strips: Strips, moments: Moments, band: int, stride: int) -> None:
    """Of each block of a band under each class, after the squares in the scratch."""
    scratch, blocks, size = moments.scratch, moments.blocks, 16 * moments.size
    for block in range(strips.across):
        ahead = ((band + stride) * strips.across + block) * size
        for lane in range(0, strips.lanes, 4):
            a = b = c = d = splat(0.0)
            for part in range(0, size, 256):
                at = (band * strips.across + block) * size + part + 16 * lane
                for line in range(0, 64 if band + stride < strips.bands else 0, 16):
                    prefetch(blocks, ahead + lane * size // 16 + part // 4 + line)
                for entry in range(16):
                    factor = load(scratch, part + 16 * entry)
                    a, b = fma(factor, peek(blocks, at + entry), a), fma(factor, peek(blocks, at + entry + 16), b)
                    c, d = fma(factor, peek(blocks, at + entry + 32), c), fma(factor, peek(blocks, at + entry + 48), d)
            to = size + 256 * block + 16 * lane
            store(scratch, to, a)
            store(scratch, to + 16, b)
            store(scratch, to + 32, c)
            store(scratch, to + 48, d)


@inline
def _unlike(classes: Bytes, at: int, cost: float) -> Lanes:
    return if_equal(lane_numbers(), peek(classes, at), 0.0, cost) if 0 <= at < classes.size else splat(0.0)


@kernel
def assign_blocks(
    plane: Plane,
    numbers: Floats,
    moments: Moments,
    classes: Bytes,
    stride: int,
    allowed: int,
    pull: float,
    past: Bytes,
    adding: bool,
) -> None:
    """Give each block of every `stride`th band the cheapest of the first classes, and add it to that class's sums.

    `pull` is how far the blocks not yet reached can be trusted to keep their classes.
    """
    strips, scratch, stage, size = plane.strips, moments.scratch, plane.stage, 16 * moments.size
    columns = strips.lanes * strips.across
    _square(numbers, plane.bases.size, moments)
    for band in range(stride // 2, strips.bands, stride):
        _squared_errors(strips, moments, band, stride)
        for column in range(columns):
            lane, block, at = column // strips.across, column % strips.across, band * columns + column
            own = (band * strips.across + block) * size + 16 * lane
            count, noise = peek(moments.blocks, own + COUNT), peek(moments.blocks, own + WEIGHT) * ROUNDING + 1e-12
            errors = vmax(load(scratch, size + 256 * block + 16 * lane), 0.0) + noise
            costs = fma(rough_log(errors), count * (EVERY * TRUST), load(moments.costs, 0))
            costs += _unlike(classes, at - 1, SEAM) + _unlike(classes, at - columns, SEAM * (stride == 1))
            costs += _unlike(classes, at + 1, SEAM * pull) + _unlike(classes, at + columns, SEAM * pull)
            store(stage, 0, costs + _unlike(past, at, FLICKER))
            store(stage, 16, errors)
            best, lowest = 0, peek(stage, 0)
            for other in range(1, allowed):
                best, lowest = other if peek(stage, other) < lowest else best, min(peek(stage, other), lowest)
            poke(classes, at, best)
            # Over its variance, a block counts as the likelihood says.
            weight, to = stride * EVERY * count / peek(stage, 16 + best), 16 * best
            blocks = peek(moments.sums, to + COUNT) + stride * (count > 0)
            for part in range(0, size if adding else 0, 256):
                total = fma(load(moments.blocks, own + part), weight, load(moments.sums, to + part))
                store(moments.sums, to + part, total)
            poke(moments.sums, to + COUNT, blocks)
