"""The interface that every codec in the bench shares: jirei's profiles, the peers and the classic baselines."""

from abc import ABC, abstractmethod
from typing import Any

from numpy.typing import NDArray

STILL_AXES = ("yx", "yxc")
CLIP_AXES = ("tyx", "tyxc", "tyxs")  # `s` is subsampled video, folded as `tiling` describes


class CannotTake(Exception):
    """The codec has no way to code this array. The message says why in a few words: "8-bit samples only"."""


class Contender(ABC):
    """A codec that writes real bytes and reads them back. It uses one thread and can be pickled."""

    name: str  # unique, lower case, without commas or spaces: what `jirei bench --codecs` takes
    family: str  # spelt like a name, and equal to none; `--codecs` takes it too
    settings: str  # one line, which the report prints beside the results
    axes: tuple[str, ...] = STILL_AXES  # it is offered no array with other axes
    qualities: tuple[float, ...] = ()  # a lossy codec's rate-distortion points; none for a lossless one
    spawns_threads: bool = False  # it works outside the calling thread, so that thread's clock would miss the work

    @property
    def lossless(self) -> bool:
        return not self.qualities

    def missing(self) -> str | None:
        """What this machine must install before the codec can run, if anything."""
        return None

    def warm_up(self) -> None:  # noqa: B027
        """Load whatever coding a small crop, which the bench does before it starts the clock, might not."""

    @abstractmethod
    def encode(self, array: NDArray[Any], axes: str, quality: float | None = None) -> bytes:
        """The whole stream, headers included, or `CannotTake`. `quality` is one of `qualities`, or None if lossless.

        The array is not empty, is C-contiguous and in native byte order, and must not be changed.
        """

    @abstractmethod
    def decode(self, data: bytes) -> NDArray[Any]:
        """The array with its shape and type, from the bytes alone."""

    def size(self, data: bytes) -> int:
        """The bytes that the codec is charged for: all, unless they hold a wrapper that only the bench needs."""
        return len(data)
