"""GIF. The first frame's indices are the array. The later ones are a clip, each alone on the whole screen."""

import struct
from collections.abc import Iterator
from dataclasses import replace
from typing import BinaryIO, NamedTuple

import numpy as np

from jirei.datasets.fields import file_size, read_at
from jirei.datasets.formats.index_cache import cached_index
from jirei.datasets.formats.packed import open_images
from jirei.datasets.formats.uncompressed import Image
from jirei.datasets.formats.unpacked import Packed, plain_offsets
from jirei.datasets.samples.columns import BYTE
from jirei.datasets.samples.raster import contiguous
from jirei.datasets.source import Damaged, Source
from jirei.datasets.streams.chains import BLOCKS, CANVAS, LZW

EXTENSION, IMAGE, CONTROL = 0x21, 0x2C, 0xF9
HAS_PALETTE, INTERLACED = 0x80, 0x40
FEWEST_BYTES = 1 / 64  # for each pixel of the screen, of a later frame that is worth coding


class _Frame(NamedTuple):
    place: tuple[int, int, int, int, int]  # as `Canvas` takes it
    bits: int
    transparent: int
    palette: bytes
    start: int
    stop: int


def _palette(file: BinaryIO, at: int, flags: int) -> bytes:
    return read_at(file, at, 6 << (flags & 7) if flags & HAS_PALETTE else 0)


def _after_blocks(file: BinaryIO, at: int) -> int:
    while size := read_at(file, at, 1)[0]:
        at += 1 + size
    return at + 1


def _frames(file: BinaryIO) -> Iterator[_Frame]:
    shared, size, transparent = _palette(file, 13, read_at(file, 10, 1)[0]), file_size(file), 0
    at = 13 + len(shared)
    while at < size and (kind := read_at(file, at, 1)[0]) in (EXTENSION, IMAGE):
        if kind == EXTENSION:
            transparent = read_at(file, at + 6, 1)[0] if read_at(file, at + 1, 1)[0] == CONTROL else transparent
            at = _after_blocks(file, at + 2)
            continue
        left, top, width, height, flags = struct.unpack("<4HB", read_at(file, at + 1, 9))
        start = at + 11 + len(own := _palette(file, at + 10, flags))
        at, bits = _after_blocks(file, start), read_at(file, start - 1, 1)[0]
        if width and height and 2 <= bits <= 8:
            place = top, left, height, width, int(bool(flags & INTERLACED))
            yield _Frame(place, bits, transparent, own or shared, start, at)


def _stream(frame: _Frame, height: int, width: int) -> Packed:
    canvas = (CANVAS, *frame.place, height, width, frame.transparent)
    return Packed(frame.start, frame.stop - 1, height * width, ((BLOCKS, 1), (LZW, frame.bits), canvas))


def open_source(file: BinaryIO) -> Source:
    if not (frames := cached_index(file, lambda: list(_frames(file)), "gif")):
        raise Damaged("the GIF is cut short, or has no picture")
    width, height = struct.unpack("<HH", read_at(file, 6, 4))
    for top, left, rows, columns, _ in (frame.place for frame in frames):
        height, width = max(height, top + rows), max(width, left + columns)
    first, *later = frames
    later = [frame for frame in later if frame.stop - frame.start >= FEWEST_BYTES * height * width]
    streams = [_stream(frame, height, width) for frame in (first, *later)]
    palette = np.frombuffer(first.palette, BYTE).reshape(-1, 3) if first.palette else None
    images = [Image(contiguous((height, width), BYTE, first.start), "yx", palette, name="")]
    if later:
        offsets = plain_offsets(streams, [frame.start for frame in later])
        raster = replace(contiguous((len(later), height, width), BYTE, 0), offsets=offsets.reshape(-1, 1, 1))
        is_shared = all(frame.palette == first.palette for frame in later)
        images.append(Image(raster, "tyx", palette if is_shared else None, name="frames"))
    return open_images("gif", file, images, streams)
