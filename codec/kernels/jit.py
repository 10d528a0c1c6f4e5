"""The kinds of function that a kernel is made of."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, Protocol, TypeVar

from jirei.codec.kernels import back_end

Function = TypeVar("Function", bound=Callable[..., Any])


class Decorator(Protocol):
    def __call__(self, function: Function, /) -> Function: ...


_own = back_end("jit")
kernel: Decorator = _own.kernel  # Python calls it, and it is kept on disk. It cannot allocate
stage: Decorator = _own.stage  # only kernels call it
inline: Decorator = _own.inline  # it is compiled into each kernel that calls it
routine: Decorator = _own.routine  # a stage of integer code, compiled once whatever constants it is passed

# Wraps a process's first call of a kernel: one process on the machine compiles it, and the others wait.
compiling_once: Callable[[Callable[..., Any], str], AbstractContextManager[None]] = _own.compiling_once
