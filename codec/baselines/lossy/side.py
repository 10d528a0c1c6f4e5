"""Side information: the few real numbers and the tables of integers that a decoder must be told."""

import math
import struct
from collections.abc import Sequence

from numpy.typing import ArrayLike

from jirei.codec.baselines.lossless.bits import Integers, integers
from jirei.codec.baselines.lossless.elias import ELIAS
from jirei.codec.baselines.lossless.residuals import fold, unfold
from jirei.codec.container.varints import Reader


def real(value: float) -> bytes:
    """A number to the nearest 1/256. An encoder must work with `rounded(value)`, as the decoder will."""
    return struct.pack("<i", round(256 * value))


def rounded(value: float) -> float:
    return round(256 * value) / 256


def read_real(reader: Reader) -> float:
    return int.from_bytes(reader.take(4), "little", signed=True) / 256


def signed(values: ArrayLike) -> bytes:
    """Integers that gather around zero."""
    return ELIAS.encode(fold(integers(values)))


def read_signed(reader: Reader, shape: Sequence[int]) -> Integers:
    return unfold(ELIAS.decode(reader, math.prod(shape))).reshape(shape)
