"""Rows and columns that repeat the one before, as enlarging by nearest neighbour leaves them, are coded once."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jirei.codec.container.varints import Reader, sized
from jirei.codec.entropy.general_purpose import deflate, inflate
from jirei.codec.errors import CorruptError

WORTHWHILE = 0.85  # of the tile's area, at most, must be left
COMPARED = 2**20  # samples at a time


@dataclass(frozen=True)
class Repeats:
    rows: NDArray[np.bool_]  # whether each differs from the one before
    columns: NDArray[np.bool_]

    def drop(self, clip: NDArray[Any]) -> NDArray[Any]:
        return clip.compress(self.rows, axis=1).compress(self.columns, axis=2)

    def restore(self, clip: NDArray[Any]) -> NDArray[Any]:
        return clip.take(np.cumsum(self.columns) - 1, axis=2).take(np.cumsum(self.rows) - 1, axis=1)

    def restore_regions(self, regions: NDArray[np.void]) -> None:
        for start, size, kept in (("y", "height", self.rows), ("x", "width", self.columns)):
            places = np.append(np.flatnonzero(kept), len(kept))
            first, last = places[regions[start]], places[regions[start] + regions[size]]
            regions[start], regions[size] = first, last - first

    def to_bytes(self) -> bytes:
        return sized(deflate(np.packbits(np.concatenate([self.rows, self.columns])).tobytes()))

    @classmethod
    def read(cls, reader: Reader, height: int, width: int) -> "Repeats":
        kept = np.unpackbits(np.frombuffer(inflate(reader.sized(), -(-(height + width) // 8)), np.uint8)).astype(bool)
        if not (height and width and kept[0] and kept[height]):
            raise CorruptError("the tile is altered: its first row or column repeats nothing")
        return cls(kept[:height], kept[height : height + width])


def _fresh(lines: NDArray[Any]) -> NDArray[np.bool_]:
    """For lines along the first axis. A glance at part of each settles most."""
    fresh = np.append(True, (lines[1:, 0, ::16] != lines[:-1, 0, ::16]).any(axis=(1, 2)))
    doubtful, step = np.flatnonzero(~fresh), max(COMPARED // lines[0].size, 1)
    for some in (doubtful[start : start + step] for start in range(0, len(doubtful), step)):
        fresh[some] = (lines[some] != lines[some - 1]).any(axis=(1, 2, 3))
    return fresh


def find_repeats(clip: NDArray[Any]) -> Repeats | None:
    """Of frames, rows, columns and channels. None when there are too few to matter."""
    repeats = Repeats(_fresh(clip.transpose(1, 0, 2, 3)), _fresh(clip.transpose(2, 0, 1, 3)))
    return repeats if repeats.rows.mean() * repeats.columns.mean() <= WORTHWHILE else None
