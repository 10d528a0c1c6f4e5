"""The neighbourhood of sixteen pixels at once.

Lane i codes rows i, i + 16, …, `lag` pixels behind the lane above. A buffer keeps what recent steps wrote, one row of
cells a step, so any neighbour of all sixteen pixels is one unaligned load. It slides back every SLIDE steps, and so
stays in the cache whatever the plane's size.
"""

from typing import NamedTuple

import numpy as np

from jirei.codec.kernels.jit import inline, stage
from jirei.codec.kernels.lanes import Lanes, fma, if_less, lane_numbers, splat
from jirei.codec.kernels.memory import Floats, aligned, load, peek, poke, prefetch, store
from jirei.codec.learning.stages import pixel as px

# A step's row has 32 cells for each layer: the 16 lanes of the band above, then this band's.
PIXEL = 0
ERROR = 32  # the pixel less its guess
SEARCH = 64  # the pixel less its base
DETAIL = 96  # SEARCH less its template's mean
ENERGY = 128  # the weighted variance of its template
SURPRISE = 160  # its code length
ECHO = 192  # its error as the echoes see it
REFERENCE = 224  # then PIXEL and ERROR of each reference, which reach two rows below the band too
MOST_REFERENCES = 4
ROW = REFERENCE + 64 * MOST_REFERENCES + 16
PAD = 4  # columns on either side of the plane
AHEAD = 20  # steps by which the references are laid out early: two rows down and three columns right
SLIDE = 64
REACH = 8  # how far up and left any stage but the search may look
NO_EXAMPLE = 1e12  # the ENERGY of padding

CAUSAL = sorted(
    ((x, y) for y in range(-6, 1) for x in range(-6, 7) if (y, x) < (0, 0)),
    key=lambda p: (p[0] ** 2 + p[1] ** 2, -p[1], p[0]),
)
AROUND = sorted(((x, y) for y in range(-2, 3) for x in range(-2, 3)), key=lambda p: (p[0] ** 2 + p[1] ** 2, p[1], p[0]))

# The twelve pixels within a city-block distance of 3, and equation 3's weights for σ = 1.25.
TEMPLATE_X = (-1, 0, -2, -1, 1, 0, -3, -2, 2, -1, 1, 0)
TEMPLATE_Y = (0, -1, 0, -1, -1, -2, 0, -1, -1, -2, -2, -3)
TEMPLATE_WEIGHT = tuple(np.float32(w) for w in (0.250288,) * 2 + (0.095834,) * 4 + (0.019348,) * 6)


class Neighbourhood(NamedTuple):
    cells: Floats
    above: Floats  # a ring that hands each step's lanes to the band below
    plane: Floats  # (2, height, width): pixels and errors; the pixels are filled in when decoding
    references: Floats  # (count, 2, height, width)
    lag: int
    period: int  # steps from one band to the next
    behind: int  # steps kept
    base: int  # the layer that the search subtracts, or 0


def lag_for(width: int) -> int:
    """A narrow plane keeps its lanes closer together, or most of them would idle."""
    return 8 if width >= 100 else 4


def offset(x: int, y: int, lag: int) -> int:
    """From a pixel's cell to its neighbour's. One that the lane above has not reached gives way to one that it has."""
    return (min(x, -lag * y - 1) + lag * y if y < 0 else x + lag * y) * ROW + y


def reference_layer(index: int) -> int:
    return REFERENCE + 64 * index


