"""JPEG files, and the TIFF and DICOM files whose pixels are JPEG streams.

A JPEG's pixels depend on its decoder, so the array is the file itself, as a column of bytes. Whatever codes the column
finds the streams in it, and the attrs say what picture the format's own library makes of the file.
"""

from collections.abc import Sequence
from typing import BinaryIO

from jirei.datasets.fields import file_size, read_at
from jirei.datasets.formats.libraries import library_pictures
from jirei.datasets.samples.attributes import present
from jirei.datasets.samples.columns import BYTE, RawBytes
from jirei.datasets.samples.windows import row_bands
from jirei.datasets.source import JPEG_AXES, ArraySpec, NotCodable, Samples, Source
from jirei.datasets.streams.jpeg.markers import check_size, read_frame

LARGEST = 2**28  # bytes of a tile, and so of a stream
USUAL_TILE = 2**23
STREAMS_PER_TILE = 16  # at least, since one that lies across two tiles is kept as it is


class JpegSource(RawBytes):
    def __init__(self, format: str, file: BinaryIO, longest: int, tables: Sequence[bytes] = ()) -> None:
        """`longest` is the length of the longest stream. `tables` define the tables that streams leave out."""
        super().__init__(file, size := file_size(file))
        count = -(-size // min(max(USUAL_TILE, STREAMS_PER_TILE * longest), LARGEST))
        shown = [[spec.shape, spec.dtype.name, spec.axes] for spec, _ in library_pictures(file)]
        attrs = present(picture=shown and shown[0], jpeg_tables=[each.hex() for each in tables])
        self.format = format
        self.arrays = (ArraySpec("", (size, 1), BYTE, JPEG_AXES, tile=(-(-size // count), 1), attrs=attrs),)


def open_source(file: BinaryIO) -> Source:
    if (size := file_size(file)) > LARGEST:
        raise NotCodable(f"the JPEG has {size:,} bytes, past the limit of {LARGEST:,}")
    check_size(read_frame(read_at(file, 0, size)))
    return JpegSource("jpeg", file, size)


def rebuild(recipe: bytes, arrays: Sequence[Samples], out: BinaryIO) -> None:
    for band in row_bands(arrays[0]):
        out.write(band.tobytes())
