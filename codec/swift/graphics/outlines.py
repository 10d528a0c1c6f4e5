"""Masks, as the outlines of their areas: each row's runs, each ending near where one of its colour did above."""

from jirei.codec.entropy.binary import AT, DECODING, EVEN, NUMBER, BinaryCoder, code_bit, code_number, code_raw
from jirei.codec.kernels.jit import inline, kernel, routine
from jirei.codec.kernels.memory import Ints, get, poke
from jirei.codec.swift.graphics.decisions import Pixels

END, COLOUR, SLOPE, RUN = range(4)  # a run's fields. Its slope is how far its end has just moved
NEAR = 6  # pixels that an end is followed over, a decision for each
_SAME_ROW, _COLOUR, _SKIP, _LEFT, _MOVE = 0, 2, 8, 16, 48
_LENGTH = _MOVE + 50 * (NEAR + 1)
CONTEXTS = _LENGTH + 2 * NUMBER


@routine
def _flag(coder: BinaryCoder, context: int, flag: int) -> int:
    return code_bit(coder, context, flag, EVEN, 7)


@inline
def _code_colour(coder: BinaryCoder, depth: int, guesses: tuple[int, int, int], last: int, wanted: int) -> int:
    """One of the guesses, or spelt out. It is not the last run's."""
    if depth == 1 and last >= 0:
        return 1 - last
    for rank in range(3):
        guess = guesses[rank]
        is_new = (
            guess != last and guess >= 0 and (rank < 1 or guess != guesses[0]) and (rank < 2 or guess != guesses[1])
        )
        if is_new and _flag(coder, _COLOUR + rank + 3 * (guesses[0] == last), guess == wanted):
            return guess
    return code_raw(coder, depth, wanted)


@inline
def _next_of(runs: Ints, run: int, stop: int, colour: int) -> int:
    """The first of this colour among a few runs from `run`, or `stop`."""
    for other in range(run, min(run + 4 * RUN, stop), RUN):
        if get(runs, other + COLOUR) == colour:
            return other
    return stop


@inline
def _code_end(
    coder: BinaryCoder, runs: Ints, run: int, stop: int, x: int, colour: int, lean: int, wanted: int
) -> tuple[int, int]:
    """A run's end, and its slope. `run` is the one above `x`, and `lean` the slope of the run before."""
    run, width = _next_of(runs, run, stop, colour), get(runs, stop - RUN + END)
    while run < stop:
        later, end = _next_of(runs, run + RUN, stop, colour), get(runs, run + END)
        gap = get(runs, later - RUN + END) - end
        if later == stop or not _flag(coder, _SKIP + min(gap >> 1, 7), wanted > end + gap):
            break
        run = later
    if run == stop:
        return x + 1 + code_number(coder, _LENGTH, wanted - x - 1), 0
    end, slope = get(runs, run + END), get(runs, run + SLOPE)
    move, state = wanted - end, 24 if end == width else 3 * (min(max(slope, -3), 3) + 3) + min(max(lean, -1), 1) + 1
    if not _flag(coder, _MOVE + 2 * state, move != 0):
        return end, 0
    is_left = end == width or _flag(coder, _LEFT + state, move < 0)
    size = 1
    while size <= NEAR and _flag(coder, _MOVE + 50 * size + 2 * state + is_left, abs(move) > size):
        size += 1
    size += code_number(coder, _LENGTH + NUMBER, abs(move) - size) if size > NEAR else 0
    return (end - size, -size) if is_left else (end + size, size)


@kernel
def code_outlines(coder: BinaryCoder, pixels: Pixels, width: int, depth: int, runs: Ints) -> None:
    """`runs` has room for two rows of them. Above the first row lies one run of zeros."""
    decoding, above, stop, was_same = get(coder.cells, DECODING), 0, RUN, 0
    poke(runs, END, width)
    for start in range(0, pixels.size, width):
        if not decoding and get(coder.cells, AT) > coder.stream.size:
            return
        x = 0
        while start and not decoding and x < width and get(pixels, start + x) == get(pixels, start + x - width):
            x += 1
        was_same = _flag(coder, _SAME_ROW + was_same, x == width) if start else 0
        for x in range(start, start + width if was_same and decoding else start):
            poke(pixels, x, get(pixels, x - width))
        if was_same:
            continue
        first = own = RUN * width - above
        x, run, last, older, slope = 0, above, -1, -1, 0
        while x < width:
            while get(runs, run + END) <= x:
                run += RUN
            guesses = get(runs, run + COLOUR), get(runs, min(run + RUN, stop - RUN) + COLOUR), older
            colour, end = _code_colour(coder, depth, guesses, last, get(pixels, start + x)), x + 1
            while not decoding and end < width and get(pixels, start + end) == colour:
                end += 1
            end, slope = _code_end(coder, runs, run, stop, x, colour, slope, end)
            end = min(max(end, x + 1), width)
            for at in range(start + x, start + end if decoding else 0):
                poke(pixels, at, colour)
            poke(runs, own + END, end)
            poke(runs, own + COLOUR, colour)
            poke(runs, own + SLOPE, slope)
            x, own, last, older = end, own + RUN, colour, last
        above, stop = first, own
