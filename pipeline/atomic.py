"""The one way that a local file is written: whole or not at all, and on the disk before it is relied on."""

import contextlib
import io
import os
import secrets
from collections.abc import Iterator
from typing import Any, BinaryIO

_HOLE = bytes(2**15)  # the fewest zeros that are worth one


class _SparseFile(io.FileIO):
    """Each call takes one run of zeros, or what lies before the next. The buffer above it calls again for the rest."""

    _written = 0  # the end of the last byte that was; zeros before it may replace something

    def write(self, data: Any, /) -> int:
        start, part = self.tell(), bytes(memoryview(data).cast("B")[: 2**22])
        if (at := part.find(_HOLE, max(self._written - start, 0))) != 0:
            count = super().write(part if at < 0 else part[:at])
            self._written = max(self._written, start + count)
            return count
        end = self.seek(start + len(part) - len(part.lstrip(b"\0")))
        if end > os.fstat(self.fileno()).st_size:
            self.truncate(end)
        return end - start


@contextlib.contextmanager
def atomic_write(
    target: str,
    draft: str = "",
    mode: int = 0o666,
    durable: bool = True,
    exclusive: bool = False,
    sparse: bool = False,
) -> Iterator[BinaryIO]:
    """An empty file that takes the target's place if the block ends well. Until then it is called `draft`.

    A file that is not `durable` may be lost in a power cut, unless it and its folder are given to `sync`.
    An `exclusive` one raises `FileExistsError` rather than replace anything. A `sparse` one has holes for its zeros.
    """
    draft = draft or os.path.join(os.path.dirname(target), f".jirei-{secrets.token_hex(6)}.partial")
    try:
        raw = (_SparseFile if sparse else io.FileIO)(draft, "x+", opener=lambda path, flags: os.open(path, flags, mode))
        with io.BufferedRandom(raw, 4 * len(_HOLE)) as file:
            yield file
            file.flush()
            if durable:
                os.fsync(file.fileno())
        (_rename_exclusively if exclusive else os.replace)(draft, target)
    except BaseException:
        with contextlib.suppress(OSError):
            os.unlink(draft)
        raise
    if durable:
        with contextlib.suppress(OSError):  # not every system can sync a folder
            sync(os.path.dirname(target))


def _rename_exclusively(draft: str, target: str) -> None:
    try:
        os.link(draft, target)
    except (FileExistsError, FileNotFoundError):
        raise
    except OSError:  # a disk without hard links, such as exFAT
        os.close(os.open(target, os.O_CREAT | os.O_EXCL))
        os.replace(draft, target)
    else:
        os.unlink(draft)


def sync(path: str) -> None:
    """Wait until a file, or a folder's list of names, is on the disk."""
    descriptor = os.open(path, os.O_RDONLY if os.name == "posix" else os.O_RDWR)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
