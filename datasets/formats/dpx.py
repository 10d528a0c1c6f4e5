"""DPX, the frames of film scanners: the first image element, of 8 to 16 bits in any packing, as it is stored."""

import struct
from dataclasses import replace
from typing import BinaryIO

import numpy as np

from jirei.datasets.fields import file_size, read_at
from jirei.datasets.formats.packed import open_images
from jirei.datasets.formats.uncompressed import Image
from jirei.datasets.formats.unpacked import Packed
from jirei.datasets.limits import check_size
from jirei.datasets.samples.raster import Traits, contiguous, picture_shape
from jirei.datasets.source import Damaged, NotCodable, Source
from jirei.datasets.streams.chains import WORDS

CHANNELS = {50: 3, 51: 4, 52: 4, 100: 2, 101: 3, 102: 3, 103: 4} | {148 + count: count for count in range(2, 9)}
UNDEFINED = 2**32 - 1
BAND = 2**20  # samples in a stream
_HEADER = "4xI8xI752xII20xBxxBHHII"


def _words(bits: int, packing: int, channels: int) -> tuple[int, ...]:
    """The bits of a word, and where its samples lie. Packing 1 leaves the spare bits low, and 2 high."""
    if not packing:
        return bits, 0
    if bits == 12:
        return 16, 4 * (packing == 1)
    shifts = [shift + 2 * (packing == 1) for shift in (20, 10, 0)]
    return 32, *(shifts if channels > 1 else shifts[::-1])


def open_source(file: BinaryIO) -> Source:
    head, size = read_at(file, 0, struct.calcsize(">" + _HEADER)), file_size(file)
    is_big = head.startswith(b"SDPX")
    fields = struct.unpack("<>"[is_big] + _HEADER, head)
    start, declared, width, height, kind, bits, packing, encoding, _, padding = fields
    if bits not in (8, 10, 12, 16, 32, 64) or packing > 2 or encoding not in (0, 0xFFFF):
        raise NotCodable(f"DPX of {bits} bits in packing {packing} and encoding {encoding} is not recoded")
    channels, padding = CHANNELS.get(kind, 1), padding * (padding != UNDEFINED)
    shape, axes = picture_shape(height, width, channels)
    check_size(shape)
    word, *shifts = (bits, 0) if bits % 8 == 0 else _words(bits, packing, channels)

    def length(samples: int) -> int:
        return -(-samples // len(shifts) * word // 8)

    samples, traits = width * channels, Traits(Traits.INTERLEAVED * (channels > 1))
    stride = length(samples) + -length(samples) % 4 + padding
    is_unbroken = start + height * stride > size  # some writers do not start each row at a word
    if not samples * height or (is_unbroken and size < max(start + length(samples * height), declared % UNDEFINED)):
        raise Damaged(f"the DPX frame is cut short: {width:,} × {height:,} pixels do not fit its {size:,} bytes")
    if bits % 8 == 0:
        dtype = np.dtype(f"{'f' if bits > 16 else 'u'}{bits // 8}")
        raster = contiguous(shape, dtype, start, traits | Traits(Traits.BIG_ENDIAN * is_big))
        gap = 0 if is_unbroken else stride - length(samples)
        return open_images("dpx", file, [Image(replace(raster, padding=gap), axes)])
    swapped, rows, streams, at = (2 if word == 16 else 4) if is_big else 1, 48 * (BAND // 48 // samples + 1), [], start
    for top in range(0, height, rows):
        count = min(rows, height - top)
        row, stored = (samples, stride), count * stride
        if is_unbroken:  # the whole band is one row
            stored = length(count * samples) + -length(count * samples) % swapped
            row = count * samples, stored
        streams.append(Packed(at, at + stored, 2 * count * samples, ((WORDS, bits, *row, swapped, word, *shifts),)))
        at += stored
    return open_images("dpx", file, [Image(contiguous(shape, np.dtype(np.uint16), start, traits), axes)], streams)
