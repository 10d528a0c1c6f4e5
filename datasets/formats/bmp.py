"""Uncompressed BMP: palettes, 24 bits, and bit fields of 16 or 32. Rows come top first and channels red first."""

import re
import struct
from collections.abc import Sequence
from dataclasses import replace
from typing import BinaryIO

import numpy as np

from jirei.datasets.fields import file_size, read_at
from jirei.datasets.formats.uncompressed import Image, UncompressedSource
from jirei.datasets.samples.bits import word
from jirei.datasets.samples.raster import Raster, Traits, contiguous
from jirei.datasets.source import Damaged, NotCodable, Source

FILE_HEADER = 14
CORE_HEADER, OS2_HEADER = 12, 64  # sizes of the header that follows, which stand for its version
PLAIN, BIT_FIELDS, ALPHA_BIT_FIELDS = 0, 3, 6
DEFAULT_MASKS = {16: (0x7C00, 0x3E0, 0x1F), 24: (0xFF0000, 0xFF00, 0xFF), 32: (0xFF0000, 0xFF00, 0xFF)}


def _runs(mask: int) -> list[tuple[int, int]]:
    """The lowest bit and the width of each run of ones."""
    return [(run.start(), len(run[0])) for run in re.finditer("1+", f"{mask:b}"[::-1])]


def _fields(masks: Sequence[int], bits: int) -> tuple[tuple[int, int], ...]:
    """Red, green and blue, then the other bits of the pixel: alpha, or unused ones, which are kept all the same."""
    spare = (1 << bits) - 1
    for mask in masks:
        if mask & ~spare:
            raise Damaged("the BMP's colour masks overlap or lie outside the pixel")
        spare ^= mask
    return tuple(run for mask in (*masks, spare) for run in _runs(mask))


def open_source(file: BinaryIO) -> Source:
    offset, header_size = struct.unpack("<II", read_at(file, 10, 8))
    header = read_at(file, FILE_HEADER, header_size).ljust(40, b"\0")
    if header_size == CORE_HEADER:
        width, height, bits, compression, colours = (*struct.unpack_from("<4xHH2xH", header), PLAIN, 0)
    else:
        width, height, bits, compression, colours = struct.unpack_from("<4xii2xHI12xI", header)
    has_masks = compression in (BIT_FIELDS, ALPHA_BIT_FIELDS) and header_size != OS2_HEADER
    if (compression != PLAIN and not has_masks) or bits == 64:
        raise NotCodable("BMP that is run-length coded, otherwise compressed or of 64 bits is not recoded")
    if width <= 0 or not height or bits not in (1, 2, 4, 8, 16, 24, 32) or offset < FILE_HEADER + header_size:
        raise Damaged(f"the BMP header claims {width} × {height} pixels of {bits} bits at offset {offset}")
    traits, height = Traits.BOTTOM_UP if height > 0 else Traits.NONE, abs(height)
    if bits <= 8:
        entry, start = 3 if header_size == CORE_HEADER else 4, FILE_HEADER + header_size
        count = min(colours or 256, 1 << bits, (offset - start) // entry)
        palette = np.frombuffer(read_at(file, start, count * entry), np.uint8).reshape(count, entry)[:, 2::-1]
        image = Image(contiguous((height, width), word(bits), offset, traits, bits=bits, align=4), "yx", palette)
    else:
        masks = struct.unpack("<3I", read_at(file, FILE_HEADER + 40, 12)) if has_masks else DEFAULT_MASKS[bits]
        fields = _fields(masks, bits)
        shape, dtype = (height, width, len(fields)), word(max(size for _, size in fields))
        raster = contiguous(shape, dtype, offset, traits | Traits.INTERLEAVED, bits=bits, align=4, fields=fields)
        image = Image(raster, "yxc")
    return UncompressedSource("bmp", file, [image._replace(raster=_fitted(image.raster, file_size(file)))])


def _fitted(raster: Raster, size: int) -> Raster:
    """Where the last row lacks its padding, each row is a segment of its own, and the padding is no part of it."""
    if not 0 < int(raster.offsets.max()) + raster.height * raster.stride - size <= raster.padding:
        return raster
    offsets = raster.offsets + np.arange(raster.height)[:, None] * raster.stride
    offsets = offsets[:, ::-1] if Traits.BOTTOM_UP in raster.traits else offsets
    return replace(raster, segment=(1, raster.width), offsets=offsets, padding=0)
