"""The CCITT codings of bilevel TIFF. Only libtiff has both directions, so a strip goes through it as a small file."""

import io
import struct
from collections.abc import Iterator
from typing import Any

import imagecodecs
import numpy as np
from numpy.typing import NDArray

from jirei.datasets.formats.tiff.tags import LONG, Structure
from jirei.datasets.source import NotCodable

FAX_CODECS = {2: "tiff_ccitt", 3: "group3", 4: "group4"}  # Pillow's names
T4_OPTIONS = 292
ENDING = 12  # bytes at the end of a strip in which encoders differ: the end-of-page code and fill


def encode_with_libtiff(rows: NDArray[np.uint8], mode: str, width: int, compression: str, **options: Any) -> bytes:
    """Rows of bytes as one compressed strip."""
    from PIL import Image

    file = io.BytesIO()
    image = Image.frombytes(mode, (width, len(rows)), rows.tobytes())
    tags = {278: len(rows), **options.pop("tiffinfo", {})}
    image.save(file, "TIFF", compression=compression, tiffinfo=tags, **options)
    page = Structure(file).pages[0]
    (offset,), (count,) = page.integers(273), page.integers(279)
    return file.getvalue()[offset : offset + count]


def encode_fax(rows: NDArray[np.uint8], width: int, compression: int, options: int) -> Iterator[bytes]:
    """The strip's codings. Two-dimensional Group 3 has two, since it restarts more often at a low resolution."""
    tags = {T4_OPTIONS: options} if compression == 3 else {}
    for dpi in (196, 98) if options & 1 else (196,):
        yield encode_with_libtiff(rows, "1", width, FAX_CODECS[compression], tiffinfo=tags, dpi=(204, dpi))


def decode_fax(data: bytes, height: int, width: int, compression: int, options: int) -> NDArray[np.uint8]:
    """The strip as rows of bytes."""
    tags = {256: width, 257: height, 258: 1, 259: compression, 262: 1, 273: 8, 278: height, 279: len(data)}
    if compression == 3:
        tags[T4_OPTIONS] = options
    entries = b"".join(struct.pack("<HHII", code, LONG, 1, value) for code, value in tags.items())
    file = b"II*\0" + struct.pack("<I", 8 + len(data)) + data + struct.pack("<H", len(tags)) + entries + bytes(4)
    rows = np.packbits(imagecodecs.tiff_decode(file).reshape(height, width), axis=1)
    # libtiff patches up bad rows in silence. The codes leave an encoder no choice, so sound data codes to itself.
    for again in encode_fax(rows, width, compression, options):
        if data.startswith(again[: -4 if compression == 4 else -1]) and len(data.rstrip(b"\0")) <= len(again) + ENDING:
            return rows
    raise NotCodable("the TIFF's fax data has errors or unusual codes, which decoding would lose")
