"""The fields of a recipe, and exact reads from a file."""

import os
from typing import BinaryIO

from jirei.datasets.source import BadRecipe, Damaged


def numbers(*values: int) -> bytes:
    """Each value in groups of seven bits, lowest first, with the top bit set on all but its last byte."""
    return bytes(
        value >> shift & 127 | (128 if value >> shift > 127 else 0)
        for value in values
        for shift in range(0, max(value.bit_length(), 1), 7)
    )


def blob(data: bytes) -> bytes:
    return numbers(len(data)) + data


class Fields:
    """Reads back what `numbers` and `blob` wrote."""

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
