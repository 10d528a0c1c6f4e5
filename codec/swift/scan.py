"""One pass over a plane. The encoder and the decoder share it, so they cannot predict differently."""

from typing import NamedTuple

from jirei.codec.entropy.rans import END, PLACE, STATE, Streams
from jirei.codec.kernels.jit import inline, kernel, routine
from jirei.codec.kernels.lanes import (
    Lanes,
    clamp,
    exponent,
    floor,
    fma,
    fnma,
    if_less,
    lane_numbers,
    power_of_two,
    splat,
    vabs,
)
from jirei.codec.kernels.memory import Floats, Ints, get, load, peek, poke, store, transpose
from jirei.codec.swift import terms
from jirei.codec.swift.clip import ABSENT, Plane
from jirei.codec.swift.distribution import NARROWEST, WIDEST, decode_level, encode_level
from jirei.codec.swift.parameters import CODED, GAINS, SHARES, SIZE, UNIT, Parameters, from_code
from jirei.codec.swift.strips import BAND, HALO, Strips
from jirei.codec.swift.terms import CLUES, FLOOR, INDEX, TAPS, TERMS
from jirei.codec.swift.window import (
    OWN_LAYERS,
    error_row,
    fetch_errors,
    fetch_references,
    fetch_rows,
    fill_left,
    fill_right,
    origin,
    scroll,
    write_band,
)

DECODE, ENCODE, SAMPLE = range(3)
# A sample, which the scale is fitted to, is 16 rows: the clues, then these. A class of -1 marks a lane with no pixel.
LOW_EDGE, HIGH_EDGE, CLASS = CLUES, CLUES + 1, CLUES + 2
ALL_SAMPLED = 24  # bands; of a higher plane, two in eight are sampled, after one to warm up
FAR = 1e9  # from the centre: the outer edge of an end level


class Pass(NamedTuple):
    task: int
    streams: Streams  # to DECODE
    rows: Floats  # the symbols that ENCODE notes, or the samples
    used: int  # of those rows
    every: int  # pixels of a strip from one sample to the next
    bits: Floats  # that ENCODE spends on each band of each lane
    tables: Floats  # each image's classes as `TERMS` numbers each; then, in the lanes, those of a band's blocks


@routine
def _expand(plane: Plane, numbers: Floats, tables: Floats, to: int) -> None:
    """An image's classes. The weights are now on pixels, not on their differences from north."""
    rows = tables.size - SIZE
    store(plane.stage, 0, from_code(load(numbers, SHARES)))
    for clue in range(FLOOR + 1):
        store(tables, rows + 16 * clue, from_code(load(numbers, GAINS)) * peek(plane.stage, clue))
    store(tables, rows + 16 * INDEX, lane_numbers())
    for tap in range(plane.bases.size):
        weight, base = load(numbers, 16 * (TAPS + tap)) * (1 / UNIT), rows + 16 * (TAPS + get(plane.bases, tap))
        store(tables, rows + 16 * (TAPS + tap), weight + (tap == 0))
        store(tables, base, load(tables, base) - weight)
    for part in range(0, 16 * (TAPS + plane.bases.size), 256):
        transpose(tables, rows + part, tables, to + part)


@routine
def _choose(plane: Plane, parameters: Parameters, tables: Floats, band: int) -> None:
    """Give each block of a band its class's numbers."""
    strips, stage = plane.strips, plane.stage
    for block in range(strips.across):
        for part in range(0, 16 * (TAPS + plane.bases.size), 256):
            for image in range(plane.images):
                for lane in range(strips.lanes):
                    chosen = parameters.classes[image, (band * strips.lanes + lane) * strips.across + block]
                    store(stage, 16 * (image * strips.lanes + lane), load(tables, image * SIZE + part + 16 * chosen))
            transpose(stage, 0, tables, (plane.images + block) * SIZE + part)


@inline
def _weighted(window: Floats, at: int, offsets: Ints, first: int, tables: Floats, weights: int, count: int) -> Lanes:
    """Four sums, of every fourth term from the last. The pixel to the west is known latest, and comes early."""
    a = b = c = d = splat(0.0)
    for term in range(count - 4, -1, -4):
        offset, weight = first + term, weights + 16 * term
        a = fma(load(tables, weight), load(window, at + get(offsets, offset)), a)
        b = fma(load(tables, weight + 16), load(window, at + get(offsets, offset + 1)), b)
        c = fma(load(tables, weight + 32), load(window, at + get(offsets, offset + 2)), c)
        d = fma(load(tables, weight + 48), load(window, at + get(offsets, offset + 3)), d)
    return (a + b) + (c + d)


@inline
def _predict(plane: Plane, tables: Floats, at: int, block: int, headroom: int) -> tuple[Lanes, Lanes]:
    first, weights = (3 * (block & 1) + headroom) * TERMS, (plane.images + block) * SIZE
    centre = _weighted(plane.window, at, plane.offsets, first + TAPS, tables, weights + 16 * TAPS, plane.bases.size)
    scale = _weighted(plane.window, at, plane.offsets, first, tables, weights, CLUES)
    return centre, scale + load(tables, weights + 16 * FLOOR)


