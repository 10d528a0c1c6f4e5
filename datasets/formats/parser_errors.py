"""Calling another library's parser on a file that may be damaged."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import BinaryIO

from jirei.datasets.fields import file_size
from jirei.datasets.limits import check_recipe
from jirei.datasets.source import Damaged, NotCodable


class _ReadFailed(BaseException):
    """Carries the file system's own error past a parser, which may catch it or raise `OSError` for bad content."""


class Guarded:
    """A file as a parser of headers sees it: whatever a header claims, it gets no more than a recipe holds."""

    def __init__(self, file: BinaryIO) -> None:
        start = file.tell()
        self._file, self._size, self._read = file, file_size(file), 0
        file.seek(start)

    def read(self, size: int = -1, /) -> bytes:
        left = max(self._size - self._file.tell(), 0)
        size = left if size < 0 else min(size, left)
        self._read += size
        check_recipe(self._read)
        try:
            return self._file.read(size)
        except OSError as error:
            raise _ReadFailed from error

    def seek(self, offset: int, whence: int = os.SEEK_SET, /) -> int:
        return self._file.seek(offset, whence)

    def tell(self) -> int:
        return self._file.tell()


@contextmanager
def blame_file(what: str) -> Iterator[None]:
    """Turn whatever a parser or a decoder raises into `Damaged`."""
    try:
        yield
    except _ReadFailed as failure:
        raise failure.__cause__ or OSError() from None
    except (Damaged, NotCodable, MemoryError):
        raise
    except Exception as error:
        raise Damaged(f"the {what} data is malformed: {str(error)[:200] or type(error).__name__}") from None
