"""Golomb codes: the quotient in unary, then the remainder in truncated binary."""

import math

import numpy as np
from numpy.typing import ArrayLike

from jirei.codec.baselines.lossless.bits import (
    Integers,
    Stream,
    bit_length,
    code_bits,
    code_unary,
    integers,
    reading,
    written,
)
from jirei.codec.container.varints import Reader, sized, varints
from jirei.codec.kernels.jit import kernel


@kernel
def _code_numbers(stream: Stream, values: Integers, divisor: int, largest: int) -> None:
    width = bit_length(divisor) - 1
    short = (2 << width) - divisor  # so many remainders take `width` bits, and the others one more
    for i in range(values.size):
        quotient = code_unary(stream, values[i] // divisor, largest // divisor)
        remainder = values[i] % divisor
        head = code_bits(stream, remainder if remainder < short else (remainder + short) >> 1, width)
        if head >= short:
            head = 2 * head + code_bits(stream, remainder + short, 1) - short
        values[i] = quotient * divisor + head


def best_divisor(mean: float) -> int:
    """For a geometric source with the ratio θ = mean / (mean + 1): the least m with θ^m + θ^(m+1) ≤ 1."""
    ratio = mean / (mean + 1)
    return max(math.ceil(-math.log1p(ratio) / math.log(ratio)), 1) if mean else 1


def golomb_words(values: Integers, divisor: int) -> bytes:
    largest = int(values.max(initial=0))
    return written(lambda stream: _code_numbers(stream, values, divisor, largest), values.size).contents()


class Golomb:
    """One divisor for all the numbers, chosen from their mean."""

    def encode(self, values: ArrayLike) -> bytes:
        flat = integers(values).ravel()
        divisor = best_divisor(float(flat.sum()) / max(flat.size, 1))
        return varints(divisor - 1, int(flat.max(initial=0))) + sized(golomb_words(flat, divisor))

    def decode(self, reader: Reader, count: int) -> Integers:
        divisor, largest, values = reader.varint() + 1, reader.varint(), np.zeros(count, np.int64)
        _code_numbers(reading(reader.sized()), values, divisor, largest)
        return values
