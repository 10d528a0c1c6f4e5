"""The window: one band of every layer in the lanes, with a halo. Moving rows between it and the planes."""

from jirei.codec.kernels.jit import inline, routine
from jirei.codec.kernels.lanes import Lanes, if_less, lane_numbers, shift_in, shift_out, splat
from jirei.codec.kernels.memory import Floats, Words, get, load, load_words, peek, store, store_words, transpose
from jirei.codec.swift import terms
from jirei.codec.swift.clip import ABSENT, Plane
from jirei.codec.swift.strips import BAND, HALO, Strips

OWN_LAYERS = terms.SLOPE + 1  # those that coding a pixel writes


@inline
def origin(strips: Strips, layer: int, row: int) -> int:
    """Where column 0 of a row of the band lies."""
    return layer * strips.layer + (HALO + row) * strips.row + 16 * HALO


@inline
def read_row(pixels: Words, start: int, strips: Strips, y: int, x: int) -> Lanes:
    """Sixteen pixels from (y, x) on, of a plane whose edges repeat outwards."""
    line = start + min(max(y, 0), strips.height - 1) * strips.width
    if 0 <= x <= strips.width - 16:
        return load_words(pixels, line + x)
    found, columns = load_words(pixels, line + min(max(x, -16), strips.width)), lane_numbers() + x
    last = peek(pixels, line + strips.width - 1)
    return if_less(columns, 0.0, peek(pixels, line), if_less(columns, strips.width, found, last))


@routine
def fetch_rows(plane: Plane, layer: int, start: int, band: int, first: int, last: int) -> None:
    """Rows `first` to `last` of a band of the plane at `start`."""
    strips, stage = plane.strips, plane.stage
    for row in range(first, last + 1):
        for x in range(-HALO, strips.strip + HALO, 16):
            for image in range(plane.images):
                for lane in range(strips.lanes):
                    y, place = BAND * band + row - lane, start + image * plane.image_size
                    found = read_row(plane.pixels, place, strips, y, lane * strips.strip + x)
                    store(stage, 16 * (image * strips.lanes + lane), found)
            transpose(stage, 0, plane.window, origin(strips, layer, row) + 16 * x)


@routine
def _fetch_examples(plane: Plane, layer: int, band: int) -> None:
    strips, stage, start = plane.strips, plane.stage, get(plane.sources, layer)
    first = (band + strips.bands * (layer == terms.OLDER_EXAMPLE)) * strips.lanes
    for block in range(strips.across):
        x = block * strips.side - 2
        for row in range(-1 if plane.still else -2, BAND + (not plane.still)):
            for lane in range(strips.lanes):
                at, found = 2 * ((first + lane) * strips.across + block), splat(0.0)
                down, right = get(plane.vectors, at), get(plane.vectors, at + 1)
                if down or right or not plane.still:
                    y = BAND * band + row - lane + down
                    found = read_row(plane.pixels, start, strips, y, lane * strips.strip + x + right)
                store(stage, 16 * lane, found)
            transpose(stage, 0, plane.window, origin(strips, layer + block % 2, row) + 16 * x)


@routine
def scroll(window: Floats, strips: Strips, layer: int, rows: int) -> None:
    """Start the next band with so many rows of the last."""
    for row in range(rows):
        to = layer * strips.layer + row * strips.row
        for at in range(to, to + 16 * (strips.strip + 2 * HALO), 16):
            store(window, at, load(window, at + BAND * strips.row))


@routine
def fetch_references(plane: Plane, band: int) -> None:
    """All the pixels of other places that a band's taps look at."""
    for layer in range(terms.SIBLING, terms.ELDER + 1):
        if get(plane.sources, layer) != ABSENT:
            scroll(plane.window, plane.strips, layer, HALO + 1)
            fetch_rows(plane, layer, get(plane.sources, layer), band, 1 if band else -2, BAND)
    for layer in range(terms.EXAMPLE, terms.LAYERS, 2):
        if get(plane.sources, layer) != ABSENT:
            _fetch_examples(plane, layer, band)


@inline
def error_row(strips: Strips, step: int) -> int:
    """Where a step starts in a plane of errors, which has a row of zeros above."""
    return 16 * strips.strip * (step + 1)


@routine
def fetch_errors(plane: Plane, band: int) -> None:
    """A band of other planes' errors, and their sums over 3 × 3 within the strip."""
    strips, window, errors, down = plane.strips, plane.window, plane.errors, 16 * plane.strips.strip
    for layer in range(terms.FIRST_ERROR, terms.SECOND_ERROR + 1):
        for row in range(BAND if get(plane.sources, layer) != ABSENT else 0):
            at, to = get(plane.sources, layer) + error_row(strips, BAND * band + row), origin(strips, layer, row)
            left = middle = load(errors, at - down) + load(errors, at) + load(errors, at + down)
            for x in range(0, down, 16):
                ahead = at + min(x + 16, down - 16)
                right = load(errors, ahead - down) + load(errors, ahead) + load(errors, ahead + down)
                store(window, to + x, load(errors, at + x))
                store(window, to + x + 2 * strips.layer, (left + middle + right) * 0.125)
                left, middle = middle, right


@inline
def fill_left(window: Floats, strips: Strips, at: int, strip: Lanes) -> None:
    """The left halo of the row at `at`: what the lane before coded a step ago, or in a first strip the pixel above."""
    for layer in range(OWN_LAYERS):
        above = at + layer * strips.layer - strips.row
        for x in range(1, HALO + 1):
            beside = shift_in(load(window, above + 16 * (strips.strip - x)), 0.0)
            store(window, above + strips.row - 16 * x, if_less(strip, 0.5, load(window, above), beside))


@inline
def fill_right(window: Floats, strips: Strips, at: int, strip: Lanes) -> None:
    """The right halo of the row above `at`: what the next lane has just coded, or in a last strip its own end."""
    for layer in range(OWN_LAYERS):
        start = at + layer * strips.layer
        end = start - strips.row + 16 * strips.strip
        for x in range(HALO):
            beside = shift_out(load(window, start + 16 * x), 0.0)
            store(window, end + 16 * x, if_less(strip, strips.lanes - 1, beside, load(window, end - 16)))


@routine
def write_band(plane: Plane, band: int) -> None:
    """Put a decoded band into the planes."""
    strips, stage, pixels = plane.strips, plane.stage, plane.pixels
    for row in range(BAND):
        step = BAND * band + row
        for x in range(0, strips.strip, 16):
            transpose(plane.window, origin(strips, terms.VALUE, row) + 16 * x, stage, 0)
            for image in range(plane.images):
                start = get(plane.sources, terms.VALUE) + image * plane.image_size
                for lane in range(max(step - strips.height + 1, 0), min(step + 1, strips.lanes)):
                    column, values = lane * strips.strip + x, load(stage, 16 * (image * strips.lanes + lane))
                    at = start + (step - lane) * strips.width + column
                    count = min(strips.strip - x, strips.width - column)
                    if count > 0:
                        store_words(pixels, at, if_less(lane_numbers(), count, values, load_words(pixels, at)))
