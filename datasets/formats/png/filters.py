"""PNG's chunks, and undoing its row filters a band at a time.

libpng unfilters whole images only. A filter looks back one pixel and one row, so a band behind the row
before it is a small image of its own, and any colour type with as many bytes to a pixel filters the same way.
"""

import struct
import zlib

import imagecodecs
import numpy as np
from numpy.typing import NDArray

from jirei.datasets.source import Damaged

SIGNATURE = b"\x89PNG\r\n\x1a\n"
STAND_INS = {1: (8, 0), 2: (8, 4), 3: (8, 2), 4: (8, 6), 6: (16, 2), 8: (16, 6)}  # pixel bytes: depth, colour type

Rows = NDArray[np.uint8]


def chunk(kind: bytes, data: bytes) -> bytes:
    return b"".join([struct.pack(">I", len(data)), kind, data, struct.pack(">I", zlib.crc32(data, zlib.crc32(kind)))])


def unfilter(filtered: Rows, above: Rows, pixel_bytes: int) -> Rows:
    """The bytes of rows that each start with their filter's number. `above` is the row before, already unfiltered."""
    if filtered[:, 0].max() > 4:
        raise Damaged(f"a row of the PNG has the unknown filter {filtered[:, 0].max()}")
    if not filtered[:, 0].any():
        return filtered[:, 1:]
    depth, colour = STAND_INS[pixel_bytes]
    header = struct.pack(">IIBB3x", len(above) // pixel_bytes, len(filtered) + 1, depth, colour)
    stored = zlib.compress(b"".join([b"\0", above.tobytes(), filtered.tobytes()]), 0)
    image = imagecodecs.png_decode(SIGNATURE + chunk(b"IHDR", header) + chunk(b"IDAT", stored) + chunk(b"IEND", b""))
    return image.astype(f">u{depth // 8}", copy=False).reshape(len(image), -1).view(np.uint8)[1:]
