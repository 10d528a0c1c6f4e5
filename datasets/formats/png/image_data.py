"""One picture's chunks, to a recipe and back.

The recipe has the chunks' sizes, the recipes of the Deflate stream and of the row filters, the bits that fill each
row's last byte, and whatever the stream holds after its last row.
"""

import itertools
import struct
import tempfile
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from typing import BinaryIO

import numpy as np

from jirei.datasets.fields import Fields, blob, numbers
from jirei.datasets.formats.png.chunks import ImageData
from jirei.datasets.formats.png.header import MAX_ROWS, STEP, Header, Pass
from jirei.datasets.formats.png.inflater import Inflater, Rows, read_bands, unfilter
from jirei.datasets.samples.bits import pack
from jirei.datasets.samples.windows import row_bands
from jirei.datasets.source import BadRecipe, NotCodable, Samples
from jirei.datasets.streams.deflate import Deflate
from jirei.datasets.streams.png_filters import RowFilters


class _Rows:
    """Takes the plain bytes of the stream, and notes all that is not samples."""

    def __init__(self, header: Header) -> None:
        self.passes, self.filters, self.padding, self.surplus = header.passes(), RowFilters(), bytearray(), bytearray()

    def __call__(self, data: bytes) -> None:
        self.surplus += data
        while self.passes and len(self.surplus) > (grid := self.passes[0]).row_bytes:
            stride = grid.row_bytes + 1
            count = min(len(self.surplus) // stride, grid.rows, MAX_ROWS)
            filtered = np.frombuffer(self.surplus[: count * stride], np.uint8).reshape(count, stride)
            del self.surplus[: count * stride]
            rows = unfilter(filtered, grid.above, grid.pixel_bytes)
            self.filters.learn(rows, grid.above, grid.pixel_bytes, filtered)
            self.padding += (rows[:, -1] & grid.spare).tobytes() if grid.spare else b""
            grid.above, grid.rows = rows[-1], grid.rows - count
            del self.passes[: not grid.rows]


def _chunking(sizes: Sequence[int]) -> bytes:
    """All sizes but the last. Where chunks of one size go on until the data ends, that size is given once."""
    *head, last = sizes
    repeats = bool(head) and 0 < last <= head[-1]
    while repeats and head[-2:-1] == head[-1:]:
        head.pop()
    return numbers(2 * len(head) + repeats, *head)


def describe(file: BinaryIO, run: ImageData, header: Header) -> bytes:
    rows, pieces = _Rows(header), iter(Inflater(file, run).next_piece, b"")
    stream = Deflate().undo(pieces, sum(grid.size for grid in rows.passes), rows)
    if rows.passes:
        for _ in read_bands(file, run, header, max(STEP // header.width, 1)):  # which names any damage
            pass
        raise NotCodable("the PNG's compressed data has a shape that is not recoded")
    parts = stream.recipe, rows.filters.recipe(), bytes(rows.padding).rstrip(b"\0")
    return _chunking(run.sizes) + b"".join(map(blob, parts)) + rows.surplus


def _packed(header: Header, array: Samples) -> Iterator[tuple[Pass, Rows]]:
    """Rows of bytes in the file's order. Passes after the first wait in temporary files, so the array is read once."""
    passes, start = header.passes(), 0
    with ExitStack() as stack:
        waiting = {grid: stack.enter_context(tempfile.SpooledTemporaryFile(4 * STEP)) for grid in passes[1:]}
        for band in row_bands(array):
            for grid in passes:
                for part in grid.parts(band, start):
                    rows = pack(part.reshape(len(part), -1), header.depth)
                    if grid in waiting:
                        waiting[grid].write(rows.tobytes())
                    else:
                        yield grid, rows
            start += len(band)
        for grid, spool in waiting.items():
            spool.seek(0)
            while data := spool.read(max(STEP // grid.row_bytes, 1) * grid.row_bytes):
                yield grid, np.frombuffer(data, np.uint8).reshape(-1, grid.row_bytes)


def filtered_rows(header: Header, array: Samples, filters: RowFilters | None, padding: bytes = b"") -> Iterator[bytes]:
    """The content of the image data. With no `filters`, every row is as it is."""
    for grid, rows in _packed(header, array):
        if grid.spare and padding:
            rows = rows.copy()
            rows[:, -1] |= np.frombuffer(padding[: len(rows)].ljust(len(rows), b"\0"), np.uint8)
            padding = padding[len(rows) :]
        yield filters.apply(rows, grid.above, grid.pixel_bytes) if filters else np.pad(rows, ((0, 0), (1, 0))).tobytes()
        grid.above = rows[-1].copy()


def write_chunks(
    pieces: Iterable[bytes], head: Sequence[int], repeats: bool, out: BinaryIO, number: int | None
) -> None:
    """IDAT chunks, or fdAT chunks from that `number` on. Each one's length is filled in once it is known."""
    rest, held = filter(None, pieces), memoryview(b"")
    sizes = itertools.chain(head, itertools.repeat(head[-1]) if repeats else [2**62])
    for count, size in enumerate(sizes):
        if not (held := held or memoryview(next(rest, b""))) and count >= len(head) and repeats:
            return
        lead = b"IDAT" if number is None else b"fdAT" + struct.pack(">I", number + count & 2**32 - 1)
        start, crc, length = out.tell(), zlib.crc32(lead), 0
        out.seek(start + 4)
        out.write(lead)
        while length < size and (held := held or memoryview(next(rest, b""))):
            part, held = held[: size - length], held[size - length :]
            crc, length = zlib.crc32(part, crc), length + out.write(part)
        out.write(struct.pack(">I", crc))
        out.seek(start)
        out.write(struct.pack(">I", length + len(lead) - 4))
        out.seek(start + length + len(lead) + 8)


def write(recipe: bytes, header: Header, array: Samples, out: BinaryIO, number: int | None = None) -> None:
    fields = Fields(recipe)
    count, repeats = divmod(fields.number(), 2)
    head = fields.numbers(count)
    if repeats and not (head and head[-1]):
        raise BadRecipe("the sizes of the PNG's chunks are altered")
    stream, filters, padding = fields.blob(), RowFilters(fields.blob()), fields.blob()
    plain = itertools.chain(filtered_rows(header, array, filters, padding), [bytes(fields.rest)])
    write_chunks(Deflate().redo(stream, plain), head, bool(repeats), out, number)
