"""Loads and stores in LLVM. Bounds are checked only under NUMBA_BOUNDSCHECK=1, as in fuzzing."""

from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils

from jirei.codec.kernels.compiled.lanes import F32, I32, VF, VI, intrinsic, lanes, shuffle, widen

I16 = ir.IntType(16)
VW = ir.VectorType(I16, 16)


def _address(context: Any, b: Any, signature: Any, args: Any, to: Any = VF, count: int = 16) -> Any:
    """Of array[at], as a pointer `to` a type. Under NUMBA_BOUNDSCHECK=1, `count` entries from there must exist."""
    array, at = (
        context.make_array(signature.args[0])(context, b, args[0]),
        context.cast(b, args[1], signature.args[1], types.intp),
    )
    for reach in (0, count - 1) if config.BOUNDSCHECK else ():
        cgutils.do_boundscheck(context, b, b.add(at, at.type(reach)), array.nitems)
    return b.bitcast(b.gep(array.data, [at]), to.as_pointer())


@intrinsic
def load(_: Any, array: Any, at: Any) -> Any:
    return lanes(array, at), lambda context, b, signature, args: b.load(_address(context, b, signature, args), align=4)


@intrinsic
def peek(_: Any, array: Any, at: Any) -> Any:
    def codegen(context: Any, b: Any, signature: Any, args: Any) -> Any:
        return b.load(_address(context, b, signature, args, context.get_data_type(array.dtype), 1))

    return array.dtype(array, at), codegen


@intrinsic
def store(_: Any, array: Any, at: Any, value: Any) -> Any:
    def codegen(context: Any, b: Any, signature: Any, args: Any) -> Any:
        b.store(widen(context, b, args[2], value), _address(context, b, signature, args), align=4)
        return context.get_dummy_value()

    return types.none(array, at, value), codegen


@intrinsic
def poke(_: Any, array: Any, at: Any, value: Any) -> Any:
    def codegen(context: Any, b: Any, signature: Any, args: Any) -> Any:
        scalar = b.extract_element(args[2], I32(15)) if value == lanes else context.cast(b, args[2], value, array.dtype)
        b.store(scalar, _address(context, b, signature, args, context.get_data_type(array.dtype), 1))
        return context.get_dummy_value()

    return types.none(array, at, value), codegen


@intrinsic
def get(_: Any, array: Any, at: Any) -> Any:
    def codegen(context: Any, b: Any, signature: Any, args: Any) -> Any:
        value = b.load(_address(context, b, signature, args, context.get_data_type(array.dtype), 1))
        return context.cast(b, value, array.dtype, types.int64)

    return types.int64(array, at), codegen


@intrinsic
def get_word(_: Any, array: Any, at: Any) -> Any:
    def codegen(context: Any, b: Any, signature: Any, args: Any) -> Any:
        return b.load(_address(context, b, signature, args, ir.IntType(64), 8), align=1)

    return types.int64(array, at), codegen


@intrinsic
def put_word(_: Any, array: Any, at: Any, value: Any) -> Any:
    def codegen(context: Any, b: Any, signature: Any, args: Any) -> Any:
        word = context.cast(b, args[2], value, types.int64)
        b.store(word, _address(context, b, signature, args, ir.IntType(64), 8), align=1)
        return context.get_dummy_value()

    return types.none(array, at, value), codegen


@intrinsic
def load_words(_: Any, array: Any, at: Any) -> Any:
    def codegen(context: Any, b: Any, signature: Any, args: Any) -> Any:
        extend = b.sext if array.dtype.signed else b.zext
        return b.sitofp(extend(b.load(_address(context, b, signature, args, VW), align=2), VI), VF)

    return lanes(array, at), codegen


@intrinsic
def store_words(_: Any, array: Any, at: Any, value: Any) -> Any:
    def codegen(context: Any, b: Any, signature: Any, args: Any) -> Any:
        b.store(b.trunc(b.fptosi(args[2], VI), VW), _address(context, b, signature, args, VW), align=2)
        return context.get_dummy_value()

    return types.none(array, at, value), codegen


@intrinsic
def gather_words(_: Any, array: Any, places: Any) -> Any:
    def codegen(context: Any, b: Any, signature: Any, args: Any) -> Any:
        indices, words = b.bitcast(args[1], VI), ir.Constant(VW, None)
        scalar = signature.replace(args=(array, types.uint32))
        for lane in map(I32, range(16)):
            address = _address(context, b, scalar, (args[0], b.extract_element(indices, lane)), I16, 2)
            words = b.insert_element(words, b.load(address, align=1), lane)
        return b.bitcast(b.zext(words, VI), VF)

    return lanes(array, places), codegen


@intrinsic
def prefetch(_: Any, array: Any, at: Any) -> Any:
    def codegen(context: Any, b: Any, signature: Any, args: Any) -> Any:
        address = _address(context, b, signature, args, ir.IntType(8), 1)
        kind = ir.FunctionType(ir.VoidType(), [address.type, I32, I32, I32])
        b.call(cgutils.get_or_insert_function(b.module, kind, "llvm.prefetch.p0"), [address, I32(0), I32(3), I32(1)])
        return context.get_dummy_value()

    return types.none(array, at), codegen


@intrinsic
def transpose(_: Any, source: Any, at: Any, target: Any, to: Any) -> Any:
    def codegen(context: Any, b: Any, signature: Any, args: Any) -> Any:
        eight = ir.VectorType(F32, 8)
        read = _address(context, b, signature, args, eight, 256)
        write = _address(context, b, signature.replace(args=signature.args[2:]), args[2:], eight, 256)
        rounds = (
            (1, (0, 8, 2, 10, 4, 12, 6, 14)),
            (2, (0, 1, 8, 9, 4, 5, 12, 13)),
            (4, (0, 1, 2, 3, 8, 9, 10, 11)),
        )
        for down, across in ((0, 0), (0, 1), (1, 0), (1, 1)):  # 8 × 8 at a time fits AVX2's registers
            rows = [b.load(b.gep(read, [I32(16 * down + 2 * i + across)]), align=4) for i in range(8)]
            for bit, picks in rounds:
                rows = [shuffle(b, rows[i & ~bit], rows[i | bit], (p + (i & bit) for p in picks)) for i in range(8)]
            for i, row in enumerate(rows):
                b.store(row, b.gep(write, [I32(16 * across + 2 * i + down)]), align=4)
        return context.get_dummy_value()

    return types.none(source, at, target, to), codegen
