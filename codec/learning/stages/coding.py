"""From a record's chances to the range coder: first which window of sixteen values, then which value in it."""

from typing import NamedTuple

from jirei.codec.entropy.range_coder import CERTAIN, PARTS, Coder, code_bits, code_symbols
from jirei.codec.kernels.jit import inline, stage
from jirei.codec.kernels.lanes import (
    Lanes,
    clamp,
    count_less,
    floor,
    fma,
    if_less,
    running_sum,
    splat,
    vabs,
    vmax,
    vmin,
)
from jirei.codec.kernels.memory import Floats, aligned, load, store
from jirei.codec.learning.stages import record as rec
from jirei.codec.learning.stages.mixture import MixtureSizes, bound_window, least_chance, mass_below


class CodeStream(NamedTuple):
    """A range coder, with room to hand it things."""

    coder: Coder
    chances: Floats
    choices: Floats


def new_stream(coder: Coder) -> CodeStream:
    return CodeStream(coder, aligned(256), aligned(16))


@stage
def _decide(stream: CodeStream, asked: Lanes, mass_no: Lanes, mass_yes: Lanes, answer: Lanes) -> Lanes:
    """Code `answer` where `asked` is positive. Returns the answers; elsewhere those that were given."""
    store(stream.chances, 0, if_less(0.0, asked, clamp(mass_no / (mass_no + mass_yes) * CERTAIN, 0.0, CERTAIN), -1.0))
    store(stream.choices, 0, answer)
    code_bits(stream.coder, stream.chances, stream.choices)
    return load(stream.choices, 0)


@inline
def window_of(record: Floats, value: Lanes) -> Lanes:
    return fma(floor((value - load(record, rec.HOME)) * (1 / 16)), 16.0, load(record, rec.HOME))


@stage
def code_window(stream: CodeStream, sizes: MixtureSizes, record: Floats, bounded: bool) -> None:
    """Ask whether the value has left the home window; if so, which way, then how far by doubling and halving.

    `bounded` says that the record already holds its window's bounds.
    """
    home, top, value, least = (
        load(record, rec.HOME),
        load(record, rec.TOP),
        load(record, rec.VALUE),
        least_chance(record),
    )
    if not bounded or count_less(0.0, vabs(load(record, rec.WINDOW) - home)):
        bound_window(sizes, record, home)
    below, upto, above = load(record, rec.BELOW), load(record, rec.UPTO), vmax(top - home - 15.0, 0.0)
    mass_down, mass_up = fma(home, least, below), fma(above, least, vmax(1.0 - upto, 0.0))
    asked, mass_home = (home + above) * load(record, rec.LIVE), fma(least, 16.0, vmax(upto - below, 0.0))
    away = _decide(
        stream, asked, mass_home, mass_down + mass_up, if_less(8.0, vabs(value - home - 7.5), vmin(asked, 1.0), 0.0)
    )
    if count_less(0.0, away) == 0:
        return
    up = if_less(home, 0.5, 1.0, if_less(above, 0.5, 0.0, if_less(value, home, 0.0, 1.0)))
    up = _decide(stream, away * home * above, mass_down, mass_up + 1e-20, up)
    low = if_less(away, 0.5, home, if_less(up, 0.5, window_of(record, splat(0.0)), home + 16.0))
    high = if_less(away, 0.5, home, if_less(up, 0.5, home - 16.0, window_of(record, top)))
    below, upto = (
        if_less(away, 0.5, below, if_less(up, 0.5, 0.0, upto)),
        if_less(away, 0.5, upto, if_less(up, 0.5, below, 1.0)),
    )
    reach = 16.0
    while count_less(low, high):
        stride = vmin(fma(floor((high - low) * (1 / 32)), 16.0, 16.0), reach)
        split = if_less(up, 0.5, high + 16.0 - stride, low + stride)
        mass = mass_below(sizes, record, split)
        lower = fma(split - low, least, vmax(mass - below, 0.0))
        upper = fma(high + 16.0 - split, least, vmax(upto - mass, 0.0))
        higher = _decide(stream, high - low, lower, upper, if_less(value, split, 0.0, 1.0))
        rises, falls = if_less(low, high, higher, 0.0), if_less(low, high, 1.0 - higher, 0.0)
        low, below = if_less(rises, 0.5, low, split), if_less(rises, 0.5, below, mass)
        high, upto = if_less(falls, 0.5, high, split - 16.0), if_less(falls, 0.5, upto, mass)
        reach *= 2.0
    store(record, rec.WINDOW, low)
    store(record, rec.BELOW, below)
    store(record, rec.UPTO, upto)


@stage
def code_value(stream: CodeStream, record: Floats) -> None:
    """A value outside the plane's range has no chance and gets no share, so altered bytes cannot decode to one."""
    for lane in range(0, 256, 16):
        odds = load(record, rec.ODDS + lane)
        store(stream.chances, lane, running_sum(if_less(0.0, odds, floor(fma(vmin(odds, 1.0), PARTS - 64, 1.0)), 0.0)))
    start, live = load(record, rec.WINDOW), load(record, rec.LIVE)
    store(stream.choices, 0, if_less(live, 0.5, -1.0, clamp(load(record, rec.VALUE) - start, 0.0, 15.0)))
    code_symbols(stream.coder, stream.chances, stream.choices)
    store(record, rec.VALUE, clamp(start + load(stream.choices, 0), 0.0, load(record, rec.TOP)))
