"""A container without its video packets: where they were, and the bytes outside them."""

import functools
import io
import shutil
from collections.abc import Iterable
from dataclasses import dataclass
from typing import BinaryIO, Self

import numpy as np
from numpy.typing import NDArray

from jirei.datasets.fields import Fields, file_size, read_pieces
from jirei.datasets.views import Spliced


@dataclass(frozen=True)
class Skeleton:
    """Stretch i of the outside bytes lies just before hole i, and the last one runs to the end of the file."""

    gaps: NDArray[np.int64]  # the length of each stretch but the last
    holes: NDArray[np.int64]

    @classmethod
    def around(cls, starts: NDArray[np.int64], holes: NDArray[np.int64]) -> Self:
        return cls(starts - np.r_[0, (starts + holes)[:-1]], holes)

    def to_bytes(self) -> bytes:
        return np.concatenate([self.gaps, self.holes]).astype("<i8").tobytes()

    @classmethod
    def from_fields(cls, recipe: Fields, count: int) -> Self:
        return cls(*np.frombuffer(recipe.take(16 * count), "<i8").reshape(2, count))

    @functools.cached_property
    def outside_starts(self) -> NDArray[np.int64]:
        """Where each stretch starts among the outside bytes."""
        return np.concatenate([[0], np.cumsum(self.gaps)])

    @functools.cached_property
    def file_starts(self) -> NDArray[np.int64]:
        """Where each stretch starts in the file."""
        return np.concatenate([[0], np.cumsum(self.gaps + self.holes)])

    @property
    def hole_starts(self) -> NDArray[np.int64]:
        return self.file_starts[:-1] + self.gaps

    def outside_of(self, file: BinaryIO) -> BinaryIO:
        """The outside bytes of the whole file."""
        lengths = np.r_[self.gaps, file_size(file) - self.file_starts[-1]]
        return Spliced(file, self.file_starts, self.outside_starts, lengths).file

    def sparse_file(self, outside: BinaryIO) -> BinaryIO:
        """The file that these outside bytes came from, with zeros for its video packets."""
        lengths = np.r_[self.gaps, file_size(outside) - self.outside_starts[-1]]
        return io.BufferedReader(Spliced(outside, self.outside_starts, self.file_starts, lengths))

    def fill(self, outside: BinaryIO, packets: Iterable[bytes], out: BinaryIO) -> bool:
        """Write the file with these packets in its holes. Stops, with False, at one that does not fit."""
        at = 0
        for gap, hole, packet in zip(self.gaps.tolist(), self.holes.tolist(), packets, strict=True):
            if len(packet) != hole:
                return False
            out.writelines(read_pieces(outside, at, at + gap))
            out.write(packet)
            at += gap
        outside.seek(at)
        shutil.copyfileobj(outside, out)
        return True
