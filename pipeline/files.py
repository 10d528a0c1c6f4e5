"""The files that a command line names: one input, and outputs that are written whole or not at all."""

import contextlib
import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, cast

from jirei.codec.container.bitstream import MAGIC, SENSING_MAGIC
from jirei.pipeline.atomic import atomic_write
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


def _start(target: Path, length: int) -> bytes:
    if not target.is_file():
        return b""
    with open(target, "rb") as file:
        return file.read(length)


def require_replaceable(target: Path, suffix: str, magic: bytes, kind: str) -> None:
    """`jirei encode *.png` on two files must not destroy the second. So only a file of the output's kind gives way."""
    if target.suffix.lower() != suffix and _start(target, len(magic)) not in (magic, b""):
        raise JobError(f"{target} exists and is not a jirei {kind}: name a {suffix} file, or remove it first")


def require_no_bitstream(target: Path) -> None:
    """Nor may `jirei decode *.jri`. The second may be the only copy of its file."""
    if _start(target, len(MAGIC)) in (MAGIC, SENSING_MAGIC):
        raise JobError(f"{target} is a jirei bitstream itself: name another file to write, or remove it first")


@contextlib.contextmanager
def writing(target: Path) -> Iterator[BinaryIO]:
    """`output_file`, with errors that name the target."""
    try:
        with output_file(target) as file:
            yield file
    except BrokenPipeError:
        raise
    except OSError as error:
        raise FileError(f"cannot write {target}: {error.strerror or error}") from error


@contextlib.contextmanager
def output_file(target: Path) -> Iterator[BinaryIO]:
    """An empty, seekable file for a target that the user named. A link stays a link, and a pipe or device is fed."""
    if target.exists() and not target.is_file():
        with tempfile.NamedTemporaryFile() as spool:
            yield cast(BinaryIO, spool)
            spool.seek(0)
            with open(target, "wb") as stream:
                shutil.copyfileobj(spool, stream)
        return
    with atomic_write(str(target.resolve())) as file:
        if target.exists():
            shutil.copymode(target, file.name)
        yield file