def new_neighbourhood(plane: Floats, references: Floats, base: int, top: int, rows: int, columns: int) -> Neighbourhood:
    """`base` counts references from 1; `rows` and `columns` say how far up and left the stages look."""
    width = plane.shape[2]
    lag = lag_for(width)
    period = max(-(-(width + 2 * PAD) // 4) * 4, 18 * lag)
    behind = max(rows, REACH) * lag + max(columns, REACH)
    cells, above = aligned((behind + SLIDE + AHEAD + 1) * ROW), aligned((period - 16 * lag) * REFERENCE // 2)
    blank = np.array([top // 2, top // 64 + 1, 0 if base else top // 2, 0, NO_EXAMPLE, 2, 0], np.float32)
    cells.reshape(-1, ROW)[:, :REFERENCE] = blank.repeat(32)
    above.reshape(-1, REFERENCE // 2)[:] = blank.repeat(16)
    return Neighbourhood(cells, above, plane, references, lag, period, behind, reference_layer(base - 1) if base else 0)


def steps_for(neighbourhood: Neighbourhood, rows: int) -> int:
    """The steps that it takes to code the first `rows` rows."""
    band, lane = divmod(rows - 1, 16)
    return int(band * neighbourhood.period + lane * neighbourhood.lag + PAD + neighbourhood.plane.shape[2])


@inline
def template_offset(i: int, lag: int) -> int:
    return TEMPLATE_X[i] * ROW + TEMPLATE_Y[i] * (lag * ROW + 1)


@stage
def template_mean(cells: Floats, at: int, lag: int) -> Lanes:
    """Equation 2."""
    mean = splat(0.0)
    for i in range(12):
        mean = fma(load(cells, at + template_offset(i, lag)), TEMPLATE_WEIGHT[i], mean)
    return mean


@inline
def _lay_out_references(neighbourhood: Neighbourhood, step: int, at: int) -> None:
    """Copy one step's lanes of each reference, padded as the plane itself will be."""
    count, _, height, width = neighbourhood.references.shape
    band, phase = divmod(step, neighbourhood.period)
    if (
        PAD + 17 * neighbourhood.lag <= phase < width - 5 * neighbourhood.lag and 16 <= 16 * band <= height - 18
    ):  # clear of the edges
        for layer in range(2 * count):
            source = (layer * height + 16 * band) * width + phase - PAD
            for lane in range(-5, 18):
                sample = peek(neighbourhood.references, source + lane * (width - neighbourhood.lag))
                poke(neighbourhood.cells, at + REFERENCE + 32 * layer + lane, sample)
        return
    for lane in range(-5, 18):
        x, y = phase - neighbourhood.lag * lane - PAD, 16 * band + lane
        if x < -PAD:
            x, y = x + neighbourhood.period, y - 16
        elif x >= neighbourhood.period - PAD:
            x, y = x - neighbourhood.period, y + 16
        source = min(max(y - (x < 0), 0), height - 1) * width + min(max(x - (y < 0), 0), width - 1)
        for layer in range(2 * count):
            poke(neighbourhood.cells, at + REFERENCE + 32 * layer + lane, peek(neighbourhood.references, source))
            source += height * width


@inline
def _ring(neighbourhood: Neighbourhood, step: int) -> int:
    """Where a step's lanes lie in `above`."""
    return step % (neighbourhood.period - 16 * neighbourhood.lag) * (REFERENCE // 2)


@stage
def advance(neighbourhood: Neighbourhood, step: int, pixel: Floats) -> int:
    """Move to a step. Returns the cell of its first lane's PIXEL."""
    cells, count = neighbourhood.cells, neighbourhood.references.shape[0]
    if step and step % SLIDE == 0:
        for row in range(0, (neighbourhood.behind + AHEAD) * ROW, ROW):
            for i in range(row, row + REFERENCE + 64 * count + 16, 16):
                store(cells, i, load(cells, i + SLIDE * ROW))
    at = (neighbourhood.behind + step % SLIDE) * ROW + 16
    if count:
        for ahead in range(AHEAD if step else -neighbourhood.behind, AHEAD + 1):
            _lay_out_references(neighbourhood, step + ahead, at + ahead * ROW)
    for layer in range(0, REFERENCE // 2, 16):  # for `write_values`
        prefetch(neighbourhood.above, _ring(neighbourhood, step) + layer)
    band, phase = divmod(step, neighbourhood.period)
    lane = lane_numbers()
    along = phase - lane * neighbourhood.lag
    x = if_less(along, 0.0, along + neighbourhood.period, along) - PAD
    y = if_less(along, 0.0, lane - 16.0, lane) + 16 * band
    inside = if_less(x, neighbourhood.plane.shape[2], if_less(y, neighbourhood.plane.shape[1], 1.0, 0.0), 0.0)
    store(pixel, px.X, x)
    store(pixel, px.Y, y)
    store(pixel, px.LIVE, if_less(x, 0.0, 0.0, if_less(y, 0.0, 0.0, inside)))
    store(pixel, px.BASE, load(cells, at + neighbourhood.base) if neighbourhood.base else splat(0.0))
    return at


@inline
def _place(neighbourhood: Neighbourhood, pixel: Floats, lane: int) -> int:
    return int(peek(pixel, px.Y + lane)) * int(neighbourhood.plane.shape[2]) + int(peek(pixel, px.X + lane))


@stage
def read_values(neighbourhood: Neighbourhood, pixel: Floats) -> None:
    """What the encoder knows and the decoder has to work out."""
    for lane in range(16):
        live = peek(pixel, px.LIVE + lane) > 0
        poke(pixel, px.VALUE + lane, peek(neighbourhood.plane, _place(neighbourhood, pixel, lane) if live else 0))


@inline
def _padding(cells: Floats, at: int, lag: int, x: Lanes) -> Lanes:
    """The left padding repeats the start of the row above; the right padding, the end of its own."""
    up = at - lag * ROW - 1
    left = if_less(
        x, -1.5, if_less(x, -2.5, load(cells, up + 3 * ROW), load(cells, up + 2 * ROW)), load(cells, up + ROW)
    )
    return if_less(x, 0.0, left, load(cells, at - ROW))


@stage
def write_values(neighbourhood: Neighbourhood, step: int, at: int, pixel: Floats) -> None:
    """Write the step's values, for later steps and later planes to see."""
    cells, lag, live, x = neighbourhood.cells, neighbourhood.lag, load(pixel, px.LIVE), load(pixel, px.X)
    value = if_less(live, 0.5, _padding(cells, at, lag, x), load(pixel, px.VALUE))
    searched = value - load(pixel, px.BASE)
    store(cells, at + PIXEL, value)
    store(cells, at + ERROR, if_less(live, 0.5, _padding(cells, at + ERROR, lag, x), value - load(pixel, px.GUESS)))
    store(cells, at + SEARCH, searched)
    store(cells, at + DETAIL, searched - load(pixel, px.TEMPLATE_MEAN))
    store(cells, at + ENERGY, if_less(live, 0.5, NO_EXAMPLE, load(pixel, px.TEMPLATE_ENERGY)))
    store(cells, at + SURPRISE, if_less(live, 0.5, load(pixel, px.SURPRISE), load(pixel, px.LENGTH)))
    store(cells, at + ECHO, load(pixel, px.ECHO))
    ring = _ring(neighbourhood, step)
    for layer in range(0, REFERENCE, 32):
        store(cells, at + layer - 16, load(neighbourhood.above, ring + layer // 2))
        store(neighbourhood.above, ring + layer // 2, load(cells, at + layer))
    if PAD <= step < neighbourhood.period:  # above the first row, what lies ahead repeats the last pixel
        for layer in (PIXEL, ERROR, SEARCH, SURPRISE):
            for up in range(1, 7):
                for right in range(1, lag):
                    poke(cells, at + layer + (right - lag * up) * ROW - up, peek(cells, at + layer))
    for lane in range(16):
        if peek(pixel, px.LIVE + lane) > 0:
            place = _place(neighbourhood, pixel, lane)
            poke(neighbourhood.plane, place, peek(cells, at + PIXEL + lane))
            poke(neighbourhood.plane, place + neighbourhood.plane.size // 2, peek(cells, at + ERROR + lane))
