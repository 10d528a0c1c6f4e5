"""A file as one array of its bytes, and back.

It is a column: with one axis a shard's key could be `0`, which is also the folder of an array in a version of the same
file that has several.
"""

import functools
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from jirei.datasets.samples.windows import tile_sides
from jirei.datasets.source import BYTES_AXES, ArraySpec, Samples, Source, Window
from jirei.datasets.views import ReadOnly

BYTE = np.dtype(np.uint8)
_BLOCK = 2**22  # bytes of an array that are fetched at a time, unless its tiles are longer


def as_column(data: bytes) -> NDArray[np.uint8]:
    return np.frombuffer(data, BYTE).reshape(-1, 1)


class RawBytes(Source):
    format = ""
    same_bytes = random_access = True

    def __init__(self, file: BinaryIO, size: int) -> None:
        self._file = file
        self.arrays = (ArraySpec("", (size, 1), BYTE, BYTES_AXES),)

    def read(self, index: int, window: Window | None = None) -> NDArray[Any]:
        cut = window[0] if window else slice(0, self.arrays[0].shape[0])
        self._file.seek(cut.start)
        return as_column(self._file.read(cut.stop - cut.start))

    def recipe(self) -> bytes:
        return b""


class ColumnFile(ReadOnly):
    """A lazy column of bytes as a file: the inverse of `RawBytes`."""

    def __init__(self, array: Samples) -> None:
        super().__init__(array.shape[0])
        side = tile_sides(array)[0]
        self._length = length = side * max(_BLOCK // side, 1)

        @functools.lru_cache(4)  # an index at the file's end is read in turn with what it points at
        def block(number: int) -> memoryview:
            rows = slice(number * length, min((number + 1) * length, array.shape[0]))
            return np.ascontiguousarray(array[rows, slice(0, 1)]).ravel().data

        self._block = block

    def fetch(self, start: int, stop: int) -> memoryview:
        number, at = divmod(start, self._length)
        return self._block(number)[at : at + stop - start]
