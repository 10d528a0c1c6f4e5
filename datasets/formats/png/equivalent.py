"""The image data of a PNG that format 1 archived. Its recipe kept none of the stream, so a library makes a new one."""

import zlib
from collections.abc import Iterator
from typing import BinaryIO

import imagecodecs

from jirei.datasets.formats.png.header import PALETTE, Header
from jirei.datasets.formats.png.image_data import filtered_rows, write_chunks
from jirei.datasets.samples.windows import BUDGET
from jirei.datasets.source import Samples
from jirei.datasets.streams.png_filters import RowFilters

CHUNK = 2**18


def _deflated(header: Header, array: Samples) -> Iterator[bytes]:
    """libdeflate is four times as quick as zlib on photographs, but takes only a whole image."""
    is_filtered = header.depth >= 8 and header.colour != PALETTE  # the others compress best as they are
    rows = filtered_rows(header, array, RowFilters(b"") if is_filtered else None)
    if sum(grid.size for grid in header.passes()) <= BUDGET:
        yield bytes(imagecodecs.deflate_encode(b"".join(rows), level=6))
        return
    deflater = zlib.compressobj(strategy=zlib.Z_FILTERED if is_filtered else zlib.Z_DEFAULT_STRATEGY)
    yield from map(deflater.compress, rows)
    yield deflater.flush()


def write_anew(header: Header, array: Samples, out: BinaryIO) -> None:
    write_chunks(_deflated(header, array), [CHUNK], True, out, None)
