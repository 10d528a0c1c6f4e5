"""Opening the one input, and writing the one output whole or not at all."""

import contextlib
import os
import secrets
import shutil
import stat
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, cast

from jirei.pipeline.errors import FileError, JobError

PathLike = str | os.PathLike[str]


def _version(file: BinaryIO) -> tuple[int, int, int]:
    status = os.fstat(file.fileno())
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns


@contextlib.contextmanager
def reading(path: Path) -> Iterator[BinaryIO]:
    """The file, seekable even if it is a pipe. Leaving raises `FileError` if it changed in the meantime."""
    with contextlib.ExitStack() as stack:
        try:
            file: BinaryIO = stack.enter_context(open(path, "rb"))
        except IsADirectoryError as error:
            raise JobError(f"{path} is a folder: `jirei compress` and `jirei restore` work on those") from error
        except OSError as error:
            raise JobError(f"{path}: {error.strerror}") from error
        if not file.seekable():
            pipe, file = file, cast(BinaryIO, stack.enter_context(tempfile.TemporaryFile()))
            shutil.copyfileobj(pipe, file)
            file.seek(0)
        before = _version(file)
        yield file
        if _version(file) != before:
            raise FileError(f"{path} changed while it was read: try again once it is complete")


def check_target(target: Path, source: Path) -> None:
    """Refuse an output that cannot be written, or that is the input, before any work is done."""
    if target.is_dir():
        raise JobError(f"{target} is a folder: name the file to write")
    if not target.absolute().parent.is_dir():
        raise JobError(f"{target}: there is no folder {target.parent}")
    if target.is_file() and source.exists() and target.samefile(source):
        raise JobError(f"{target} is the input: name another file to write")


@contextlib.contextmanager
def writing(target: Path) -> Iterator[BinaryIO]:
    """An empty, seekable file that becomes the target only when it is complete and on the disk."""
    try:
        with _into_stream(target) if target.exists() and not target.is_file() else _replacing(target) as file:
            yield file
    except BrokenPipeError:
        raise
    except OSError as error:
        raise FileError(f"cannot write {target}: {error.strerror or error}") from error


@contextlib.contextmanager
def _into_stream(target: Path) -> Iterator[BinaryIO]:
    with tempfile.NamedTemporaryFile() as file:
        yield cast(BinaryIO, file)
        file.seek(0)
        with open(target, "wb") as stream:
            shutil.copyfileobj(file, stream)


@contextlib.contextmanager
def _replacing(target: Path) -> Iterator[BinaryIO]:
    target = target.resolve()  # a link stays a link
    draft = target.with_name(f".jirei-{secrets.token_hex(6)}.part")
    try:
        with open(draft, "x+b") as file:
            if target.exists():
                draft.chmod(stat.S_IMODE(target.stat().st_mode))
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
