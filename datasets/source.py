"""What every format module offers: a file as arrays of samples plus a recipe that rebuilds it from them."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import NDArray

Window = tuple[slice, ...]  # one slice for each axis, with explicit bounds and no step
BYTES_AXES = "__"  # of a column of bytes that are no samples
FILES_AXES = "_f"  # of rows that each hold a small file, behind its length
JPEG_AXES = "_j"  # of a column of bytes among which JPEG streams lie


def is_bytes(axes: str) -> bool:
    """Whether an array with these axes holds bytes of its file, and no samples."""
    return axes.startswith("_")


class NotCodable(Exception):
    """A sound file that is kept as its bytes: lossy, not an image, or not to be rebuilt faithfully. Says which."""


class MissingExtra(NotCodable):
    """The file's reader is not installed. The message names the extra."""


class Unrecognised(NotCodable):
    """The file is empty, or in no known format."""


class Damaged(Exception):
    """The file claims a format and breaks it, or claims a size past the limits. Says how."""


class BadRecipe(ValueError):
    """A recipe is altered, comes from a later release, or does not fit the arrays that came with it."""


@dataclass(frozen=True)
class ArraySpec:
    """One array of a file.

    `axes` has a letter for each dimension: `y` and `x`; `c` for channels; `t` and `z` for frames; `s` for the
    folded planes of subsampled video; any other lower-case letter for a dimension with no known meaning.

    Axes that start with `_` mark an array of the file's own bytes, which `rebuild` takes like any other.
    """

    name: str  # empty for the file's main or only array of samples, else unique in the file
    shape: tuple[int, ...]
    dtype: np.dtype[Any]  # in native byte order; the recipe knows the file's
    axes: str
    _: KW_ONLY
    indices: bytes = b""  # set when a palette was sorted: the value v stands for the file's index `indices[v]`
    tile: tuple[int, ...] = ()  # of an array of bytes that cannot be cut just anywhere
    attrs: dict[str, Any] = field(default_factory=dict, compare=False)  # see `samples.attributes`


class Samples(Protocol):
    """An array that is read a window at a time: a NumPy array, or a lazy one.

    A lazy one should also have `chunks`, the shape of its tiles, so that `rebuild` asks for each tile once.
    """

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype[Any]: ...

    def __getitem__(self, window: Any, /) -> Any: ...


class Source(ABC):
    """An opened image, stack or clip. Opening reads headers only.

    Any later call may raise `Damaged` or `NotCodable`: the file is sound once the recipe and every sample were read.
    """

    format: str  # the name that `rebuild` takes
    arrays: tuple[ArraySpec, ...]
    same_bytes: bool  # the rebuilt file is identical; otherwise its samples and metadata are
    random_access: bool  # a window costs about its own size; otherwise use `bands`, once
    whole_frames = False  # any window may cost as much as the whole of its frames

    @abstractmethod
    def read(self, index: int, window: Window | None = None) -> NDArray[Any]:
        """A window of array `index`, or all of it."""

    @abstractmethod
    def recipe(self) -> bytes:
        """All of the file that is not samples, uncompressed and with little overhead."""

    def metadata(self) -> bytes:
        """Bytes that are equal for a file and its rebuilt copy, and differ if anything but the samples does."""
        return self.recipe()

    def palette(self, index: int) -> NDArray[Any] | None:
        """The rows of red, green and blue that the samples of array `index` point at, if they are indices."""
        return None

    def bands(self, index: int, length: int) -> Iterator[NDArray[Any]]:
        """Array `index` in order, `length` entries of its first axis at a time, decoding the file once."""
        first, *others = self.arrays[index].shape
        for start in range(0, first, length):
            yield self.read(index, (slice(start, min(start + length, first)), *(slice(0, side) for side in others)))

    def close(self) -> None:  # noqa: B027
        """Release the reader. The file itself belongs to whoever opened it."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()
