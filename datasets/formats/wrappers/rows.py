"""Small files as the rows of an array of bytes, and the index that says which file is where, and what it shows."""

import json
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from jirei.datasets.source import ArraySpec

LENGTH = 4  # bytes before each file


def to_row(data: bytes) -> bytes:
    """Zeros follow."""
    return len(data).to_bytes(LENGTH, "little") + data


def from_row(row: NDArray[np.uint8]) -> bytes:
    return row[LENGTH : LENGTH + int.from_bytes(row[:LENGTH].tobytes(), "little")].tobytes()


def joined(member: str, array: str) -> str:
    """What a wrapper calls an array of a member."""
    return f"{member}/{array}" if array else member


def index_line(name: str, specs: Sequence[ArraySpec]) -> bytes:
    shown = [[spec.name, spec.shape, spec.dtype.name, spec.axes, spec.attrs] for spec in specs]
    return json.dumps([name, *shown], separators=(",", ":")).encode() + b"\n"


def read_index(rows_name: str, index: bytes) -> Iterator[tuple[str, int, ArraySpec]]:
    """Each array's name in the wrapper, its file's row, and the array as that file has it."""
    for row, line in enumerate(index.splitlines()):
        member, *shown = json.loads(line)
        for name, shape, dtype, axes, attrs in shown:
            spec = ArraySpec(name, tuple(shape), np.dtype(dtype), axes, attrs=attrs)
            yield rows_name.rpartition("#")[0] + joined(member, name), row, spec
