"""Loads and stores in NumPy."""

from typing import Any

import numpy as np

from jirei.codec.kernels.interpreted.lanes import F32, I32, U32, Array, Lanes, values_of


def _run(array: Array, at: int, count: int = 16) -> Array:
    return (array if array.ndim == 1 else array.reshape(-1))[at : at + count]


def load(array: Array, at: int) -> Lanes:
    return Lanes(_run(array, at).view(F32).copy())


def store(array: Array, at: int, value: Any) -> None:
    _run(array, at).view(F32)[:] = values_of(value)


def peek(array: Array, at: int) -> Any:
    return array.flat[at]


def poke(array: Array, at: int, value: Any) -> None:
    _run(array, at, 1)[:] = value.values[15:] if type(value) is Lanes else np.asarray(value)  # an array wraps around


def get(array: Array, at: int) -> Any:
    return np.int64(array.flat[at])


def get_word(array: Array, at: int) -> Any:
    return _run(array, at, 8 // array.itemsize).view("<i8")[0]


def put_word(array: Array, at: int, value: int) -> None:
    _run(array, at, 8 // array.itemsize).view("<i8")[:] = np.asarray(value)


def load_words(array: Array, at: int) -> Lanes:
    return Lanes(_run(array, at).astype(F32))


def store_words(array: Array, at: int, value: Lanes) -> None:
    _run(array, at)[:] = value.values.astype(I32)


def gather_words(array: Array, places: Lanes) -> Lanes:
    starts, data = places.values.view(U32) * array.itemsize, array.reshape(-1).view(np.uint8)
    return Lanes((data[starts] | data[starts + 1].astype(U32) << 8).view(F32))


def prefetch(array: Array, at: int) -> None:
    pass


def transpose(source: Array, at: int, target: Array, to: int) -> None:
    _run(target, to, 256).reshape(16, 16)[:] = _run(source, at, 256).reshape(16, 16).T
