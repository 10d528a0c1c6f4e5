"""Sixteen float32 lanes as one value.

Only IEEE-exact operations are used (no fastmath, no libm, fused only where written), so every CPU computes the same
bits, whatever its vector width. Scalar arguments are rounded to float32 and broadcast.
"""

from typing import Any, TypeAlias

import numpy as np

from jirei.codec.kernels import back_end
from jirei.codec.kernels.jit import inline

Lanes: TypeAlias = Any  # it exists only inside kernels

ONE, OCTAVE = 0x3F800000, 12102203.0  # the bits of 1.0, and 2²³ / ln 2

_own = back_end("lanes")
splat = _own.splat
lane_numbers = _own.lane_numbers  # 0 to 15
fma = _own.fma  # z + xy, rounded once
fnma = _own.fnma  # z - xy
sqrt = _own.sqrt
vabs = _own.vabs
floor = _own.floor
vmin = _own.vmin
vmax = _own.vmax
if_less = _own.if_less  # (x, y, then, other)
if_equal = _own.if_equal
shift_in = _own.shift_in  # (x, first): each lane takes the one before it
shift_out = _own.shift_out  # (x, last): each lane takes the one after it
running_sum = _own.running_sum
total = _own.total  # the sum of the lanes, folded in halves
where_less = _own.where_less  # a bit for each lane in which x < y

# These work on the bits of a float.
power_of_two = _own.power_of_two
exponent = _own.exponent
rough_rsqrt = _own.rough_rsqrt
scale2 = _own.scale2  # (x, n): x × 2ⁿ
masked = _own.masked  # (x, keep, put): of the number whose bits are x, the fields in `keep`, with `put` added
bits_of = _own.bits_of  # as a number

# These treat a lane as 32 bits, not as a number. Only they, `load` and `store` may touch such lanes.
stir = _own.stir  # a hash, with one more whole number mixed in
stir_bits = _own.stir_bits
low_half = _own.low_half
high_half = _own.high_half
from_halves = _own.from_halves

# These take one 64-bit integer.
set_bits = _own.set_bits
lowest_bit = _own.lowest_bit
leading_zeros = _own.leading_zeros


@inline
def count_less(x: Lanes, y: Lanes) -> int:
    """In how many lanes x < y."""
    return int(set_bits(where_less(x, y)))


@inline
def clamp(x: Lanes, low: Lanes, high: Lanes) -> Lanes:
    return vmin(vmax(x, low), high)


@inline
def remainder(x: Lanes, modulus: float) -> Lanes:
    """x mod a power of two."""
    return fnma(floor(x * (np.float32(1) / modulus)), modulus, x)


@inline
def exp(x: Lanes) -> Lanes:
    """eˣ to five digits, with x held within ±30."""
    y = clamp(x, -30.0, 30.0) * 1.442695041
    n = floor(y)
    f = y - n
    return scale2(fma(fma(fma(fma(f, 0.01353416, 0.05201146), f, 0.24144275), f, 0.69301163), f, 1.0), n)


@inline
def _quick_exp_factors(x: Lanes, slope: Lanes, start: Lanes) -> tuple[Lanes, Lanes]:
    """A power of two, and a parabola that spans each octave."""
    bits = clamp(fma(x, slope * OCTAVE, fma(start, OCTAVE, ONE)), ONE - 30 * OCTAVE, ONE + 30 * OCTAVE)
    mantissa = masked(bits, 0x007FFFFF, ONE)
    return masked(bits, 0x7F800000, 0), fma(fma(mantissa, 0.34375, -0.03125), mantissa, 0.6875)


@inline
def quick_exp(x: Lanes, slope: Lanes, start: Lanes) -> Lanes:
    """exp(slope × x + start) within 0.4%, with the argument held within ±30."""
    octave, rest = _quick_exp_factors(x, slope, start)
    return octave * rest


@inline
def one_plus_exp(x: Lanes, slope: Lanes, start: Lanes) -> Lanes:
    """`quick_exp` + 1. Fusing changes no bit, since a product with a power of two is exact."""
    octave, rest = _quick_exp_factors(x, slope, start)
    return fma(octave, rest, 1.0)


@inline
def rough_log(x: Lanes) -> Lanes:
    """Within 0.03 of ln x: good enough for a feature."""
    return fma(bits_of(x), 8.262958e-8, -88.0)


@inline
def log(x: Lanes) -> Lanes:
    """ln x to five digits, for x above 10⁻¹³: the rough value and one step of Halley's method."""
    rough = rough_log(x)
    power = exp(rough)
    return fma((x - power) / (x + power), 2.0, rough)
