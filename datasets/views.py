"""Files that are not on a disk: parts of other files, and spare ones."""

import io
import tempfile
from abc import abstractmethod
from collections.abc import Hashable
from typing import Any, BinaryIO, cast

from jirei.datasets.fields import read_at

IN_MEMORY = 2**26  # bytes


class ReadOnly(io.RawIOBase):
    name = ""  # some readers expect one

    def __init__(self, size: int) -> None:
        self.size, self._at = size, 0

    @abstractmethod
    def fetch(self, start: int, stop: int) -> bytes | memoryview:
        """These bytes, which lie inside the file, or at least the first of them."""

    @property
    def file(self) -> BinaryIO:
        return cast(BinaryIO, self)

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET, /) -> int:
        self._at = max(int(offset) + (0, self._at, self.size)[whence], 0)
        return self._at

    def read(self, size: int | None = -1, /) -> bytes:
        stop = self.size if size is None or size < 0 else min(self._at + size, self.size)
        parts = []
        while self._at < stop:
            parts.append(self.fetch(self._at, stop))
            self._at += len(parts[-1])
        return b"".join(parts)

    def readinto(self, buffer: Any, /) -> int:
        target = memoryview(buffer).cast("B")
        data = self.read(len(target))
        target[: len(data)] = data
        return len(data)


class View(ReadOnly):
    """`place` tells it from the parent's other views."""

    def __init__(self, parent: BinaryIO, place: Hashable, size: int) -> None:
        super().__init__(size)
        self.parent, self.place = parent, place


class Slice(View):
    def __init__(self, parent: BinaryIO, start: int, size: int) -> None:
        super().__init__(parent, start, size)
        self._start = start

    def fetch(self, start: int, stop: int) -> bytes:
        return read_at(self.parent, self._start + start, stop - start)


class Shifted(io.RawIOBase):
    """A new file that is written into another, from `start` on."""

    def __init__(self, out: BinaryIO, start: int) -> None:
        self._out, self._start = out, start
        out.seek(start)

    def writable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET, /) -> int:
        return self._out.seek(offset + self._start * (whence == io.SEEK_SET), whence) - self._start

    def write(self, data: Any, /) -> int:
        return self._out.write(data)


def spare_file(size: int) -> BinaryIO:
    """Somewhere to rebuild a file: in memory, or in the temporary folder if it is large."""
    return io.BytesIO() if size <= IN_MEMORY else tempfile.TemporaryFile(prefix="jirei-")
