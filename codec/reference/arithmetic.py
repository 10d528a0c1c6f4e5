"""Exact operations that this profile needs beyond those of `lanes`."""

import math
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from jirei.codec.jit import stage
from jirei.codec.lanes import lanes

LN2 = 0.6931471805599453
_intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = intrinsic  # numba has no annotations


@_intrinsic
def where_less(_: Any, x: Any, y: Any) -> Any:
    """An integer whose bit i says that x < y in lane i."""

    def codegen(context: Any, b: Any, signature: Any, args: Any) -> Any:
        return b.zext(b.bitcast(b.fcmp_ordered("<", *args), ir.IntType(16)), ir.IntType(64))

    return types.int64(lanes, lanes), codegen


@_intrinsic
def lowest_bit(_: Any, mask: Any) -> Any:
    """The position of the lowest bit that is set."""
    return types.int64(types.int64), lambda context, b, signature, args: b.cttz(args[0], ir.IntType(1)(0))


@stage
def log(x: float) -> float:
    """ln x to eight decimals, for x > 0. The C library's differs between machines in its last bit."""
    mantissa, exponent = math.frexp(x)
    if mantissa < 0.75:
        mantissa, exponent = mantissa * 2, exponent - 1
    t = (mantissa - 1) / (mantissa + 1)
    square = t * t
    return exponent * LN2 + t * (2 + square * (2 / 3 + square * (2 / 5 + square * (2 / 7 + square * (2 / 9)))))
