"""What kernels are written with. numba compiles them; where it cannot be imported, NumPy runs the same source."""

import importlib
import warnings
from functools import cache
from typing import Any


@cache
def _name() -> str:
    try:
        importlib.import_module(f"{__name__}.compiled.memory")
    except Exception as error:  # a numba or LLVM that does not fit may raise anything
        slow = "so the codec runs on NumPy alone. It gives the same bits, thousands of times more slowly"
        warnings.warn(f"numba cannot be used ({error}), {slow}", RuntimeWarning, stacklevel=1)
        return "interpreted"
    return "compiled"


def back_end(module: str) -> Any:
    return importlib.import_module(f"{__name__}.{_name()}.{module}")
