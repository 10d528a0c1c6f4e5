"""A file as one array of its bytes.

It is a column: with one axis a shard's key could be `0`, which is also the folder of an array in a version of the same
file that has several.
"""

from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from jirei.datasets.source import BYTES_AXES, ArraySpec, Source, Window

BYTE = np.dtype(np.uint8)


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
