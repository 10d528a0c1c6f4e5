"""Sixteen float32 lanes as one numba value.

Only IEEE-exact operations are used (no fastmath, no libm, fused only where written), so every CPU computes the same
bits, whatever its vector width. Scalar arguments are rounded to float32 and broadcast. Nothing checks bounds.
"""

import operator
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model
from numpy.typing import NDArray

from jirei.codec.jit import inline

Lanes: TypeAlias = Any  # a value of `LanesType`; it exists only inside kernels
Floats: TypeAlias = NDArray[np.float32]
Ints: TypeAlias = NDArray[np.int64]

F32, I32 = ir.FloatType(), ir.IntType(32)
VF, VI = ir.VectorType(F32, 16), ir.VectorType(I32, 16)


def aligned(count: int) -> Floats:
    """Zeros that start on a cache line."""
    raw = np.zeros(count + 16, np.float32)
    skip = -raw.ctypes.data % 64 // 4
    return raw[skip : skip + count]


class LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("Lanes")


lanes = LanesType()


@register_model(LanesType)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, VF)


def _ints(values: Iterable[int]) -> Any:
    return ir.Constant(VI, list(values))


def _widen(context: Any, b: Any, value: Any, kind: Any) -> Any:
    if kind == lanes:
        return value
    one = b.insert_element(ir.Constant(VF, None), context.cast(b, value, kind, types.float32), I32(0))
    return b.shuffle_vector(one, one, _ints([0] * 16))


def _llvm(b: Any, name: str, *args: Any) -> Any:
    function = cgutils.get_or_insert_function(b.module, ir.FunctionType(VF, [VF] * len(args)), f"llvm.{name}.v16f32")
    return b.call(function, args)


def _lanewise(emit: Callable[..., Any]) -> Any:
    """An intrinsic over lanes, from a function of the LLVM builder and its vector operands."""

    def codegen(context: Any, b: Any, signature: Any, args: Any) -> Any:
        return emit(b, *(_widen(context, b, value, kind) for value, kind in zip(args, signature.args, strict=True)))

    typers = {
        1: lambda _, a: (lanes(a), codegen),
        2: lambda _, a, b: (lanes(a, b), codegen),
        3: lambda _, a, b, c: (lanes(a, b, c), codegen),
        4: lambda _, a, b, c, d: (lanes(a, b, c, d), codegen),
    }
    return intrinsic(typers[emit.__code__.co_argcount - 1])


splat = _lanewise(lambda b, x: x)
fma = _lanewise(lambda b, x, y, z: _llvm(b, "fma", x, y, z))  # z + xy
fnma = _lanewise(lambda b, x, y, z: _llvm(b, "fma", b.fneg(x), y, z))  # z - xy
sqrt = _lanewise(lambda b, x: _llvm(b, "sqrt", x))
vabs = _lanewise(lambda b, x: _llvm(b, "fabs", x))
floor = _lanewise(lambda b, x: _llvm(b, "floor", x))
vmin = _lanewise(lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y))
vmax = _lanewise(lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y))
if_less = _lanewise(lambda b, x, y, then, other: b.select(b.fcmp_ordered("<", x, y), then, other))
if_equal = _lanewise(lambda b, x, y, then, other: b.select(b.fcmp_ordered("==", x, y), then, other))
shift_in = _lanewise(lambda b, x, first: b.shuffle_vector(x, first, _ints([31, *range(15)])))
rough_rsqrt = _lanewise(
    lambda b, x: b.bitcast(b.sub(_ints([0x5F3759DF] * 16), b.lshr(b.bitcast(x, VI), _ints([1] * 16))), VF)
)
_scale2 = _lanewise(lambda b, x, n: b.bitcast(b.add(b.bitcast(x, VI), b.shl(b.fptosi(n, VI), _ints([23] * 16))), VF))
_bits = _lanewise(lambda b, x: b.sitofp(b.bitcast(x, VI), VF))


def _operator(operators: Iterable[Callable[[Any, Any], Any]], function: Any) -> None:
    def pick(a, b):  # type: ignore[no-untyped-def]  # numba wants the signature of the lambda, to the letter
        return (lambda a, b: function(a, b)) if lanes in (a, b) else None

    for each in operators:
        overload(each, jit_options={"forceinline": True})(pick)


_operator((operator.add, operator.iadd), _lanewise(lambda b, x, y: b.fadd(x, y)))
_operator((operator.sub, operator.isub), _lanewise(lambda b, x, y: b.fsub(x, y)))
_operator((operator.mul, operator.imul), _lanewise(lambda b, x, y: b.fmul(x, y)))
_operator((operator.truediv,), _lanewise(lambda b, x, y: b.fdiv(x, y)))


def _address(context: Any, b: Any, signature: Any, args: Any, to: Any = VF) -> Any:
    data = context.make_array(signature.args[0])(context, b, args[0]).data
    return b.bitcast(b.gep(data, [context.cast(b, args[1], signature.args[1], types.intp)]), to.as_pointer())


@intrinsic
def load(_: Any, array: Any, at: Any) -> Any:
    """array[at : at + 16]"""
    return lanes(array, at), lambda context, b, signature, args: b.load(_address(context, b, signature, args), align=4)


@intrinsic
def peek(_: Any, array: Any, at: Any) -> Any:
    """array[at], with no test for a negative index."""

    def codegen(context: Any, b: Any, signature: Any, args: Any) -> Any:
        return b.load(_address(context, b, signature, args, context.get_data_type(array.dtype)))

    return array.dtype(array, at), codegen


@intrinsic
def store(_: Any, array: Any, at: Any, value: Any) -> Any:
    """array[at : at + 16] = value"""

    def codegen(context: Any, b: Any, signature: Any, args: Any) -> Any:
        b.store(_widen(context, b, args[2], value), _address(context, b, signature, args), align=4)
        return context.get_dummy_value()

    return types.none(array, at, value), codegen


@inline
def clamp(x: Lanes, low: Lanes, high: Lanes) -> Lanes:
    return vmin(vmax(x, low), high)


@inline
def exp(x: Lanes) -> Lanes:
    """eˣ to five digits, with x held within ±30."""
    y = clamp(x, -30.0, 30.0) * 1.442695041
    n = floor(y)
    f = y - n
    return _scale2(fma(fma(fma(fma(f, 0.01353416, 0.05201146), f, 0.24144275), f, 0.69301163), f, 1.0), n)


@inline
def rough_log(x: Lanes) -> Lanes:
    """Within 0.03 of ln x: good enough for a feature."""
    return fma(_bits(x), 8.262958e-8, -88.0)


@inline
def sigmoid(x: Lanes) -> Lanes:
    return 1.0 / (exp(0.0 - x) + 1.0)
