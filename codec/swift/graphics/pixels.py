"""A pixel outside any run: one of a few colours that are offered in turn, or else spelt out."""

from jirei.codec.entropy.binary import (
    bit_length,
)
from jirei.codec.kernels.jit import inline, routine
from jirei.codec.kernels.memory import get, poke
from jirei.codec.swift.graphics.decisions import OFFERS, Canvas, Pixels, decide, decide_number, mix

TRUSTED = 2**24 - 1  # the longest streak that is counted


@inline
def _coarse(difference: int) -> int:
    return min(bit_length(abs(difference)) + 1 >> 1, 3) + 4 * (difference < 0)


@routine
def _spell(canvas: Canvas, at: int) -> int:
    """Each channel's difference from the median of west, north and their plane, moved by the last channel's."""
    pixels, width, wanted = canvas.pixels, canvas.width, get(canvas.pixels, at)
    shift = pixel = missed = difference = 0
    for channel in range(canvas.depths.size):
        mask = (1 << get(canvas.depths, channel)) - 1
        west, north = get(pixels, at - 1) >> shift & mask, get(pixels, at - width) >> shift & mask
        corner, ahead = get(pixels, at - width - 1) >> shift & mask, get(pixels, at - width + 1) >> shift & mask
        median = min(max(west + north - corner, min(west, north)), max(west, north))
        guess = min(max(median + missed, 0), mask)
        busy = bit_length(abs(west - corner) + abs(north - corner) + abs(north - ahead))
        slopes = _coarse(west - corner) + 8 * _coarse(north - corner) + 64 * _coarse(ahead - north)
        contexts = (
            channel + 4 * busy + 128 * bit_length(abs(missed)),
            channel + 4 * (slopes if channel == 0 else _coarse(difference) + 8 * _coarse(missed) + 64 * (busy >> 1)),
            channel + 4 * bit_length(guess) + 128 * bit_length(mask - guess),
            mix(pixel, guess + (channel << 16)),
        )
        difference = (wanted >> shift & mask) - guess
        found = decide_number(canvas, 1, contexts, mask, 2 * abs(difference) + (difference < 0))
        difference = -(found >> 1) if found & 1 else found >> 1
        value = guess + difference & mask
        pixel, shift, missed = pixel | value << shift, shift + get(canvas.depths, channel), value - median
    return pixel


@inline
def likeness(pixels: Pixels, at: int, width: int, colour: int) -> int:
    """Which of ten neighbours have this colour."""
    found = 0
    for back in (1, width, width + 1, width - 1, 2, 2 * width, width + 2, width - 2, 2 * width - 1, 2 * width + 1):
        found = 2 * found + (get(pixels, at - back) == colour)
    return found


@inline
def _surroundings(pixels: Pixels, at: int, width: int) -> tuple[int, int, int]:
    """Hashes of 2, 6 and 14 neighbours."""
    narrow = middling = mix(mix(0, get(pixels, at - 1)), get(pixels, at - width))
    for back in (width + 1, width - 1, 2, 2 * width):
        middling = mix(middling, get(pixels, at - back))
    wide = middling
    for back in (3, 4, width + 2, width - 2, width - 3, 2 * width + 1, 2 * width - 1, 3 * width):
        wide = mix(wide, get(pixels, at - back))
    return narrow, middling, wide


@inline
def code_pixel(canvas: Canvas, at: int, x: int, distance: int, streak: int, excluded: int) -> tuple[int, int]:
    """Returns the distance to the example for the next pixel, and a bit for each recent pixel that it was right for."""
    pixels, width, places, offers = canvas.pixels, canvas.width, canvas.places, canvas.offers
    narrow, middling, wide = _surroundings(pixels, at, width)
    mask, wanted, above, known = places.size - 2, get(pixels, at), get(canvas.distances, x), 0
    for source, key in enumerate((wide, middling, narrow)):
        slot, check = key >> 40 & mask, key >> 8 & 0x7FFFFFFF
        is_seen = get(places, slot + 1) == check and get(places, slot) > 0
        poke(offers, OFFERS + source, at - get(places, slot) if is_seen else 0)
        poke(places, slot, at)
        poke(places, slot + 1, check)
        known = 2 * known + is_seen
    backs = distance, above, get(offers, OFFERS), get(offers, OFFERS + 1), get(offers, OFFERS + 2), 1, width, width - 1
    for source in range(OFFERS):
        poke(offers, source, get(pixels, at - backs[source]) if backs[source] else -1)
    run, rank, pixel, tried = bit_length((streak ^ streak + 1) >> 1), 0, -1, 0
    trust = min(run, 3) + (run > 7) + (run > 15) + 8 * (excluded >= 0)
    for turn in range(OFFERS):
        first = turn if run > 3 or turn > 3 else (2, 1, 3, 0)[turn]
        colour, sources = get(offers, first), 0
        if tried >> first & 1 or colour < 0 or colour == excluded:
            continue
        for source in range(OFFERS):
            sources |= (get(offers, source) == colour) << source
        like, state = likeness(pixels, at, width, colour), min(rank, 2) + 4 * (excluded >= 0)
        contexts = (
            sources + (known << 8) + (state << 12) + (trust >> 1 << 16),
            like + (state << 12),
            mix(narrow, colour + (state << 32)),
            mix(wide if known & 4 else middling, colour),
        )
        if decide(canvas, 4, contexts, 1.0 * (rank == 0), colour == wanted):
            pixel = colour
            break
        rank, tried = rank + 1, tried | sources
        if rank == (4 if known & 1 else 1):
            break
    pixel = pixel if pixel >= 0 else _spell(canvas, at)
    poke(pixels, at, pixel)
    is_right = get(offers, 0) == pixel
    if not is_right or run < 4:
        for source in (1, 2, 3):
            if get(offers, source) == pixel and not (is_right and source == 3):
                distance = backs[source]
                break
    poke(canvas.distances, x, distance)
    return distance, (2 * streak + 1 & TRUSTED) * is_right
