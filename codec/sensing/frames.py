"""Frames of integer samples to quantised measurements, and back."""

import functools
import itertools
import math
import threading
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from jirei.codec.errors import UnsupportedError
from jirei.codec.kernels.memory import Floats
from jirei.codec.sensing.matrices import MATRICES, Matrix, Size, check_random_fits, count_measurements
from jirei.codec.sensing.options import Sensing

Planes: TypeAlias = tuple[NDArray[Any], ...]

MOST_PLANES = 4
MOST_SAMPLES = 2**28  # in a plane

_making = threading.Lock()


@dataclass(frozen=True)
class Layout:
    """All that a clip's frames have in common."""

    sizes: tuple[Size, ...]  # rows and columns of each plane
    bits: int
    sensing: Sensing
    attachment: bytes = b""  # whatever else the caller needs to rebuild its file

    def __post_init__(self) -> None:
        if not 1 <= len(self.sizes) <= MOST_PLANES or not 1 <= self.bits <= 16:
            raise UnsupportedError(f"a frame must have 1 to {MOST_PLANES} planes of 1 to 16 bits")
        if not all(min(size) > 0 and math.prod(size) <= MOST_SAMPLES for size in self.sizes):
            raise UnsupportedError(f"a plane must have 1 to {MOST_SAMPLES:,} samples")

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(np.uint8 if self.bits <= 8 else np.uint16)

    @property
    def peak(self) -> int:
        return (1 << self.bits) - 1

    @property
    def step(self) -> float:
        """The quantiser's step for samples that span 1."""
        return self.sensing.step / 255

    @property
    def counts(self) -> tuple[int, ...]:
        """Measurements of each plane."""
        return tuple(count_measurements(size, self.sensing.rate) for size in self.sizes)

    def check_memory(self, copies: int = 1) -> None:
        """Raise `UnsupportedError` if the matrices would not fit in this machine's memory `copies` times."""
        if self.sensing.matrix == "random":
            check_random_fits(list(self.sizes), self.sensing.rate, copies)

    def matrix(self, plane: int) -> Matrix:
        with _making:  # a random matrix is large, so threads must share one
            return _matrix(self.sensing.matrix, self.sizes[plane], self.sensing.rate, self.sensing.seed)

    def to_unit(self, samples: NDArray[Any]) -> Floats:
        """Samples on the scale of −½ to ½."""
        return samples.astype(np.float32) * np.float32(1 / self.peak) - np.float32(0.5)

    def to_samples(self, plane: Floats) -> NDArray[Any]:
        samples: NDArray[Any] = np.clip(np.rint((plane + 0.5) * self.peak), 0, self.peak).astype(self.dtype)
        return samples


@functools.lru_cache(maxsize=2)  # luma's and chroma's
def _matrix(name: str, size: Size, rate: float, seed: int) -> Matrix:
    return MATRICES[name](size, rate, seed)


def forget_matrices() -> None:
    """Free the matrices that this process keeps between frames."""
    _matrix.cache_clear()


@dataclass(frozen=True)
class Sensed:
    """A key frame's samples, or another frame's measurements in steps of the quantiser."""

    key: bool
    planes: Planes


def measure_frame(layout: Layout, planes: Sequence[NDArray[Any]]) -> Planes:
    """The quantised measurements of each plane. No other frame is needed."""
    measured = (layout.matrix(index).measure(layout.to_unit(plane)) for index, plane in enumerate(planes))
    return tuple(np.rint(values.astype(np.float64) / layout.step).astype(np.int64) for values in measured)


def sense_frames(layout: Layout, frames: Iterable[Sequence[NDArray[Any]]]) -> Iterator[Sensed]:
    """The frames as they are sent. The last is a key frame too, so each waits until the next one, or the end, shows."""
    for index, (planes, following) in enumerate(itertools.pairwise(itertools.chain(frames, [None]))):
        assert planes is not None
        if tuple(plane.shape for plane in planes) != layout.sizes or any(p.dtype != layout.dtype for p in planes):
            raise UnsupportedError(f"frame {index} must have {layout.dtype} planes of the sizes {layout.sizes}")
        if max(plane.max() for plane in planes) > layout.peak:
            raise UnsupportedError(
                f"frame {index} has samples of more than the {layout.bits} bits that the clip claims"
            )
        key = index % layout.sensing.gop == 0 or following is None
        yield Sensed(key, tuple(planes) if key else measure_frame(layout, planes))
