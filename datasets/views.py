"""Files that are not on a disk: parts of other files, and spare ones."""

import io
import tempfile
from abc import abstractmethod
from collections.abc import Hashable
from typing import Any, BinaryIO, cast

import numpy as np
from numpy.typing import NDArray

from jirei.datasets.fields import read_at
from jirei.datasets.source import Damaged

Offsets = NDArray[np.int64]

IN_MEMORY = 2**26  # bytes


class Cursor(io.RawIOBase):
    """What these files share: a size, and a position that may be moved."""

    name = ""  # some readers expect one

    def __init__(self, size: int) -> None:
        self.size, self._at = size, 0

    @property
    def file(self) -> BinaryIO:
        return cast(BinaryIO, self)

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET, /) -> int:
        self._at = max(int(offset) + (0, self._at, self.size)[whence], 0)
        return self._at


class ReadOnly(Cursor):
    @abstractmethod
    def fetch(self, start: int, stop: int) -> bytes | memoryview:
        """These bytes, which lie inside the file, or at least the first of them."""

    def readable(self) -> bool:
        return True

    def read(self, size: int | None = -1, /) -> bytes:
        stop = self.size if size is None or size < 0 else min(self._at + size, self.size)
        parts = []
        while self._at < stop:
            if not (part := self.fetch(self._at, stop)):
                raise Damaged(f"its data ends at byte {self._at:,}, short of the {self.size:,} that it should have")
            parts.append(part)
            self._at += len(part)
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


class Spliced(ReadOnly):
    """Stretches of another file, each moved from its place among `sources` to that among `starts`. Zeros fill gaps."""

    def __init__(self, parent: BinaryIO, sources: Offsets, starts: Offsets, lengths: Offsets) -> None:
        super().__init__(int(starts[-1] + lengths[-1]))
        self._parent, self._sources, self._starts, self._lengths = parent, sources, starts, lengths

    def fetch(self, start: int, stop: int) -> bytes:
        number = self._starts.searchsorted(start, "right") - 1
        inside = start - int(self._starts[number])
        if (left := int(self._lengths[number]) - inside) > 0:
            return read_at(self._parent, int(self._sources[number]) + inside, min(stop - start, left))
        return bytes(min(stop, int(self._starts[number + 1])) - start)


class Shifted(Cursor):
    """A new file that is written into another, from `start` on."""

    def __init__(self, out: BinaryIO, start: int) -> None:
        super().__init__(0)
        self._out, self._start = out, start
        out.seek(start)

    def writable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET, /) -> int:
        return self._out.seek(offset + self._start * (whence == io.SEEK_SET), whence) - self._start

    def write(self, data: Any, /) -> int:
        return self._out.write(data)


def spare_file(size: int) -> BinaryIO:
    """Somewhere to rebuild a file: in memory, or in the temporary folder if it is large."""
    return io.BytesIO() if size <= IN_MEMORY else tempfile.TemporaryFile(prefix="jirei-")
