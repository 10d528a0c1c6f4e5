"""The fields of a recipe, and exact reads from a file."""

import dataclasses
import os
from collections.abc import Iterator, Sequence
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from jirei.datasets.source import BadRecipe, Damaged

PIECE = 2**20


def keyed(keys: Sequence[str], record: Any) -> dict[str, Any]:
    """A dataclass as JSON under these keys, one for each field in order, so that renaming a field changes no format."""
    return {key: getattr(record, field.name) for key, field in zip(keys, dataclasses.fields(record), strict=True)}


def numbers(*values: int) -> bytes:
    """Each value in groups of seven bits, lowest first, with the top bit set on all but its last byte."""
    return bytes(
        value >> shift & 127 | (128 if value >> shift > 127 else 0)
        for value in values
        for shift in range(0, max(value.bit_length(), 1), 7)
    )


def blob(data: bytes) -> bytes:
    return numbers(len(data)) + data


def progression(values: NDArray[np.int64]) -> bytes:
    """Integers as runs of equal steps, so that evenly spaced offsets take a few bytes. Their count is not stored."""
    steps = np.diff(values.ravel(), prepend=0)
    starts = np.flatnonzero(np.diff(steps, prepend=steps[:1] + 1))
    signless = np.abs(steps[starts]) * 2 + (steps[starts] < 0)
    return numbers(*np.column_stack([signless, np.diff(starts, append=len(steps))]).ravel().tolist())


class Fields:
    """Reads back what `numbers`, `blob` and `progression` wrote."""

    def __init__(self, recipe: bytes) -> None:
        self.rest = memoryview(recipe)

    def take(self, size: int) -> memoryview:
        taken, self.rest = self.rest[:size], self.rest[size:]
        if len(taken) != size:
            raise BadRecipe("the recipe ends too soon")
        return taken

    def number(self) -> int:
        groups = [self.take(1)[0]]
        while groups[-1] > 127 and len(groups) < 10:
            groups.append(self.take(1)[0])
        return sum((group & 127) << 7 * place for place, group in enumerate(groups))

    def numbers(self, count: int) -> list[int]:
        return [self.number() for _ in range(count)]

    def blob(self) -> bytes:
        return bytes(self.take(self.number()))

    def progression(self, count: int) -> NDArray[np.int64]:
        steps, done = np.empty(count, np.int64), 0
        while done < count:
            signless, run = self.numbers(2)
            if run > count - done or signless >> 63:
                raise BadRecipe("a table in the recipe does not fit the arrays")
            steps[done : done + run] = -(signless >> 1) if signless & 1 else signless >> 1
            done += run
        return np.cumsum(steps)


def file_size(file: BinaryIO) -> int:
    file.seek(0, os.SEEK_END)
    return file.tell()


def read_at(file: BinaryIO, offset: int, size: int) -> bytes:
    """Exactly these bytes. The caller has checked that `size` is reasonable."""
    file.seek(offset)
    data = file.read(size)
    while len(data) < size:
        more = file.read(size - len(data))
        if not more:
            raise Damaged(f"the file is cut short: {size:,} bytes are missing or incomplete at offset {offset:,}")
        data += more
    return data


def read_pieces(file: BinaryIO, start: int, end: int) -> Iterator[bytes]:
    """A stretch of any length, a little at a time."""
    return (read_at(file, at, min(PIECE, end - at)) for at in range(start, end, PIECE))
