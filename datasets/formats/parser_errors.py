"""Calling another library's parser on a file that may be damaged."""

import errno
import importlib
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

from jirei.datasets.fields import file_size
from jirei.datasets.limits import MAX_RECIPE, PastLimit
from jirei.datasets.source import Damaged, MissingExtra, NotCodable

_FROM_CONTENT = (None, errno.EINVAL, errno.EOVERFLOW)  # a parser's own `OSError`, or a seek to an impossible offset


class _ReadFailed(BaseException):
    """Carries the file system's own error past a parser, which may catch it or raise `OSError` for bad content."""


def library(module: str, format: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise MissingExtra(f"reading {format} needs the {extra} extra: install jirei[{extra}]") from None


class BoundedFile:
    """A file as a parser of headers sees it: whatever a header claims, it gets no more than a recipe holds."""

    def __init__(self, file: BinaryIO, limit: int = MAX_RECIPE) -> None:
        start = file.tell()
        self._file, self._size, self._read, self._limit = file, file_size(file), 0, limit
        file.seek(start)

    def read(self, size: int = -1, /) -> bytes:
        left = max(self._size - self._file.tell(), 0)
        size = left if size < 0 else min(size, left)
        self._read += size
        if self._read > self._limit:
            raise PastLimit(f"its headers are longer than the limit of {self._limit:,} bytes")
        try:
            return self._file.read(size)
        except OSError as error:
            raise _ReadFailed from error

    def seek(self, offset: int, whence: int = os.SEEK_SET, /) -> int:
        return self._file.seek(offset, whence)

    def tell(self) -> int:
        return self._file.tell()


@contextmanager
def parsing(what: str) -> Iterator[None]:
    """Turn whatever a parser or a decoder raises into `Damaged`. A failed read says nothing of the file."""
    try:
        yield
    except _ReadFailed as failure:
        raise failure.__cause__ or OSError() from None
    except (Damaged, NotCodable, MemoryError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno not in _FROM_CONTENT:
            raise
        raise Damaged(f"the {what} data is malformed: {str(error)[:200] or type(error).__name__}") from None


@contextmanager
def naming(member: str) -> Iterator[None]:
    """Say which of several files a verdict is about."""
    try:
        yield
    except (NotCodable, Damaged) as error:
        raise type(error)(f"{member}: {error}") from error
