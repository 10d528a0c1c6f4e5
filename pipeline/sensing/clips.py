"""Y4M clips a frame at a time, with errors that name the file."""

import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path

from jirei.codec import JireiError
from jirei.datasets.formats.y4m.stream import Header, Planes, read_frames, read_header
from jirei.datasets.source import Damaged, NotCodable
from jirei.pipeline.errors import FileError, JobError


def is_standard_output(path: Path) -> bool:
    with contextlib.suppress(OSError):
        return os.path.samestat(path.stat(), os.fstat(sys.stdout.fileno()))
    return False


@contextlib.contextmanager
def naming_errors(path: Path, kind: type[JobError] = FileError) -> Iterator[None]:
    """Put the file's name on the errors of the codec and the readers."""
    try:
        yield
    except (JireiError, Damaged, NotCodable) as error:
        raise kind(f"{path}: {error}") from error


@contextlib.contextmanager
def open_clip(path: Path) -> Iterator[tuple[Header, Iterator[Planes]]]:
    """The clip's header and its frames. It may be a pipe, which is read only as frames are wanted."""
    with open(path, "rb") as file:
        try:
            header = read_header(file)
        except (Damaged, NotCodable) as error:
            raise FileError(f"{path}: {error}: `ffmpeg -i CLIP -f yuv4mpegpipe OUT.y4m` converts a clip") from error

        def frames() -> Iterator[Planes]:
            with naming_errors(path):
                yield from read_frames(file, header)

        yield header, frames()
