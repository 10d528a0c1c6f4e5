"""The lanes as one numba value, and each of their operations in LLVM."""

import operator
from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic as _intrinsic
from numba.extending import models, overload, register_model

F32, I32 = ir.FloatType(), ir.IntType(32)
VF, VI = ir.VectorType(F32, 16), ir.VectorType(I32, 16)


def intrinsic(typer: Callable[..., Any]) -> Any:
    """numba's decorator, with a type."""
    return _intrinsic(typer)


class LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("Lanes")


lanes = LanesType()


@register_model(LanesType)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, VF)


def ints(values: Iterable[int]) -> Any:
    return ir.Constant(VI, list(values))


def widen(context: Any, b: Any, value: Any, kind: Any) -> Any:
    if kind == lanes:
        return value
    one = b.insert_element(ir.Constant(VF, None), context.cast(b, value, kind, types.float32), I32(0))
    return b.shuffle_vector(one, one, ints([0] * 16))


def _llvm(b: Any, name: str, *args: Any) -> Any:
    function = cgutils.get_or_insert_function(b.module, ir.FunctionType(VF, [VF] * len(args)), f"llvm.{name}.v16f32")
    return b.call(function, args)


def lanewise(emit: Callable[..., Any]) -> Any:
    """An intrinsic over lanes, from a function of the LLVM builder and its vector operands."""

    def codegen(context: Any, b: Any, signature: Any, args: Any) -> Any:
        return emit(b, *(widen(context, b, value, kind) for value, kind in zip(args, signature.args, strict=True)))

    typers: dict[int, Callable[..., Any]] = {
        1: lambda _, a: (lanes(a), codegen),
        2: lambda _, a, b: (lanes(a, b), codegen),
        3: lambda _, a, b, c: (lanes(a, b, c), codegen),
        4: lambda _, a, b, c, d: (lanes(a, b, c, d), codegen),
    }
    return intrinsic(typers[emit.__code__.co_argcount - 1])


splat = lanewise(lambda b, x: x)
fma = lanewise(lambda b, x, y, z: _llvm(b, "fma", x, y, z))
fnma = lanewise(lambda b, x, y, z: _llvm(b, "fma", b.fneg(x), y, z))
sqrt = lanewise(lambda b, x: _llvm(b, "sqrt", x))
vabs = lanewise(lambda b, x: _llvm(b, "fabs", x))
floor = lanewise(lambda b, x: _llvm(b, "floor", x))
vmin = lanewise(lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y))
vmax = lanewise(lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y))
if_less = lanewise(lambda b, x, y, then, other: b.select(b.fcmp_ordered("<", x, y), then, other))
if_equal = lanewise(lambda b, x, y, then, other: b.select(b.fcmp_ordered("==", x, y), then, other))
shift_in = lanewise(lambda b, x, first: b.shuffle_vector(x, first, ints([31, *range(15)])))
shift_out = lanewise(lambda b, x, last: b.shuffle_vector(x, last, ints([*range(1, 16), 31])))
power_of_two = lanewise(lambda b, n: b.bitcast(b.shl(b.add(b.fptosi(n, VI), ints([127] * 16)), ints([23] * 16)), VF))
exponent = lanewise(lambda b, x: b.sitofp(b.sub(b.lshr(b.bitcast(x, VI), ints([23] * 16)), ints([127] * 16)), VF))
rough_rsqrt = lanewise(
    lambda b, x: b.bitcast(b.sub(ints([0x5F3759DF] * 16), b.lshr(b.bitcast(x, VI), ints([1] * 16))), VF)
)
scale2 = lanewise(lambda b, x, n: b.bitcast(b.add(b.bitcast(x, VI), b.shl(b.fptosi(n, VI), ints([23] * 16))), VF))
masked = lanewise(
    lambda b, x, keep, put: b.bitcast(b.or_(b.and_(b.fptosi(x, VI), b.fptosi(keep, VI)), b.fptosi(put, VI)), VF)
)
bits_of = lanewise(lambda b, x: b.sitofp(b.bitcast(x, VI), VF))


