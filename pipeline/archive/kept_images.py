"""Images that are stored as their files' bytes, such as JPEG, read as arrays all the same. Each is decoded whole."""

import io
from dataclasses import replace
from typing import Any, BinaryIO

from numpy.typing import NDArray

from jirei.codec import CorruptError
from jirei.datasets import ArraySpec, Damaged
from jirei.datasets.formats.pictures import picture_specs, read_picture, shown_as
from jirei.datasets.source import is_bytes
from jirei.pipeline.archive.contents import Contents
from jirei.pipeline.archive.records import Record


class _KeptFile(io.RawIOBase):
    """A large file, of which only the shards that are read are fetched."""

    name = ""  # readers expect a buffered file to have one

    def __init__(self, contents: Contents, record: Record) -> None:
        self._bytes, self._size, self._at = contents.array(record, 0), record.size, 0
        self.error: Exception | None = None  # a reader may take it for a file that is no image

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._at = max(offset + (0, self._at, self._size)[whence], 0)
        return self._at

    def readinto(self, buffer: Any) -> int:
        target = memoryview(buffer).cast("B")
        try:
            found = self._bytes[self._at : self._at + len(target), 0].tobytes()
        except Exception as error:
            self.error = error
            raise
        target[: len(found)] = found
        self._at += len(found)
        return len(found)


def _whole(contents: Contents, record: Record) -> BinaryIO:
    return io.BytesIO(b"".join(contents.kept_bytes(record)))


def may_be_image(record: Record) -> bool:
    """Whether a file that is kept as bytes is worth looking into."""
    return record.kind == "file" and not record.format and not record.fault and record.is_image is not False


def pictures_in(record: Record) -> list[ArraySpec]:
    """Those that a coded file's arrays of bytes hold."""
    return [
        spec for array in record.arrays if is_bytes(array.axes) and (spec := shown_as(array.name, array.attributes))
    ]


def kept_specs(contents: Contents, record: Record) -> list[ArraySpec]:
    if not may_be_image(record):
        return pictures_in(record)
    if not record.arrays:
        return picture_specs(_whole(contents, record))
    specs = picture_specs(io.BufferedReader(file := _KeptFile(contents, record)))
    if file.error:
        raise file.error
    return specs


def kept_samples(contents: Contents, record: Record, spec: ArraySpec) -> NDArray[Any]:
    if not record.format:
        return picture_of(_whole(contents, record), spec)
    index = [array.name for array in record.arrays].index(spec.name)
    return picture_of(io.BytesIO(contents.array(record, index)[...].tobytes()), replace(spec, name=""))


def picture_of(file: BinaryIO, spec: ArraySpec) -> NDArray[Any]:
    try:
        return read_picture(file, spec)
    except Damaged as error:
        raise CorruptError(f"{error}. read_bytes still gives the file") from error
