"""The walk over the pixels. One decision says that a flat colour, or a good example, runs on as far as expected."""

from jirei.codec.entropy.binary import (
    AT,
    DECODING,
    bit_length,
)
from jirei.codec.kernels.jit import inline, kernel
from jirei.codec.kernels.memory import get, poke
from jirei.codec.swift.graphics.decisions import ROWS_ABOVE, Canvas, decide, decide_number, mix
from jirei.codec.swift.graphics.pixels import TRUSTED, code_pixel, likeness

COPIED = 16  # pixels of an example that one decision stands for


@inline
def _code_break(canvas: Canvas, span: int, shape: int, length: int) -> int:
    """Where a run stops short of its span, counted from the nearer end."""
    wanted = 2 * (span - length) + 1 if 2 * length >= span else 2 * length
    found = (
        decide_number(canvas, 0, (bit_length(span), shape, min(span, 4095), 0), span // 2, wanted) if span > 1 else 0
    )
    return min(max(span - (found >> 1) if found & 1 else found >> 1, 0), span - 1)


@inline
def _expected_run(canvas: Canvas, at: int, end: int, distance: int, streak: int) -> tuple[int, int, int]:
    """How many pixels should copy those how far back, and a context that says why no more."""
    pixels, width, is_copying = canvas.pixels, canvas.width, streak & 63 == 63
    colour, above, span = get(pixels, at - 1), get(pixels, at - width), 0
    if get(pixels, at - 2) == colour and get(pixels, at - width - 1) == above:
        most, ahead = end - at - 1, at - width + 1
        while span + 4 <= most and not (
            (get(pixels, ahead + span) ^ above | get(pixels, ahead + span + 1) ^ above)
            | (get(pixels, ahead + span + 2) ^ above | get(pixels, ahead + span + 3) ^ above)
        ):
            span += 4
        while span < most and get(pixels, ahead + span) == above:
            span += 1
        shape = 4 * (colour != above) + 8 * (streak == TRUSTED)
        if span == most:
            span += 1
        else:
            shape += 1 + 16 * likeness(pixels, ahead + span, width, above)
        for reach in range(min(span, distance) if streak & 7 == 7 else 0):
            if get(pixels, at + reach - distance) != colour:
                span, shape = reach, shape & 12 | 2
                break
        if span > 4 or (span and not is_copying):
            return span, 1, shape
    if is_copying:
        return min(end - at, COPIED), distance, 3 + 4 * (streak == TRUSTED)
    return 0, 1, 0


@kernel
def code_canvas(canvas: Canvas) -> None:
    pixels, width, decoding = canvas.pixels, canvas.width, get(canvas.coder.cells, DECODING)
    first, distance, streak, history = ROWS_ABOVE * width + 4, 0, 0, 0
    for start in range(first, pixels.size - 1, width):
        if not decoding and get(canvas.coder.cells, AT) > canvas.coder.stream.size:
            return
        if start > first and (start - first) % canvas.area == 0:
            distance = canvas.area
            for x in range(width):
                poke(canvas.distances, x, distance)
        at, end = start, start + width
        while at < end:
            span, back, shape = _expected_run(canvas, at, end, distance, streak)
            excluded = -1
            if span:
                length, size = 0, bit_length(span)
                while not decoding and length < span and get(pixels, at + length) == get(pixels, at + length - back):
                    length += 1
                colour = get(pixels, at - back)
                contexts = shape, (shape & 7) + (size << 4) + (history << 10), mix(at - start, span), mix(colour, size)
                is_broken = decide(canvas, 5, contexts, -2.0, length < span)
                length = _code_break(canvas, span, shape, length) if is_broken else span
                if decoding and back == 1:
                    for x in range(at, at + length):
                        poke(pixels, x, colour)
                for x in range(at, at + length if decoding and back > 1 else at):
                    poke(pixels, x, get(pixels, x - back))
                at, history = at + length, 2 * history + is_broken & 15
                if is_broken:
                    excluded = get(pixels, at - back)
                elif back > 1:
                    poke(canvas.distances, at - 1 - start, distance)
                    continue
            if at < end:
                distance, streak = code_pixel(canvas, at, at - start, distance, streak, excluded)
                at += 1