def shuffle(b: Any, x: Any, y: Any, picks: Iterable[int]) -> Any:
    indices = list(picks)
    return b.shuffle_vector(x, y, ir.Constant(ir.VectorType(I32, len(indices)), indices))


def _running_sum(b: Any, x: Any) -> Any:
    for step in (1, 2, 4, 8):
        x = b.fadd(x, shuffle(b, x, ir.Constant(VF, None), (i - step if i >= step else 16 for i in range(16))))
    return x


def _stir(b: Any, state: Any, x: Any) -> Any:
    product = b.mul(b.add(b.bitcast(state, VI), b.fptosi(x, VI)), ints([0x2C1B3C6D] * 16))
    return b.bitcast(b.xor(product, b.lshr(product, ints([15] * 16))), VF)


lane_numbers = intrinsic(lambda _: (lanes(), lambda *_: ir.Constant(VF, [float(i) for i in range(16)])))
running_sum = lanewise(_running_sum)

stir = lanewise(_stir)
stir_bits = lanewise(lambda b, x, y: b.bitcast(b.xor(b.bitcast(x, VI), b.bitcast(y, VI)), VF))
low_half = lanewise(lambda b, x: b.sitofp(b.and_(b.bitcast(x, VI), ints([0xFFFF] * 16)), VF))
high_half = lanewise(lambda b, x: b.sitofp(b.lshr(b.bitcast(x, VI), ints([16] * 16)), VF))
from_halves = lanewise(lambda b, x, y: b.bitcast(b.or_(b.shl(b.fptosi(x, VI), ints([16] * 16)), b.fptosi(y, VI)), VF))


@intrinsic
def total(_: Any, x: Any) -> Any:
    def codegen(context: Any, b: Any, signature: Any, args: Any) -> Any:
        x = args[0]
        for half in (8, 4, 2, 1):
            x = b.fadd(shuffle(b, x, x, range(half)), shuffle(b, x, x, range(half, 2 * half)))
        return b.extract_element(x, I32(0))

    return types.float32(x), codegen


@intrinsic
def where_less(_: Any, x: Any, y: Any) -> Any:
    def codegen(context: Any, b: Any, signature: Any, args: Any) -> Any:
        left, right = (widen(context, b, value, kind) for value, kind in zip(args, signature.args, strict=True))
        return b.zext(b.bitcast(b.fcmp_ordered("<", left, right), ir.IntType(16)), ir.IntType(64))

    return types.int64(x, y), codegen


def _count_bits(emit: Callable[[Any, Any], Any]) -> Any:
    return intrinsic(lambda _, x: (types.int64(types.int64), lambda context, b, signature, args: emit(b, args[0])))


set_bits = _count_bits(lambda b, x: b.ctpop(x))
lowest_bit = _count_bits(lambda b, x: b.cttz(x, cgutils.false_bit))
leading_zeros = _count_bits(lambda b, x: b.ctlz(x, cgutils.false_bit))


def _operator(operators: Iterable[Callable[[Any, Any], Any]], function: Any) -> None:
    def pick(a, b):  # type: ignore[no-untyped-def]  # numba wants the signature of the lambda, to the letter
        return (lambda a, b: function(a, b)) if lanes in (a, b) else None

    for each in operators:
        overload(each, jit_options={"forceinline": True})(pick)


_operator((operator.add, operator.iadd), lanewise(lambda b, x, y: b.fadd(x, y)))
_operator((operator.sub, operator.isub), lanewise(lambda b, x, y: b.fsub(x, y)))
_operator((operator.mul, operator.imul), lanewise(lambda b, x, y: b.fmul(x, y)))
_operator((operator.truediv,), lanewise(lambda b, x, y: b.fdiv(x, y)))
