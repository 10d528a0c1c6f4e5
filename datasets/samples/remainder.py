"""The bytes of a file that lie outside its samples, kept with their offsets."""

import hashlib
from collections.abc import Iterable, Iterator
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from jirei.datasets.fields import Fields, blob, numbers, read_at
from jirei.datasets.limits import check_recipe

Extents = NDArray[np.int64]  # rows of a start and an end
STEP = 2**14  # a stretch this long is left out if it is all zeros


def join(parts: Iterable[Extents]) -> Extents:
    return np.concatenate([np.empty((0, 2), np.int64), *parts])


def merge(extents: Extents) -> Extents:
    """The same bytes as extents that are sorted and do not touch."""
    if not len(extents):
        return extents
    starts, ends = extents[np.argsort(extents[:, 0], kind="stable")].T
    ends = np.maximum.accumulate(ends)
    apart = starts[1:] > ends[:-1]
    return np.column_stack([starts[np.r_[True, apart]], ends[np.r_[apart, True]]])


def overlaps(extents: Extents, merged: Extents) -> NDArray[np.bool_]:
    """Which of the extents share a byte with the merged ones."""
    next_start = np.r_[merged[:, 0], np.iinfo(np.int64).max][np.searchsorted(merged[:, 1], extents[:, 0], "right")]
    return np.asarray((next_start < extents[:, 1]) & (extents[:, 0] < extents[:, 1]))


def stretches(file: BinaryIO, size: int, taken: Extents) -> Iterator[tuple[int, bytes]]:
    """The offsets and bytes of all that is neither taken nor zeros."""
    kept = 0
    for start, end in np.r_[0, merge(taken).ravel(), size].reshape(-1, 2).tolist():
        for offset in range(start, end, STEP):
            data = read_at(file, offset, min(STEP, end - offset))
            if data.count(0) < len(data):
                check_recipe(kept := kept + len(data))
                yield offset, data


def read_remainder(file: BinaryIO, size: int, taken: Extents) -> bytes:
    """The file's first `size` bytes but for `taken`, as each stretch's distance from the last, length and bytes."""
    parts, end = [], 0
    for offset, data in stretches(file, size, taken):
        parts.append(numbers(offset - end) + blob(data))
        end = offset + len(data)
    return b"".join(parts) + (numbers(size - end) + blob(b"") if end < size else b"")


def digest_remainder(file: BinaryIO, size: int, taken: Extents) -> bytes:
    """A digest of where the remainder's bytes lie and what they are, blind to zeros and so to room left unused."""
    places, values = hashlib.sha256(), hashlib.sha256()
    for offset, data in stretches(file, size, taken):
        found = np.flatnonzero(np.frombuffer(data, np.uint8))
        places.update((found + offset).astype("<i8").tobytes())
        values.update(data.replace(b"\0", b""))
    return places.digest() + values.digest()


def write_remainder(out: BinaryIO, recipe: Fields) -> int:
    """Write what `read_remainder` gave, which ends the recipe, with zeros between. Returns the size."""
    end = 0
    while recipe.rest:
        offset, data = end + recipe.number(), recipe.blob()
        if not data:  # only a write lengthens a file
            offset, data = offset - 1, b"\0"
        out.seek(offset)
        out.write(data)
        end = offset + len(data)
    return end
