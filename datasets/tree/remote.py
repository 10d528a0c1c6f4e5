"""Reading across a network, where a failure says nothing of the file."""

import contextlib
import errno
import io
import os
from collections.abc import Iterator
from typing import Any

_VERDICTS = (errno.ENOENT, errno.ENOTDIR, errno.EISDIR, errno.EACCES, errno.EPERM, errno.EINVAL)


class ReadFailed(OSError):
    """The store did not answer, or broke off. The same read may succeed later."""


def _failure(error: Exception) -> ReadFailed:
    if isinstance(error, ReadFailed):
        return error
    return ReadFailed(errno.EIO, f"the store could not be read ({type(error).__name__}: {str(error)[:200]})")


@contextlib.contextmanager
def requesting() -> Iterator[None]:
    """Each fsspec back end has errors of its own. All but a clear answer become `ReadFailed`."""
    try:
        yield
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError, PermissionError, MemoryError):
        raise
    except Exception as error:
        if getattr(error, "errno", None) in _VERDICTS:
            raise
        raise _failure(error) from error


class RemoteFile(io.BufferedIOBase):
    """A parser may take a failed read for damage, or pass over it. So leaving the `with` block raises it again."""

    def __init__(self, file: Any) -> None:
        self._file = file
        self._failure: ReadFailed | None = None
        self.details = getattr(file, "details", None)

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET, /) -> int:
        self._file.seek(offset, whence)
        return self.tell()

    def tell(self) -> int:
        return int(self._file.tell())

    def read(self, size: int | None = -1, /) -> bytes:
        try:
            return bytes(self._file.read(-1 if size is None else size))
        except (MemoryError, OverflowError):
            raise
        except Exception as error:
            self._failure = _failure(error)
            raise self._failure from error

    def close(self) -> None:
        self._file.close()
        super().close()

    def __exit__(self, *error: object) -> None:
        self.close()
        if self._failure:
            raise self._failure
