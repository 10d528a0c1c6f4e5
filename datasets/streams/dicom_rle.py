"""A frame of DICOM's RLE: a table of offsets, then each byte of each channel as a plane of PackBits, highest first."""

import itertools
import struct

import numpy as np

from jirei.datasets.fields import Fields, blob
from jirei.datasets.source import Damaged
from jirei.datasets.streams.filters import Filter
from jirei.datasets.streams.packbits import PackBits

_TABLE = struct.Struct("<16I")


class DicomRle(Filter):
    def __init__(self, rows: int, columns: int, channels: int, size: int) -> None:
        self._pixels, self._pixel, self._packbits = rows * columns, (channels, size), PackBits(columns)

    def _segments(self, data: bytes) -> list[bytes]:
        count, *starts = _TABLE.unpack_from(data)
        if count != self._pixel[0] * self._pixel[1]:
            raise Damaged(f"an RLE frame has {count} segments, unlike its header")
        return [data[start:stop] for start, stop in itertools.pairwise([*starts[:count], len(data)])]

    def expand(self, data: bytes, limit: int) -> bytes:
        planes = b"".join(self._packbits.expand(each, self._pixels)[: self._pixels] for each in self._segments(data))
        return np.frombuffer(planes, np.uint8).reshape(*self._pixel, self._pixels)[:, ::-1].transpose(2, 0, 1).tobytes()

    def note(self, data: bytes, plain: bytes) -> bytes:
        """Each segment's recipe, and what its last packet holds beyond the plane."""
        parts = []
        for segment in self._segments(data):
            pieces: list[bytes] = []
            parts += [self._packbits.undo([segment], self._pixels, pieces.append).recipe, pieces[0][self._pixels :]]
        return b"".join(map(blob, parts))

    def pack(self, plain: bytes, note: Fields) -> bytes:
        pixels = np.frombuffer(plain, np.uint8).reshape(self._pixels, *self._pixel)[..., ::-1]
        planes = pixels.reshape(self._pixels, -1).T
        segments = [b"".join(self._packbits.redo(note.blob(), [plane.tobytes(), note.blob()])) for plane in planes]
        starts = itertools.accumulate(map(len, segments[:-1]), initial=_TABLE.size)
        return _TABLE.pack(len(segments), *starts, *[0] * (15 - len(segments))) + b"".join(segments)
