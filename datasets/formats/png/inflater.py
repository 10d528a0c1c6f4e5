"""A PNG's image data to its samples, a band of rows at a time."""

import copy
import struct
import zlib
from collections.abc import Iterator
from typing import Any, BinaryIO, Self

import imagecodecs
import numpy as np
from numpy.typing import NDArray

from jirei.datasets.fields import read_at
from jirei.datasets.formats.png.chunks import LEAD, SIGNATURE, ImageData, chunk
from jirei.datasets.formats.png.header import STEP, Header
from jirei.datasets.samples.bits import unpack, word
from jirei.datasets.source import Damaged

PIECE = 2**18  # compressed bytes that are read at a time
STAND_INS = {1: (8, 0), 2: (8, 4), 3: (8, 2), 4: (8, 6), 6: (16, 2), 8: (16, 6)}  # pixel bytes: depth, colour type

Rows = NDArray[np.uint8]


class Inflater:
    """A cursor in the decompressed content of a run of chunks, whose checksums it checks."""

    def __init__(self, file: BinaryIO, run: ImageData) -> None:
        self._file, self._run, self._at = file, run, run.start
        self._chunks = self._left = self._crc = 0  # that were begun; of the current one
        self._zlib = zlib.decompressobj(15)
        self._input = b""

    def fork(self) -> Self:
        twin = copy.copy(self)
        twin._zlib = self._zlib.copy()
        return twin

    def next_piece(self) -> bytes:
        """More compressed bytes, or none at the end of the last chunk."""
        piece, run = b"", self._run
        while not piece and (self._left or self._chunks < len(run.sizes)):
            if not self._left:
                head = read_at(self._file, self._at + 4, 4 + LEAD[run.kind])
                self._left, self._crc = run.sizes[self._chunks], zlib.crc32(head)
                self._at, self._chunks = self._at + 4 + len(head), self._chunks + 1
            piece = read_at(self._file, self._at, min(self._left, PIECE))
            self._crc = zlib.crc32(piece, self._crc)
            self._at += len(piece)
            self._left -= len(piece)
            if not self._left:
                if self._crc != int.from_bytes(read_at(self._file, self._at, 4)):
                    raise Damaged(f"the checksum of the PNG's {run.kind.decode()} chunk does not match")
                self._at += 4
        return piece

    def _inflate(self, size: int) -> bytes:
        """`size` bytes, or fewer where the stream or its chunks end."""
        parts = []
        while size and not self._zlib.eof:
            self._input = self._input or self.next_piece()
            part = self._zlib.decompress(self._input, size)
            if not part and not self._input:
                break
            self._input = self._zlib.unconsumed_tail
            parts.append(part)
            size -= len(part)
        return b"".join(parts)

    def read(self, size: int) -> bytes:
        try:
            data = self._inflate(size)
        except zlib.error as error:
            raise Damaged(f"the PNG's compressed data is corrupt ({error})") from None
        if len(data) < size and self._zlib.eof:
            raise Damaged("the PNG has fewer rows than its header claims")
        if len(data) < size:
            raise Damaged("the PNG has compressed data that is cut short")
        return data

    def finish(self) -> None:
        """After the last row, only a checksum that fails is damage."""
        try:
            self._inflate(PIECE)
        except zlib.error as error:
            if "data check" in str(error):
                raise Damaged(f"the PNG's compressed data is corrupt ({error})") from None
        while self.next_piece():
            pass


def unfilter(filtered: Rows, above: Rows, pixel_bytes: int) -> Rows:
    """The bytes of rows that each start with their filter's number. `above` is the row before, already unfiltered.

    libpng unfilters whole images only. A filter looks back one pixel and one row, so a band behind the row before it is
    a small image of its own, and any colour type with as many bytes to a pixel filters the same way.
    """
    if filtered[:, 0].max() > 4:
        raise Damaged(f"a row of the PNG has the unknown filter {filtered[:, 0].max()}")
    if not filtered[:, 0].any():
        return filtered[:, 1:]
    depth, colour = STAND_INS[pixel_bytes]
    header = struct.pack(">IIBB3x", len(above) // pixel_bytes, len(filtered) + 1, depth, colour)
    stored = zlib.compress(b"".join([b"\0", above.tobytes(), filtered.tobytes()]), 0)
    image = imagecodecs.png_decode(SIGNATURE + chunk(b"IHDR", header) + chunk(b"IDAT", stored) + chunk(b"IEND", b""))
    return image.astype(f">u{depth // 8}", copy=False).reshape(len(image), -1).view(np.uint8)[1:]


def read_bands(file: BinaryIO, run: ImageData, header: Header, length: int) -> Iterator[NDArray[Any]]:
    """The picture's samples, so many rows at a time."""
    passes = header.passes()
    # The passes lie one after another and every band needs them all, so each has its own cursor.
    cursors = [Inflater(file, run)]
    for grid in passes[:-1]:
        cursors.append(cursors[-1].fork())
        for done in range(0, grid.size, STEP):
            cursors[-1].read(min(STEP, grid.size - done))
    for start in range(0, header.height, length):
        band = np.empty((min(length, header.height - start), *header.shape[1:]), word(header.depth))
        for grid, cursor in zip(passes, cursors, strict=True):
            for part in grid.parts(band, start):
                filtered = np.frombuffer(cursor.read(len(part) * (grid.row_bytes + 1)), np.uint8)
                rows = unfilter(filtered.reshape(len(part), -1), grid.above, grid.pixel_bytes)
                grid.above = rows[-1]
                part[...] = unpack(rows, grid.samples, header.depth).reshape(part.shape)
        if start + length >= header.height:
            cursors[-1].finish()
        yield band
