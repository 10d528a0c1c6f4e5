"""Reading a PNG's compressed image data a little at a time."""

import copy
import zlib
from typing import BinaryIO, Self

from jirei.datasets.fields import read_at
from jirei.datasets.source import Damaged, NotCodable

PIECE = 2**18  # compressed bytes that are read at a time


class Inflater:
    """A cursor in the decompressed content of a run of IDAT chunks, whose checksums it checks."""

    def __init__(self, file: BinaryIO, start: int, end: int) -> None:
        self._file, self._at, self._end = file, start, end
        self._left = self._crc = 0  # of the current chunk
        self._zlib = zlib.decompressobj(15)
        self._input = b""

    def fork(self) -> Self:
        twin = copy.copy(self)
        twin._zlib = self._zlib.copy()
        return twin

    def _next_piece(self) -> bytes:
        """More compressed bytes, or none at the end of the last chunk."""
        piece = b""
        while not piece and self._at < self._end:
            if not self._left:
                self._left = int.from_bytes(read_at(self._file, self._at, 4))
                self._at += 8
                self._crc = zlib.crc32(b"IDAT")
            piece = read_at(self._file, self._at, min(self._left, PIECE))
            self._crc = zlib.crc32(piece, self._crc)
            self._at += len(piece)
            self._left -= len(piece)
            if not self._left:
                if self._crc != int.from_bytes(read_at(self._file, self._at, 4)):
                    raise Damaged("the checksum of the PNG's IDAT chunk does not match")
                self._at += 4
        return piece

    def _inflate(self, size: int) -> bytes:
        """`size` bytes, or fewer where the stream ends."""
        parts = []
        while size and not self._zlib.eof:
            self._input = self._input or self._next_piece()
            try:
                part = self._zlib.decompress(self._input, size)
            except zlib.error as error:
                raise Damaged(f"the PNG's compressed data is corrupt ({error})") from None
            if not part and not self._input:
                raise Damaged("the PNG's compressed data is cut short")
            self._input = self._zlib.unconsumed_tail
            parts.append(part)
            size -= len(part)
        return b"".join(parts)

    def read(self, size: int) -> bytes:
        data = self._inflate(size)
        if len(data) < size:
            raise Damaged("the PNG has fewer rows than its header claims")
        return data

    def finish(self) -> None:
        if self._inflate(1) or self._zlib.unused_data or self._next_piece():
            raise NotCodable("the PNG's image data goes on after its last row")
