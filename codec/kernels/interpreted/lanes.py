"""The lanes as an array, and each of their operations in NumPy."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

F32, I32, U32 = np.float32, np.int32, np.uint32
Array = NDArray[Any]


class Lanes:
    __slots__ = ("values",)
    __array_ufunc__ = None  # so that a NumPy scalar on the left leaves the operation to this class

    def __init__(self, values: Array) -> None:
        self.values = values


def values_of(x: Any) -> Array:
    return x.values if type(x) is Lanes else np.full(16, x, F32)


def lanewise(function: Callable[..., Any]) -> Callable[..., Lanes]:
    return lambda *operands: Lanes(function(*map(values_of, operands)))


for _name, _function in {"add": np.add, "sub": np.subtract, "mul": np.multiply, "truediv": np.divide}.items():
    setattr(Lanes, f"__{_name}__", lanewise(_function))
    setattr(Lanes, f"__r{_name}__", lanewise(lambda y, x, function=_function: function(x, y)))

# In each of sixteen doubles: the 29 bits that a float32 lacks, the pattern that is half of its last place, and a carry.
_SPARE, _HALF, _CARRY = (sum(bits << 64 * lane for lane in range(16)) for bits in (2**29 - 1, 2**28, 2**29))


def _fused(x: Array, y: Array, z: Array) -> Array:
    """The product is exact in float64, but the sum rounds twice. That can matter only if it first rounds to a tie."""
    product = np.multiply(x, y, dtype=np.float64)
    total = product + z
    bits = int.from_bytes(total.tobytes(), sys.byteorder)
    if ((bits & _SPARE ^ _HALF) + _SPARE) & _CARRY != _CARRY:
        added = total - product
        error = (product - (total - added)) + (z - added)
        is_even = total.view(np.int64) & 1 == 0
        total = np.where(is_even & (np.abs(error) > 0), np.nextafter(total, np.copysign(np.inf, error)), total)
    return np.asarray(total.astype(F32))


def _whole(x: Array) -> Array:
    return x.astype(I32).view(U32)


def _running_sum(x: Array) -> Array:
    for step in (1, 2, 4, 8):
        x = x + np.concatenate([np.zeros(step, F32), x[:-step]])
    return x


def _stir(state: Array, x: Array) -> Array:
    product = (state.view(U32) + _whole(x)) * 0x2C1B3C6D
    return np.asarray((product ^ product >> 15).view(F32))


splat = lanewise(lambda x: x)
lane_numbers = lanewise(lambda: np.arange(16, dtype=F32))
fma = lanewise(_fused)
fnma = lanewise(lambda x, y, z: _fused(-x, y, z))
sqrt, vabs, floor = map(lanewise, (np.sqrt, np.abs, np.floor))
vmin = lanewise(lambda x, y: np.where(x < y, x, y))
vmax = lanewise(lambda x, y: np.where(x > y, x, y))
if_less = lanewise(lambda x, y, then, other: np.where(x < y, then, other))
if_equal = lanewise(lambda x, y, then, other: np.where(x == y, then, other))
shift_in = lanewise(lambda x, first: np.concatenate([first[15:], x[:15]]))
shift_out = lanewise(lambda x, last: np.concatenate([x[1:], last[15:]]))
running_sum = lanewise(_running_sum)
power_of_two = lanewise(lambda n: (_whole(n) + 127 << 23).view(F32))
exponent = lanewise(lambda x: (x.view(U32) >> 23).astype(F32) - 127)
rough_rsqrt = lanewise(lambda x: (0x5F3759DF - (x.view(U32) >> 1)).view(F32))
scale2 = lanewise(lambda x, n: (x.view(U32) + (_whole(n) << 23)).view(F32))
masked = lanewise(lambda x, keep, put: (_whole(x) & _whole(keep) | _whole(put)).view(F32))
bits_of = lanewise(lambda x: x.view(I32).astype(F32))
stir = lanewise(_stir)
stir_bits = lanewise(lambda x, y: (x.view(U32) ^ y.view(U32)).view(F32))
low_half = lanewise(lambda x: (x.view(U32) & 0xFFFF).astype(F32))
high_half = lanewise(lambda x: (x.view(U32) >> 16).astype(F32))
from_halves = lanewise(lambda x, y: (_whole(x) << 16 | _whole(y)).view(F32))


def total(x: Lanes) -> Any:
    sums = x.values
    for half in (8, 4, 2, 1):
        sums = sums[:half] + sums[half:]
    return sums[0]


def where_less(x: Any, y: Any) -> int:
    return int.from_bytes(np.packbits(values_of(x) < values_of(y), bitorder="little").tobytes(), "little")


def set_bits(x: int) -> int:
    return (int(x) % 2**64).bit_count()


def lowest_bit(x: int) -> int:
    return set_bits(~int(x) & int(x) - 1)


def leading_zeros(x: int) -> int:
    return 64 - (int(x) % 2**64).bit_length()