@inline
def _remember(window: Floats, strips: Strips, at: int, value: Lanes, error: Lanes, y: Lanes) -> None:
    haze, west = at + terms.HAZE * strips.layer, load(window, at - 16)
    hazes = load(window, haze - 16) + if_less(y, 0.5, load(window, haze - 16), load(window, haze - strips.row))
    north = if_less(y, 0.5, west, load(window, at - strips.row))
    store(window, at, value)
    store(window, at + terms.ERROR * strips.layer, error)
    store(window, haze, fma(error, 0.2, fma(hazes, 0.4, 2.0**-20)))  # the least bit keeps it clear of denormals
    store(window, at + terms.SLOPE * strips.layer, vabs(value - west) + vabs(value - north))


@routine
def _start(plane: Plane, parameters: Parameters, tables: Floats) -> None:
    """Leave each lane's count of columns and highest level on the stage, and guesses above the first pixel."""
    strips, stage = plane.strips, plane.stage
    for image in range(plane.images):
        _expand(plane, parameters.numbers[image], tables, image * SIZE)
    for lane in range(16):
        image = min(lane // strips.lanes, plane.images - 1)
        is_coded = lane < plane.images * strips.lanes and get(parameters.modes, image) == CODED
        poke(stage, 256 + lane, (strips.width - lane % strips.lanes * strips.strip) * is_coded)
        poke(stage, 272 + lane, get(plane.tops, image))
    for layer in range(OWN_LAYERS):
        store(plane.window, origin(strips, layer, -1), load(stage, 272) * (0.0625 if layer else 0.5))


@kernel
def scan_plane(plane: Plane, parameters: Parameters, work: Pass) -> int:
    """Returns how many of the pass's rows are now in use."""
    strips, window, tables, rows, used = plane.strips, plane.window, work.tables, work.rows, work.used
    _start(plane, parameters, tables)
    widths, top, registers = load(plane.stage, 256), load(plane.stage, 272), work.streams.registers
    strip = fnma(floor((lane_numbers() + 0.5) / strips.lanes), strips.lanes, lane_numbers())
    state, place, end = load(registers, STATE), load(registers, PLACE), load(registers, END)
    errors, due = ABSENT if work.task == SAMPLE else get(plane.sources, terms.ERROR), 0
    for band in range(strips.bands):
        is_sparse = work.task == SAMPLE and strips.bands > ALL_SAMPLED
        if is_sparse and band % 8 > 2:
            continue
        for layer in range(OWN_LAYERS if band else 0):
            scroll(window, strips, layer, HALO)
        if work.task != DECODE:
            fetch_rows(plane, terms.SOURCE, get(plane.sources, terms.VALUE), band, 0, BAND - 1)
        fetch_references(plane, band)
        fetch_errors(plane, band)
        _choose(plane, parameters, tables, band)
        bits, chance = splat(0.0), splat(1.0)
        for step in range(BAND * band, min(BAND * band + BAND, strips.steps)):
            at, y, block = origin(strips, terms.VALUE, step - BAND * band), step - strip, 0
            columns = if_less(y, 0.0, 0.0, if_less(y, strips.height, widths, 0.0))
            fill_left(window, strips, at, strip)
            for x in range(strips.strip):
                block += x == (block + 1) * strips.side
                if x == HALO:
                    fill_right(window, strips, at - 16 * HALO, strip)
                centre, scale = _predict(plane, tables, at, block, 0)
                for headroom in range(1, 3 if step < strips.lanes + 2 else 1):
                    near, bound = _predict(plane, tables, at, block, headroom), 5 - 2 * headroom
                    centre, scale = if_less(y, bound, near[0], centre), if_less(y, bound, near[1], scale)
                centre, scale = clamp(centre, 0.0, top) + 0.5, clamp(scale, NARROWEST, WIDEST)
                live, value = if_less(x, columns, 1.0, 0.0), load(window, at + terms.SOURCE * strips.layer)
                if work.task == DECODE:
                    value, state, place = decode_level(work.streams.data, state, place, end, centre, scale, top, live)
                elif work.task == ENCODE:
                    used, own = encode_level(rows, used, value, centre, scale, top, live)
                    octaves = exponent(chance * own)
                    bits, chance = bits - octaves, chance * own * power_of_two(0.0 - octaves)
                elif due <= 0 and (band % 8 or not is_sparse) and 16 * used < rows.size:
                    for clue in range(CLUES):
                        store(rows, 16 * (used + clue), load(window, at + get(plane.offsets, clue)))
                    index = load(tables, (1 + block) * SIZE + 16 * INDEX)
                    store(rows, 16 * (used + LOW_EDGE), if_less(value, 0.5, -FAR, value - centre))
                    store(rows, 16 * (used + HIGH_EDGE), if_less(value, top, value + 1.0 - centre, FAR))
                    store(rows, 16 * (used + CLASS), if_less(y * live, HALO, -1.0, index))
                    used, due = used + 16, work.every
                error = vabs(value + 0.5 - centre) * live
                if errors != ABSENT:
                    store(plane.errors, errors + error_row(strips, step) + 16 * x, error)
                error = if_less(live, 0.5, load(window, at + terms.ERROR * strips.layer - 16), error)
                _remember(window, strips, at, if_less(live, 0.5, load(window, at - 16), value), error, y)
                at, due = at + 16, due - 1
        if work.task == DECODE:
            write_band(plane, band)
        elif work.task == ENCODE:
            store(work.bits, 16 * band, bits)
    store(registers, STATE, state)
    store(registers, PLACE, place)
    return used
