"""Arrays of integers as planes of natural numbers, and the header that makes an array of them again."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from jirei.codec.baselines.lossless.bits import Integers, integers
from jirei.codec.container.tiling import clip_shape, from_clip, to_clip
from jirei.codec.container.varints import Reader, sized, varints
from jirei.codec.contender import CannotTake
from jirei.codec.prepare.channels import Arrangement

TYPES = "?BbHh"


@dataclass(frozen=True)
class ArrayHeader:
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    axes: str
    bits: int
    offset: int  # added to signed samples, so that none is negative

    @classmethod
    def of(cls, array: NDArray[Any], axes: str) -> Self:
        if array.dtype.char not in TYPES:
            raise CannotTake(f"no {array.dtype.name} samples")
        offset = max(-int(array.min()), 0)
        bits = 1 if array.dtype == bool else max((int(array.max()) + offset).bit_length(), 8)
        return cls(array.shape, array.dtype, axes, bits, offset)

    @classmethod
    def read(cls, reader: Reader) -> Self:
        dtype, axes = np.dtype(chr(reader.byte())), reader.sized().decode()
        return cls(tuple(reader.varint() for _ in axes), dtype, axes, reader.varint(), reader.varint())

    def to_bytes(self) -> bytes:
        return self.dtype.char.encode() + sized(self.axes.encode()) + varints(*self.shape, self.bits, self.offset)

    @property
    def peak(self) -> int:
        return (1 << self.bits) - 1

    @property
    def _subsampled(self) -> Arrangement | None:
        return Arrangement(clip_shape(self.shape, self.axes), subsampled=True) if "s" in self.axes else None

    def component_shapes(self) -> list[tuple[int, int, int]]:
        frames, height, width, channels = clip_shape(self.shape, self.axes)
        return self._subsampled.shapes() if self._subsampled else [(frames, height, width)] * channels

    def split(self, array: NDArray[Any]) -> list[Integers]:
        """Each component's frames, at their own size."""
        clip = to_clip(integers(array) + self.offset, self.axes)
        return self._subsampled.split(clip) if self._subsampled else list(np.moveaxis(clip, 3, 0))

    def join(self, components: Sequence[NDArray[Any]]) -> NDArray[Any]:
        """The inverse of `split`. Samples are rounded and held to their range."""
        clip = self._subsampled.join(components) if self._subsampled else np.stack(components, axis=3)
        top = 1 if self.dtype == bool else min(self.peak, np.iinfo(self.dtype).max + self.offset)
        samples = np.clip(np.rint(clip), 0, top) - self.offset
        return from_clip(samples.astype(self.dtype), self.shape, self.axes)
