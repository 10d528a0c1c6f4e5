"""A channel's samples as the model's levels 0…top: less their minimum, or renumbered where the histogram is sparse."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jirei.codec.container.varints import Reader, sized, varints
from jirei.codec.entropy.general_purpose import deflate, inflate
from jirei.codec.errors import CorruptError

MOST_LEVELS = 65536
WORTHWHILE = 0.1  # bits a sample that renumbering must promise; it bends the scale, and the counts find small gaps
_deflate_once = lru_cache(4)(deflate)  # a table is packed to choose it, and then to send it


def to_keys(clip: NDArray[Any]) -> NDArray[Any]:
    """The samples' bits as unsigned words that sort as the samples do."""
    words = np.ascontiguousarray(clip, clip.dtype.newbyteorder("=")).view(f"u{clip.itemsize}")
    sign = words.dtype.type(1 << 8 * clip.itemsize - 1)
    if clip.dtype.kind == "f":
        return np.where(words & sign, ~words, words | sign)
    return words ^ sign if clip.dtype.kind == "i" else words


def from_keys(keys: NDArray[Any], dtype: np.dtype[Any]) -> NDArray[Any]:
    """The inverse of `to_keys`, in native byte order."""
    sign = keys.dtype.type(1 << 8 * keys.itemsize - 1)
    if dtype.kind == "f":
        keys = np.where(keys & sign, keys ^ sign, ~keys)
    return (keys ^ sign if dtype.kind == "i" else keys).view(dtype.newbyteorder("="))


@dataclass(frozen=True)
class Levels:
    lowest: int
    top: int
    used: NDArray[Any] | None = None  # the key of each level, less the lowest; None when all are kept

    def number(self, keys: NDArray[Any]) -> NDArray[np.uint16]:
        above = keys - keys.dtype.type(self.lowest)
        if self.used is None:
            return np.asarray(above, np.uint16)
        if self.used[-1] >= MOST_LEVELS:
            return np.asarray(np.searchsorted(self.used, above), np.uint16)
        table = np.zeros(int(self.used[-1]) + 1, np.uint16)
        table[self.used] = np.arange(self.top + 1)
        return np.asarray(table[above])

    def keys(self, numbers: NDArray[np.uint16], word: np.dtype[Any]) -> NDArray[Any]:
        if self.used is None:
            keys = numbers.astype(word)
            return np.add(keys, word.type(self.lowest), out=keys) if self.lowest else keys
        table = self.used + word.type(self.lowest)
        if word.itemsize > 1:
            return np.asarray(table.take(numbers))
        found = bytearray(numbers.astype(word)).translate(table.tobytes().ljust(256))  # quicker than indexing
        return np.frombuffer(found, word).reshape(numbers.shape)

    def to_bytes(self, word: np.dtype[Any]) -> bytes:
        head = self.lowest.to_bytes(word.itemsize, "little") + varints(2 * self.top + (self.used is not None))
        if self.used is None:
            return head
        gaps = np.diff(self.used).astype(word.newbyteorder("<"))
        return head + sized(_deflate_once(gaps.view(np.uint8).reshape(-1, word.itemsize).T.tobytes()))

    @classmethod
    def read(cls, reader: Reader, word: np.dtype[Any]) -> "Levels":
        lowest = int.from_bytes(reader.take(word.itemsize), "little")
        top, sparse = divmod(reader.varint(2 * MOST_LEVELS - 1), 2)
        if top > np.iinfo(word).max:
            raise CorruptError("the tile is altered: it has more levels than its type")
        if not sparse:
            return cls(lowest, top)
        planes = np.frombuffer(inflate(reader.sized(), top * word.itemsize), np.uint8).reshape(word.itemsize, top)
        gaps = planes.T.copy().view(word.newbyteorder("<")).ravel()
        return cls(lowest, top, np.concatenate([np.zeros(1, word), np.cumsum(gaps, dtype=word)]))


def choose_levels(keys: NDArray[Any]) -> Levels | None:
    """None when the channel has too many levels for the model."""
    lowest, highest = int(keys.min()), int(keys.max())
    above, span = keys - keys.dtype.type(lowest), highest - lowest
    if span < MOST_LEVELS:
        counts = sum(np.bincount(frame.ravel().astype(np.intp), minlength=span + 1) for frame in above)
        used = np.flatnonzero(counts)
        counts, used = np.asarray(counts)[used], used.astype(keys.dtype)
    else:
        used, counts = np.unique(above, return_counts=True)
    if len(used) > MOST_LEVELS:
        return None
    dense, sparse = Levels(lowest, span), Levels(lowest, len(used) - 1, used)
    if span >= MOST_LEVELS:
        return sparse
    if len(used) == span + 1:
        return dense
    # A level seen only a few times may be alone by chance, and a very common one is cheap wherever it lies.
    gaps = np.diff(used).astype(np.float64)
    room = (
        np.minimum(np.append(gaps, gaps[-1]), np.append(gaps[0], gaps)) / 2 + np.gradient(used.astype(np.float64)) / 2
    )
    weights = np.minimum(counts, 8 * keys.size / len(used))
    promise = float(np.log2(room) @ np.maximum(weights - 2, 0))
    return sparse if promise > WORTHWHILE * weights.sum() + 8 * len(sparse.to_bytes(keys.dtype)) else dense


Numbered = tuple[list[Levels], list[NDArray[np.uint16]]]  # each channel's levels, and its samples in them


def number_channels(channels: Iterable[NDArray[Any]]) -> Numbered | None:
    """None when one has too many levels for the model."""
    chosen, numbered = [], []
    for channel in channels:
        if (levels := choose_levels(channel)) is None:
            return None
        chosen.append(levels)
        numbered.append(levels.number(channel))
    return chosen, numbered
