"""Packing what is left of JPEG files without their scans. Small files repeat what the dictionary has."""

import struct
import zlib
from functools import cache

import numpy as np

from jirei.codec import CorruptError
from jirei.codec.container.varints import sized, varints
from jirei.datasets.streams.jpeg.huffman import STANDARD_TABLES, split_tables
from jirei.pipeline.archive.storage.framing import zstd_compress, zstd_decompress

DEFLATE, ZSTANDARD, NESTED = range(3)
LONGEST_DEFLATED = 2**17
_JFIF = "ffd8ffe000104a46494600010100000100010000ffdb004300"
_FRAME = "ffc000110801e0028003012200021101031101"
_SCAN = "ffda000c03010002110311003f00ffd9"


@cache
def _dictionary() -> bytes:
    """Frozen. It has the tone curve of sRGB's usual profile, then the standard's Huffman tables and usual segments."""
    coded = np.arange(1024) / 1023
    curve = np.rint(65535 * np.where(coded <= 0.04045, coded / 12.92, ((coded + 0.055) / 1.055) ** 2.4))
    parts = [b"curv", struct.pack(">II", 0, 1024), curve.astype(">u2").tobytes(), bytes.fromhex(_JFIF + _FRAME)]
    tables = dict(split_tables(STANDARD_TABLES))
    parts += [struct.pack(">HHB", 0xFFC4, 3 + len(tables[name]), name) + tables[name] for name in (0, 16, 1, 17)]
    return b"".join([*parts, bytes.fromhex(_SCAN)])


def pack_headers(data: bytes) -> bytes:
    ways = [varints(ZSTANDARD) + sized(zstd_compress(data))] if len(data) > 2**12 else []
    if len(data) <= LONGEST_DEFLATED:
        packer = zlib.compressobj(9, wbits=-15, memLevel=9, zdict=_dictionary())
        ways.append(varints(DEFLATE) + sized(packer.compress(data) + packer.flush()))
    return min(ways, key=len)


def unpack_headers(way: int, data: bytes) -> bytes:
    if way == ZSTANDARD:
        return zstd_decompress(data)
    try:
        return zlib.decompressobj(-15, _dictionary()).decompress(data, LONGEST_DEFLATED)
    except zlib.error as error:
        raise CorruptError(f"the JPEG's headers are altered: {error}") from error
