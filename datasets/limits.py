"""Limits on what a header may claim, checked before anything is allocated."""

import math
from collections.abc import Sequence

from jirei.datasets.source import Damaged, NotCodable

MAX_SIDE = 2**31 - 1
MAX_SAMPLES = 2**42  # in one array
MAX_SEGMENTS = 2**24  # strips, tiles or frames in one file
MAX_SEGMENT_BYTES = 2**32  # in one compressed strip or tile, once decoded
MAX_RECIPE = 2**28  # bytes of a file that are not samples, since a recipe is held in memory
DEFLATE_RATIO = 1032  # the most that Deflate can expand


def check_size(shape: Sequence[int]) -> None:
    if max(shape, default=0) > MAX_SIDE or math.prod(shape) > MAX_SAMPLES:
        raise Damaged(
            f"the header claims {' × '.join(map(str, shape))} samples, "
            f"past the limits of {MAX_SIDE:,} to a side and {MAX_SAMPLES:,} in all"
        )


def check_recipe(size: int) -> None:
    if size > MAX_RECIPE:
        raise NotCodable(f"{size:,} bytes of the file are not lossless samples, past the limit of {MAX_RECIPE:,}")
