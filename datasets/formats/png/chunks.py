"""A PNG's chunks, with the runs of image data left in the file."""

import struct
import zlib
from dataclasses import dataclass, field
from typing import BinaryIO

from jirei.datasets.fields import file_size, read_at
from jirei.datasets.limits import check_recipe
from jirei.datasets.source import Damaged

SIGNATURE = b"\x89PNG\r\n\x1a\n"
LEAD = {b"IDAT": 0, b"fdAT": 4}  # bytes before a chunk's data: its number in an animation
NO_END = bytes(4)  # as the last chunk's name: the file has no IEND


@dataclass
class ImageData:
    """A run of chunks that hold one picture."""

    kind: bytes
    start: int
    sizes: list[int] = field(default_factory=list)  # of their data


Chunk = tuple[bytes, bytes | ImageData]


def chunk(kind: bytes, data: bytes) -> bytes:
    return b"".join([struct.pack(">I", len(data)), kind, data, struct.pack(">I", zlib.crc32(data, zlib.crc32(kind)))])


def read_chunks(file: BinaryIO) -> tuple[list[Chunk], bytes]:
    """Every chunk, and what follows the last. A run of fdAT chunks counts up from the fcTL chunk before it."""
    size, chunks = file_size(file), list[Chunk]()
    if read_at(file, 0, 8) != SIGNATURE:
        raise Damaged("the PNG's signature is altered, as by a transfer in text mode")
    at, kind, kept, number, seen = 8, b"", 0, -1, set[bytes]()
    while kind != b"IEND":
        length, kind = struct.unpack(">I4s", read_at(file, at, 8)) if at + 8 <= size else (0, b"")
        if not kind.isalpha() or at + length + 12 > size:
            if b"IDAT" not in seen or b"acTL" in seen or kind == b"IDAT":
                raise Damaged(_fault(kind, at, size))
            chunks.append((NO_END, b""))
            break
        last, run = chunks[-1] if chunks else (b"", b"")
        is_next = kind == b"fdAT" and length >= 4 and int.from_bytes(read_at(file, at + 8, 4)) == number
        if not (kind == last and isinstance(run, ImageData) and (is_next or kind == b"IDAT")):
            starts = (kind == b"IDAT" and kind not in seen) or (is_next and last == b"fcTL")
            chunks.append((kind, run := ImageData(kind, at) if starts else b""))
        if isinstance(run, ImageData):
            run.sizes.append(length - LEAD[kind])
            number += is_next
        else:
            check_recipe(kept := kept + length + 12)
            chunks[-1] = kind, (data := checked_data(read_at(file, at, length + 12)))
            number = int.from_bytes(data[:4]) + 1 if kind == b"fcTL" else number
        seen.add(kind)
        at += length + 12
    check_recipe(kept + size - at)
    return chunks, read_at(file, at, size - at)


def _fault(kind: bytes, at: int, size: int) -> str:
    if at + 12 > size:
        return "the PNG is cut short: it has no end chunk"
    if kind.isalpha():
        return f"the PNG is cut short in its {kind.decode()} chunk"
    return f"the PNG has no valid chunk at offset {at:,}"


def checked_data(stored: bytes) -> bytes:
    if chunk(stored[4:8], stored[8:-4]) != stored:
        raise Damaged(f"the checksum of the PNG's {stored[4:8].decode()} chunk does not match")
    return stored[8:-4]


def as_plain_chunks(file: BinaryIO, run: ImageData) -> list[Chunk]:
    at, chunks = run.start, list[Chunk]()
    for size in run.sizes:
        check_recipe(at + size - run.start)
        chunks.append((run.kind, checked_data(stored := read_at(file, at, size + LEAD[run.kind] + 12))))
        at += len(stored)
    return chunks
