"""A pixel's distribution, whose tail is ½ (1 + u + 4u²)⁻⁴ at u scales from its centre, and coding a level by it.

Every operation is monotonic, so no frequency is negative, and the inverse is three square roots, so the decoder needs
no table. The tails beyond the range go to the end levels. A wide distribution sends a level's low bits as they are,
and a level with no slot is escaped.
"""

from jirei.codec.entropy.rans import BITS, SLOTS, note, pop, slot_of
from jirei.codec.kernels.jit import inline
from jirei.codec.kernels.lanes import (
    Lanes,
    clamp,
    exponent,
    floor,
    fma,
    fnma,
    if_less,
    power_of_two,
    sqrt,
    vabs,
    vmax,
    vmin,
    where_less,
)
from jirei.codec.kernels.memory import Bytes, Floats

BEND = 4.0
ESCAPE = SLOTS - 2.0  # the last two slots, which give an escaped level's highest bit
NARROWEST, WIDEST = 2.0**-6, 2.0**20  # scales


@inline
def _below(edge: Lanes, centre: Lanes, sharpness: Lanes, top: Lanes) -> Lanes:
    """The slots of all levels under `edge`."""
    z = (edge - centre) * sharpness
    u = vmin(vabs(z), 1000.0)
    q = fma(fma(u, BEND, 1.0), u, 1.0)
    q = q * q
    tail = (0.5 * ESCAPE) / (q * q)
    slots = floor(if_less(z, 0.0, tail, ESCAPE - tail) + 0.5)
    return if_less(edge, 0.5, 0.0, if_less(top, edge, ESCAPE, slots))


@inline
def _quantile(slot: Lanes) -> Lanes:
    """The inverse of `_below`, in scales."""
    tail = vmax(vmin(slot + 0.5, ESCAPE - 0.5 - slot), 0.25)
    u = fma(sqrt(fma(sqrt(sqrt((0.5 * ESCAPE) / tail)), 4 * BEND, 1 - 4 * BEND)), 0.5 / BEND, -0.5 / BEND)
    return if_less(slot, 0.5 * ESCAPE - 0.5, 0.0 - u, u)


@inline
def _low_bits(scale: Lanes) -> Lanes:
    return vmax(exponent(scale) - 6.0, 0.0)


@inline
def _escaped_bits(top: Lanes) -> Lanes:
    return clamp(exponent(top), 0.0, BITS)


@inline
def encode_level(
    symbols: Floats, row: int, value: Lanes, centre: Lanes, scale: Lanes, top: Lanes, live: Lanes
) -> tuple[int, Lanes]:
    """Note the symbols of the lanes where `live` is 1. Returns the next row, and the levels' chances."""
    sharpness, bits = 1.0 / scale, _low_bits(scale)
    size = power_of_two(bits)
    coarse = floor(value * power_of_two(0.0 - bits)) * size
    start = _below(coarse, centre, sharpness, top)
    frequency = _below(coarse + size, centre, sharpness, top) - start
    if where_less(frequency, live):
        bits = if_less(frequency, 0.5, _escaped_bits(top), bits)
        high = floor(value * power_of_two(0.0 - bits))
        start, coarse = if_less(frequency, 0.5, high + ESCAPE, start), high * power_of_two(bits)
    frequency, bits = if_less(live, 0.5, SLOTS, vmax(frequency, 1.0)), bits * live
    note(symbols, row, start * live, frequency)
    if not where_less(0.0, bits):
        return row + 1, frequency * (1 / SLOTS)
    width = power_of_two(BITS - bits)
    note(symbols, row + 1, (value - coarse) * width * live, width)
    return row + 2, frequency * width * (1 / SLOTS**2)


@inline
def decode_level(
    data: Bytes, state: Lanes, place: Lanes, end: Lanes, centre: Lanes, scale: Lanes, top: Lanes, live: Lanes
) -> tuple[Lanes, Lanes, Lanes]:
    """The levels, and the coders' next states and places."""
    sharpness, bits, slot = 1.0 / scale, _low_bits(scale), slot_of(state)
    size, usual = power_of_two(bits), if_less(slot, ESCAPE, live, 0.0)
    value = floor(clamp(fma(_quantile(slot), scale, centre), 0.0, top) * power_of_two(0.0 - bits)) * size
    while True:  # rounding may leave the inverse a level off. This ends, since the levels share out all usual slots
        start, stop = _below(value, centre, sharpness, top), _below(value + size, centre, sharpness, top)
        miss = if_less(slot, start, -1.0, if_less(slot, stop, 0.0, 1.0)) * usual
        if not where_less(0.0, vabs(miss)):
            break
        value = fma(miss, size, value)
    offset, frequency = if_less(live, 0.5, slot, slot - start), if_less(live, 0.5, SLOTS, stop - start)
    if where_less(usual, live):
        offset, frequency = if_less(usual, live, 0.0, offset), if_less(usual, live, 1.0, frequency)
        bits = if_less(usual, live, _escaped_bits(top), bits)
        value = if_less(usual, live, (slot - ESCAPE) * power_of_two(bits), value)
    state, place = pop(data, state, place, end, offset, frequency)
    bits = bits * live
    if where_less(0.0, bits):
        slot, width = slot_of(state), power_of_two(BITS - bits)
        low = floor(slot * power_of_two(bits - BITS))
        state, place = pop(data, state, place, end, fnma(low, width, slot), width)
        value = value + low
    return vmin(value, top), state, place
