"""Limits on what a header may claim, checked before anything is allocated."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jirei.datasets.source import Damaged, NotCodable

MAX_SIDE = 2**31 - 1
MAX_SAMPLES = 2**42  # in one array
MAX_SEGMENTS = 2**24  # strips, tiles or frames in one file
MAX_SEGMENT_BYTES = 2**32  # in one compressed strip or tile, once decoded
MAX_RECIPE = 2**28  # bytes of a file that are not samples, since a recipe is held in memory
MAX_STREAMS = 2**20  # in one file
MAX_STREAM_BYTES = 2**28  # of a chunk or a frame, once unpacked. Plain Deflate may have any length
MAX_DEPTH = 4  # wrappers inside one another
MAX_MEMBERS = 2**18  # of a wrapper and all those inside it
MAX_ARRAYS = 2**12  # of one file
FREE_EXPANSION, EXPANSION_RATIO = 2**29, 64  # a file may unpack to so many bytes, and so many times its size besides
DEFLATE_RATIO = 1032  # the most that Deflate can expand


class PastLimit(NotCodable):
    """It keeps the whole file as bytes, however deep in it the limit was passed."""


@dataclass
class Allowance:
    """What a file and all inside it may still take."""

    expansion: int
    members: int = field(default_factory=lambda: MAX_MEMBERS)
    depth: int = MAX_DEPTH

    def take(self, expansion: int = 0, members: int = 0) -> None:
        self.expansion, self.members = self.expansion - expansion, self.members - members
        if self.expansion < 0:
            raise PastLimit(
                f"it expands past the limit of {FREE_EXPANSION >> 20} MiB plus {EXPANSION_RATIO} times its size"
            )
        if self.members < 0:
            raise PastLimit(f"it has more members than the limit of {MAX_MEMBERS:,}")


_allowance: ContextVar[Allowance] = ContextVar("allowance")


@contextmanager
def unpacking(size: int, depth: int = 0) -> Iterator[Allowance]:
    """The allowance of the outermost file that is being opened. A wrapper adds 1 to the depth."""
    token = _allowance.set(allowance := _allowance.get(Allowance(FREE_EXPANSION + EXPANSION_RATIO * size)))
    allowance.depth -= depth
    try:
        if allowance.depth < 0:
            raise PastLimit(f"its wrappers are nested deeper than the limit of {MAX_DEPTH}")
        yield allowance
    finally:
        allowance.depth += depth
        _allowance.reset(token)


def check_count(arrays: int) -> None:
    if arrays > MAX_ARRAYS:
        raise PastLimit(f"it has more large arrays than the limit of {MAX_ARRAYS:,}")


def check_size(shape: Sequence[int]) -> None:
    if max(shape, default=0) > MAX_SIDE or math.prod(shape) > MAX_SAMPLES:
        raise Damaged(
            f"the header claims {' × '.join(map(str, shape))} samples, "
            f"past the limits of {MAX_SIDE:,} to a side and {MAX_SAMPLES:,} in all"
        )


def check_type(dtype: np.dtype[Any], shape: Sequence[int], fewest_axes: int = 2) -> None:
    if dtype.kind not in "biuf" or dtype.itemsize > 8 or len(shape) < fewest_axes:
        raise NotCodable(f"an array of shape {tuple(map(int, shape))} and type {dtype} is not an image")


def check_recipe(size: int) -> None:
    if size > MAX_RECIPE:
        raise NotCodable(f"{size:,} bytes of the file are not lossless samples, past the limit of {MAX_RECIPE:,}")
