"""A PNG from its recipe and samples."""

import struct
import tempfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from typing import BinaryIO

import imagecodecs
import numpy as np

from jirei.datasets.fields import Fields
from jirei.datasets.formats.png.filters import SIGNATURE, chunk, filter_rows
from jirei.datasets.formats.png.header import DEPTHS, PALETTE, STEP, Header
from jirei.datasets.samples.bits import pack, word
from jirei.datasets.samples.windows import BUDGET, check_arrays, row_bands
from jirei.datasets.source import BadRecipe, Samples

LONGEST_CHUNK = 2**18  # of image data


def _is_filtered(header: Header) -> bool:
    """Indices, and samples of less than a byte, compress best as they are."""
    return header.depth >= 8 and header.colour != PALETTE


def _filtered(header: Header, array: Samples) -> Iterator[bytes]:
    """The content of the image data. Passes after the first wait in temporary files, so the array is read once."""
    passes = header.passes()
    with ExitStack() as stack:
        waiting = {grid: stack.enter_context(tempfile.SpooledTemporaryFile(4 * STEP)) for grid in passes[1:]}
        start = 0
        for band in row_bands(array):
            for grid in passes:
                for part in grid.parts(band, start):
                    rows = pack(part.reshape(len(part), -1), header.depth)
                    if _is_filtered(header):
                        data = filter_rows(rows, grid.above, grid.pixel_bytes)
                    else:
                        data = np.pad(rows, ((0, 0), (1, 0))).tobytes()
                    grid.above = rows[-1].copy()
                    if grid in waiting:
                        waiting[grid].write(data)
                    else:
                        yield data
            start += len(band)
        for spool in waiting.values():
            spool.seek(0)
            while data := spool.read(STEP):
                yield data


def _deflated(header: Header, array: Samples) -> Iterator[bytes]:
    """libdeflate is four times as quick as zlib on photographs, but takes only a whole image."""
    if sum(grid.size for grid in header.passes()) <= BUDGET:
        yield bytes(imagecodecs.deflate_encode(b"".join(_filtered(header, array)), level=6))
        return
    deflater = zlib.compressobj(strategy=zlib.Z_FILTERED if _is_filtered(header) else zlib.Z_DEFAULT_STRATEGY)
    yield from map(deflater.compress, _filtered(header, array))
    yield deflater.flush()


def _write_data(header: Header, array: Samples, out: BinaryIO) -> None:
    for data in _deflated(header, array):
        for start in range(0, len(data), LONGEST_CHUNK):
            out.write(chunk(b"IDAT", data[start : start + LONGEST_CHUNK]))


def rebuild(recipe: bytes, arrays: Sequence[Samples], out: BinaryIO) -> None:
    fields = Fields(recipe)
    kind = fields.take(1)[0]
    depth, colour, interlaced = 1 << (kind & 7), kind >> 3 & 7, kind >> 6
    if depth not in DEPTHS.get(colour, ()) or interlaced > 1 or len(arrays) != 1 or len(arrays[0].shape) < 2:
        raise BadRecipe("the recipe is not that of a PNG with these arrays")
    header = Header(arrays[0].shape[0], arrays[0].shape[1], depth, colour, interlaced)
    check_arrays(arrays, [(header.shape, word(depth))])
    out.write(SIGNATURE)
    out.write(chunk(b"IHDR", struct.pack(">IIBBxxB", header.width, header.height, depth, colour, interlaced)))
    name, has_data = b"", False
    while name != b"IEND":
        implied = b"IEND" if has_data else b"IDAT"
        name, data = (bytes(fields.take(4)), fields.blob()) if fields.rest else (implied, b"")
        if name == b"IDAT":
            _write_data(header, arrays[0], out)
            has_data = True
        else:
            out.write(chunk(name, data))
    out.write(fields.rest)
