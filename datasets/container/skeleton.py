"""A container without its video packets: the bytes around them, and where they were."""

import io
from collections.abc import Iterable
from dataclasses import dataclass
from typing import IO, Any, Self

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Skeleton:
    gaps: NDArray[np.int64]  # the bytes before each hole, since the one before
    holes: NDArray[np.int64]
    rest: memoryview  # all that lies outside the holes

    @classmethod
    def cut(cls, file: IO[bytes], starts: NDArray[np.int64], holes: NDArray[np.int64]) -> Self:
        resumes = np.concatenate([[0], starts + holes])
        gaps = starts - resumes[:-1]
        rest = bytearray()
        for at, length in zip(resumes.tolist(), [*gaps.tolist(), -1], strict=True):
            file.seek(at)
            rest += file.read(length)
        return cls(gaps, holes, memoryview(rest))

    def pieces(self) -> list[bytes | memoryview]:
        """What `parse` reads, to be joined."""
        return [np.concatenate([self.gaps, self.holes]).astype("<i8").tobytes(), self.rest]

    @classmethod
    def parse(cls, data: memoryview, count: int) -> Self:
        gaps, holes = np.frombuffer(data, "<i8", 2 * count).reshape(2, count)
        return cls(gaps, holes, data[16 * count :])

    def fill(self, packets: Iterable[bytes], out: IO[bytes]) -> bool:
        """Write the file with these packets in its holes. Stops, with False, at one that does not fit."""
        at = 0
        for gap, hole, packet in zip(self.gaps.tolist(), self.holes.tolist(), packets, strict=True):
            if len(packet) != hole:
                return False
            out.write(self.rest[at : at + gap])
            out.write(packet)
            at += gap
        out.write(self.rest[at:])
        return True


class HollowFile(io.RawIOBase):
    """The file that a skeleton came from, with zeros for its video packets."""

    def __init__(self, skeleton: Skeleton) -> None:
        self._rest = skeleton.rest
        # Stretch i is the bytes of `rest` from _sources[i] to _sources[i + 1], lying at _starts[i]; a hole follows it.
        self._sources = np.concatenate([[0], np.cumsum(skeleton.gaps), [len(skeleton.rest)]])
        self._starts = np.concatenate([[0], np.cumsum(skeleton.gaps + skeleton.holes)])
        self._size = len(skeleton.rest) + int(skeleton.holes.sum())
        self._at = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._at = offset + (0, self._at, self._size)[whence]
        return self._at

    def readinto(self, buffer: Any) -> int:
        stretch = int(np.searchsorted(self._starts, self._at, "right")) - 1
        first = int(self._sources[stretch] + self._at - self._starts[stretch])
        data: bytes | memoryview = self._rest[first : min(first + len(buffer), int(self._sources[stretch + 1]))]
        if not len(data) and stretch + 1 < len(self._starts):
            data = bytes(min(len(buffer), int(self._starts[stretch + 1]) - self._at))
        buffer[: len(data)] = data
        self._at += len(data)
        return len(data)
