"""Whole planes through the codes for numbers and the coders of bilevel images."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from jirei.codec.baselines.lossless.bits import Integers
from jirei.codec.baselines.lossless.naturals import NumberCode
from jirei.codec.baselines.lossless.residuals import residuals, restore
from jirei.codec.container.varints import Reader, sized


class BilevelMethod(Protocol):
    def encode(self, bitmap: NDArray[np.bool_]) -> bytes: ...

    def decode(self, data: bytes, shape: tuple[int, ...]) -> NDArray[np.bool_]: ...


@dataclass(frozen=True)
class Raster:
    """The samples in raster order, or their errors under the median edge predictor."""

    code: NumberCode
    predicting: bool = True

    def encode(self, plane: Integers, bits: int) -> bytes:
        return self.code.encode(residuals(plane) if self.predicting else plane)

    def decode(self, data: bytes, shape: tuple[int, ...], bits: int) -> Integers:
        values = self.code.decode(Reader(data), math.prod(shape))
        return restore(values, shape) if self.predicting else values.reshape(shape)


@dataclass(frozen=True)
class BitPlanes:
    """Each bit of the samples' Gray code as a bilevel image. Blank ones take a byte, so 0 and 255 cost one image."""

    method: BilevelMethod

    def encode(self, plane: Integers, bits: int) -> bytes:
        gray = plane ^ plane >> 1
        bitmaps = (gray >> place & 1 == 1 for place in reversed(range(bits)))
        return b"".join(b"\1" + sized(self.method.encode(bitmap)) if bitmap.any() else b"\0" for bitmap in bitmaps)

    def decode(self, data: bytes, shape: tuple[int, ...], bits: int) -> Integers:
        reader, plane = Reader(data), np.zeros(shape, np.int64)
        for _ in range(bits):
            plane = 2 * plane + (plane & 1 ^ (self.method.decode(reader.sized(), shape) if reader.byte() else False))
        return plane
