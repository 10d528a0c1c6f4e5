"""Images that are stored as their files' bytes, such as JPEG, read as arrays all the same. Each is decoded whole."""

import io
from dataclasses import replace
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jirei.codec import CorruptError
from jirei.datasets import ArraySpec, Damaged
from jirei.datasets.formats.pictures import picture_specs, read_picture, shown_as
from jirei.datasets.formats.registry import HEAD, recognise
from jirei.datasets.formats.wrappers.rows import read_index
from jirei.datasets.samples.palette import SORTED
from jirei.datasets.source import FILES_AXES, is_bytes
from jirei.datasets.views import ReadOnly
from jirei.pipeline.archive.coding.payloads import file_in, open_row
from jirei.pipeline.archive.layout.records import Record
from jirei.pipeline.archive.reading.contents import Contents


class InRow(NamedTuple):
    """An array of a wrapper's small member."""

    array: int
    row: int
    spec: ArraySpec


class _KeptFile(ReadOnly):
    """A large file, of which only the shards that are read are fetched."""

    def __init__(self, contents: Contents, record: Record) -> None:
        super().__init__(record.size)
        self._bytes = contents.array(record, 0)
        self.error: Exception | None = None  # a reader may take it for a file that is no image

    def fetch(self, start: int, stop: int) -> bytes:
        try:
            return bytes(self._bytes[start:stop, 0].tobytes())
        except Exception as error:
            self.error = error
            raise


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
    if (entry := recognise((file := _KeptFile(contents, record)).read(HEAD))) and entry.module.startswith("wrappers"):
        return []  # only unpacking all of it would tell
    specs = picture_specs(io.BufferedReader(file))
    if file.error:
        raise file.error
    return specs


def whole_samples(contents: Contents, record: Record, which: ArraySpec | InRow) -> NDArray[Any]:
    """One of `kept_specs` or of `members_in`."""
    if isinstance(which, InRow):
        return _member_samples(contents, record, which)
    if not record.format:
        return _picture_of(_whole(contents, record), which)
    index = [array.name for array in record.arrays].index(which.name)
    return picture_in(contents.array(record, index)[...], which)


def picture_in(column: NDArray[np.uint8], spec: ArraySpec) -> NDArray[Any]:
    """One of `pictures_in`, from the array of bytes that holds it."""
    return _picture_of(io.BytesIO(column.tobytes()), replace(spec, name=""))


def _picture_of(file: BinaryIO, spec: ArraySpec) -> NDArray[Any]:
    try:
        return read_picture(file, spec)
    except Damaged as error:
        raise CorruptError(f"{error}. read_bytes still gives the file") from error


def members_in(contents: Contents, record: Record) -> dict[str, InRow]:
    """The arrays of a wrapper's small members, by name."""
    return {
        name: InRow(index, row, spec)
        for index, array in enumerate(record.arrays)
        if array.axes == FILES_AXES
        for name, row, spec in read_index(array.name, contents.array(record, index + 1)[...].tobytes())
    }


def _member_samples(contents: Contents, record: Record, member: InRow) -> NDArray[Any]:
    if record.prior:
        contents.prior(record.prior)
    attachment, arrays = open_row(payload := contents.payload(record, member.array, (member.row, 0)))
    if len(arrays) == 1 and not is_bytes(arrays[0].axes) and not attachment.format.endswith(SORTED):
        return np.asarray(arrays[0])
    return _picture_of(io.BytesIO(file_in(payload)), member.spec)
