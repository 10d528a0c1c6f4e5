"""Arrays that decode only the tiles that are asked for."""

import math
import operator
import threading
from collections import OrderedDict
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from jirei.codec.container.tiling import LUMA_CELL, Shape
from jirei.datasets.samples.planes import unfold
from jirei.datasets.source import Window
from jirei.pipeline.archive.layout.grid import Grid, extent, within

CACHE_BYTES = 2**27
TileReader = Callable[[Shape], NDArray[Any]]


class LazyArray:
    """An array in an archive. Index it as you would a NumPy array; `numpy.asarray` decodes all of it.

    A tile that is lost or altered raises `CorruptError`. `chunks` is the shape of the tiles.
    """

    shape: Shape
    dtype: np.dtype[Any]
    axes: str
    chunks: Shape
    attrs: dict[str, Any]

    def __init__(
        self,
        shape: Shape,
        dtype: DTypeLike,
        axes: str,
        chunks: Shape,
        read: Callable[[Window], NDArray[Any]],
        attrs: dict[str, Any] | None = None,
    ) -> None:
        self.shape = shape
        self.dtype = np.dtype(dtype)
        self.axes = axes
        self.chunks = chunks
        self.attrs = attrs or {}
        self._read = read

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def nbytes(self) -> int:
        return self.size * self.dtype.itemsize

    def __len__(self) -> int:
        return self.shape[0]

    def __repr__(self) -> str:
        return f"<LazyArray {self.shape} {self.dtype} axes={self.axes}>"

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(self[...], dtype)

    def __getitem__(self, key: Any) -> Any:
        window, rest = _bounding(key, self.shape)
        return (np.empty(extent(window), self.dtype) if 0 in extent(window) else self._read(window))[rest]

    @property
    def planes(self) -> tuple["LazyArray", ...]:
        """Y, Cb and Cr of subsampled video at their true sizes; of any other array, each channel."""
        letter = "s" if "s" in self.axes else "c"
        if letter not in self.axes:
            return (self,)
        axis = self.axes.index(letter)
        channels = [self._channel(axis, index) for index in range(self.shape[axis])]
        return (self._luma(), *channels[-2:]) if letter == "s" else tuple(channels)

    def _channel(self, axis: int, index: int) -> "LazyArray":
        shape, chunks = (sides[:axis] + sides[axis + 1 :] for sides in (self.shape, self.chunks))
        axes = self.axes[:axis] + self.axes[axis + 1 :]
        return LazyArray(shape, self.dtype, axes, chunks, partial(self._read_channel, axis, index))

    def _read_channel(self, axis: int, index: int, window: Window) -> NDArray[Any]:
        return self._read((*window[:axis], slice(index, index + 1), *window[axis:])).squeeze(axis)

    def _luma(self) -> "LazyArray":
        *frames, rows, columns, depth = self.shape
        high, wide = LUMA_CELL[depth]
        shape = (*frames, self.attrs.get("height", rows * high), self.attrs.get("width", columns * wide))
        chunks = (*self.chunks[:-3], self.chunks[-3] * high, self.chunks[-2] * wide)
        return LazyArray(shape, self.dtype, self.axes[:-1], chunks, self._read_luma)

    def _read_luma(self, window: Window) -> NDArray[Any]:
        *leading, down, across = window
        high, wide = LUMA_CELL[self.shape[-1]]
        top, left = down.start // high, across.start // wide
        cells = slice(top, -(-down.stop // high)), slice(left, -(-across.stop // wide))
        luma = unfold(self._read((*leading, *cells, slice(0, self.shape[-1]))))[0]
        down, across = within((down, across), (slice(top * high, None), slice(left * wide, None)))
        return luma[..., down, across]


def _bounding(key: Any, shape: Shape) -> tuple[Window, tuple[Any, ...]]:
    """The window that holds a selection, and the selection counted from that window's corner."""
    parts = key if isinstance(key, tuple) else (key,)
    used = sum(part is not None and part is not Ellipsis for part in parts)
    if used > len(shape):
        raise IndexError(f"too many indices for an array of {len(shape)} dimensions")
    window: list[slice] = []
    rest: list[Any] = []
    for part in parts:
        if part is Ellipsis:
            window += [slice(0, length) for length in shape[len(window) :][: len(shape) - used]]
        elif part is not None:
            cut, part = _bounding_axis(part, shape[len(window)])
            window.append(cut)
        rest.append(part)
    return (*window, *(slice(0, length) for length in shape[len(window) :])), tuple(rest)


def _bounding_axis(part: Any, length: int) -> tuple[slice, Any]:
    if isinstance(part, slice):
        chosen = range(length)[part]
        ends: Sequence[int] = sorted((chosen[0], chosen[-1])) if chosen else (0, -1)
        return slice(ends[0], ends[1] + 1), slice(None, None, chosen.step)
    if np.ndim(part) == 0:
        if not -length <= (index := operator.index(part)) < length:
            raise IndexError(f"index {index} is out of bounds for an axis of size {length}")
        return slice(index % length, index % length + 1), 0
    indices = np.arange(length)[part]
    low, high = (int(indices.min()), int(indices.max()) + 1) if indices.size else (0, 0)
    return slice(low, high), indices - low


def assemble(grid: Grid, dtype: DTypeLike, tile: TileReader, window: Window) -> NDArray[Any]:
    """A window of an array, from the tiles that it touches."""
    samples = np.empty(extent(window), dtype)
    for position in grid.tiles_in(window):
        place = grid.tile_window(position)
        both = tuple(slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(place, window, strict=True))
        samples[within(both, window)] = tile(position)[within(both, place)]
    return samples


class TileCache:
    """The tiles that were decoded last, so that stepping through frames decodes each GOP once."""

    def __init__(self, limit: int = CACHE_BYTES) -> None:
        self._limit = limit
        self._tiles: OrderedDict[Any, NDArray[Any]] = OrderedDict()
        self._bytes = 0
        self._lock = threading.Lock()

    def fetch(self, key: Any, decode: Callable[[], NDArray[Any]]) -> NDArray[Any]:
        with self._lock:
            if key in self._tiles:
                self._tiles.move_to_end(key)
                return self._tiles[key]
        samples = decode()
        with self._lock:
            if key not in self._tiles:
                self._tiles[key] = samples
                self._bytes += samples.nbytes
            while self._bytes > self._limit and len(self._tiles) > 1:
                self._bytes -= self._tiles.popitem(last=False)[1].nbytes
        return samples
