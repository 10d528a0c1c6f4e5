"""The one way that a local file is written: whole or not at all, and on the disk before it is relied on."""

import contextlib
import os
import secrets
from collections.abc import Iterator
from typing import BinaryIO


@contextlib.contextmanager
def atomic_write(target: str, draft: str = "", mode: int = 0o666, durable: bool = True) -> Iterator[BinaryIO]:
    """An empty file that takes the target's place if the block ends well. Until then it is called `draft`.

    A file that is not `durable` may be lost in a power cut, unless it and its folder are given to `sync`.
    """
    draft = draft or os.path.join(os.path.dirname(target), f".jirei-{secrets.token_hex(6)}.partial")
    try:
        with open(draft, "x+b", opener=lambda path, flags: os.open(path, flags, mode)) as file:
            yield file
            file.flush()
            if durable:
                os.fsync(file.fileno())
        os.replace(draft, target)
    except BaseException:
        with contextlib.suppress(OSError):
            os.unlink(draft)
        raise
    if durable:
        with contextlib.suppress(OSError):  # not every system can sync a folder
            sync(os.path.dirname(target))


def sync(path: str) -> None:
    """Wait until a file, or a folder's list of names, is on the disk."""
    descriptor = os.open(path, os.O_RDONLY if os.name == "posix" else os.O_RDWR)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
