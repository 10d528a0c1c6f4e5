"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from jirei.codec.kernels.compiled.cache import compiling_once as compiling_once
from jirei.codec.kernels.compiled.cache import keep_on_disk

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    return cast(Function, keep_on_disk(numba.njit(nogil=True, _nrt=False, error_model="numpy")(function)))


def _internal(function: Function, **options: bool) -> Function:
    jit = numba.njit(_nrt=False, error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True, **options)
    return cast(Function, jit(function))


def stage(function: Function) -> Function:
    return _internal(function)


def inline(function: Function) -> Function:
    return _internal(function, forceinline=True)


def routine(function: Function) -> Function:
    dispatcher: Any = _internal(function)
    template = dispatcher.get_call_template

    def widened(kind: Any) -> Any:
        return numba.int64 if isinstance(kind, numba.types.Integer | numba.types.Boolean) else kind

    dispatcher.get_call_template = lambda args, kws: template(tuple(map(widened, args)), kws)
    return cast(Function, dispatcher)
