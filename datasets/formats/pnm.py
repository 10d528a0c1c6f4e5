"""The binary Netpbm formats: PBM, PGM, PPM, PAM and PFM. A file may hold several images, one after another."""

import itertools
import re
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np

from jirei.datasets.fields import file_size
from jirei.datasets.formats.uncompressed import Image, UncompressedSource, check_inside
from jirei.datasets.samples.raster import Raster, Traits, contiguous
from jirei.datasets.source import Damaged, NotCodable, Source

HEADER_LIMITS = (2**9, 2**20)  # bytes in which a header is sought: few at first, since comments are rarely long
GAP = rb"(?:\s|#[^\r\n]*[\r\n])++"
NUMBER = GAP + rb"(\d{1,20})"
END = rb"(?:#[^\r\n]*)?\s"
HEADERS = (
    re.compile(rb"P(4)" + 2 * NUMBER + END),
    re.compile(rb"P([56])" + 3 * NUMBER + END),
    re.compile(rb"P([Ff])" + 2 * NUMBER + GAP + rb"([-+.\deE]+)\s"),
    re.compile(rb"P(7)(\s.*?\n)ENDHDR[ \t\r]*\n", re.DOTALL),
)


def _header(file: BinaryIO, offset: int) -> re.Match[bytes] | None:
    for limit in HEADER_LIMITS:
        file.seek(offset)
        head = file.read(limit)
        for pattern in HEADERS:
            if found := pattern.match(head):
                return found
    return None


def _pam_field(lines: bytes, name: str) -> int:
    found = re.search(rb"^\s*%b\s+(\d{1,20})" % name.encode(), lines, re.MULTILINE)
    if not found:
        raise Damaged(f"the PAM header has no {name}")
    return int(found[1])


def _raster(header: re.Match[bytes], offset: int) -> Raster:
    kind, *values = header.groups()
    traits, bits = Traits.BIG_ENDIAN, None
    if kind == b"7":
        width, height, channels, top = (_pam_field(values[0], name) for name in ("WIDTH", "HEIGHT", "DEPTH", "MAXVAL"))
    else:
        width, height, channels = int(values[0]), int(values[1]), 3 if kind in b"6F" else 1
        top = int(values[2]) if kind in b"56" else 1
    if not 0 < top < 65536:
        raise Damaged(f"the largest sample value must be from 1 to 65535, not {top}")
    dtype: np.dtype[Any] = np.dtype("u1" if top < 256 else "u2")
    if kind == b"4":
        bits = 1
    elif kind in b"Ff":
        dtype, traits = np.dtype("f4"), Traits.BOTTOM_UP | (Traits.NONE if values[2].startswith(b"-") else traits)
    if channels == 1:
        return contiguous((height, width), dtype, offset, traits, bits=bits)
    return contiguous((height, width, channels), dtype, offset, traits | Traits.INTERLEAVED)


def _stack(frames: list[Raster]) -> Image:
    first = frames[0]
    axes = "yxc"[: len(first.shape)]
    if len(frames) == 1:
        return Image(first, axes)
    offsets = np.concatenate([frame.offsets for frame in frames])
    return Image(replace(first, shape=(len(frames), *first.shape), offsets=offsets), "t" + axes)


def open_source(file: BinaryIO) -> Source:
    if file.read(2) in (b"P1", b"P2", b"P3"):
        raise NotCodable("PNM written as text is not recoded")
    size, offset, frames = file_size(file), 0, []
    while offset < size and (header := _header(file, offset)):
        frame = _raster(header, offset + header.end())
        check_inside(frame, size)
        frames.append(frame)
        offset += header.end() + frame.height * frame.stride
    if not frames:
        raise Damaged("the PNM header is incomplete or malformed")
    runs = itertools.groupby(frames, lambda frame: (frame.shape, frame.bits, frame.traits))
    return UncompressedSource("pnm", file, [_stack(list(run)) for _, run in runs])
