"""What every transform offers. It works on keys: unsigned words by frame, row, column and channel."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jirei.codec.container.varints import Reader

Keys = NDArray[Any]
Sides = tuple[int, ...]
Part = Callable[[Sides], Keys]  # decodes the next part, given its shape


class Split(NamedTuple):
    method: int
    head: bytes  # all that the parts do not hold
    parts: Sequence[Keys]  # in words of the same size


# The inverse of a transform. It reads the head, and then calls for each part in turn by its shape.
Join = Callable[[Reader, Sides, np.dtype[Any], Part], Keys]


def middle(word: np.dtype[Any]) -> Any:
    """The key that stands for zero where a part has signed values. All sums wrap around."""
    return word.type(1 << 8 * word.itemsize - 1)
