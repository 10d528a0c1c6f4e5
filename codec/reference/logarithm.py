"""A logarithm that gives the same bits on every machine."""

import math

from jirei.codec.kernels.jit import stage

LN2 = 0.6931471805599453


@stage
def log(x: float) -> float:
    """ln x to eight decimals, for x > 0. The C library's differs between machines in its last bit."""
    mantissa, exponent = math.frexp(x)
    if mantissa < 0.75:
        mantissa, exponent = mantissa * 2, exponent - 1
    t = (mantissa - 1) / (mantissa + 1)
    square = t * t
    return exponent * LN2 + t * (2 + square * (2 / 3 + square * (2 / 5 + square * (2 / 7 + square * (2 / 9)))))
