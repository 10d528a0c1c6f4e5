"""The structure of an AVI file, OpenDML included: which of its numbers move with its frames."""

import struct
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from jirei.datasets.fields import file_size, read_at
from jirei.datasets.formats.video.remux import Field, OffsetMap, RemuxJob, constant, span_field
from jirei.datasets.source import NotCodable

CHUNK_HEADER = 8
_UNKNOWN_LENGTHS = (0, 0xFFFFFFFF)
_OLD_ENTRY = np.dtype([("name", "S4"), ("flags", "<u4"), ("offset", "<u4"), ("size", "<u4")])
_SUPER_ENTRY = np.dtype([("offset", "<u8"), ("size", "<u4"), ("duration", "<u4")])
_ENTRY = np.dtype([("offset", "<u4"), ("size", "<u4")])
_INDEX_HEADER = struct.Struct("<HBBI4sQ4s")  # words in an entry, subtype, type, entries, chunk name, base, reserved
_LENGTH = struct.Struct("<I")
_NOT_KEY = 1 << 31  # in an entry's size


def outer_end(file: BinaryIO, at: int) -> int | None:
    """The end of the outermost structure at `at`, if there is one that says."""
    file.seek(at)
    name, length = struct.unpack("<4sI", file.read(CHUNK_HEADER).ljust(CHUNK_HEADER, b"\0"))
    return at + CHUNK_HEADER + length if name == b"RIFF" and length not in _UNKNOWN_LENGTHS else None


def edits(job: RemuxJob) -> Iterator[Field]:
    packet_starts = set(job.starts.tolist())
    at, size, movi = 0, file_size(job.file), 0
    header_found = False
    while at + CHUNK_HEADER <= size:
        name, length = struct.unpack("<4sI", read_at(job.file, at, CHUNK_HEADER))
        body, end = at + CHUNK_HEADER, at + CHUNK_HEADER + length
        at = end + length % 2
        if name in (b"RIFF", b"LIST"):
            at = body + 4
            movi = movi or (body if read_at(job.file, body, 4) == b"movi" else 0)
            if length not in _UNKNOWN_LENGTHS:
                yield span_field(body - 4, body, body, end, _LENGTH.pack)
        elif end > size:
            raise NotCodable(f"the AVI chunk at byte {body} runs past the end of the file")
        elif body in packet_starts:
            yield _packet_length(body)
        elif name == b"strf" and not header_found and job.is_codec_header(old := read_at(job.file, body, length)):
            new = job.bitmap_header(old)
            new += bytes(len(new) % 2)
            header_found = True
            yield constant(body - 4, at, _LENGTH.pack(len(new)) + new)
        elif name == b"idx1" and length >= _OLD_ENTRY.itemsize:
            yield _old_index(job.file, body, length, movi)
        elif name == b"indx" or name.startswith(b"ix") or name.endswith(b"ix"):
            yield _index(body, read_at(job.file, body, length))


def _packet_length(body: int) -> Field:
    return Field(body - 4, body, 4, lambda moves: _LENGTH.pack(int(moves.size(body, 0))))


def _offsets(entries: NDArray[Any], base: int) -> NDArray[np.int64]:
    return entries["offset"].astype(np.int64) + base


def _old_index(file: BinaryIO, body: int, length: int, movi: int) -> Field:
    entries = np.frombuffer(read_at(file, body, length), _OLD_ENTRY, length // _OLD_ENTRY.itemsize).copy()
    base = 0 if entries["offset"][0] > movi else movi  # writers count from the file's start or from the list's

    def content(moves: OffsetMap) -> bytes:
        chunks = _offsets(entries, base)
        entries["offset"] = moves.offset(chunks) - moves.offset(base)
        entries["size"] = moves.size(chunks + CHUNK_HEADER, entries["size"])
        return entries.tobytes()

    return Field(body, body + entries.nbytes, entries.nbytes, content)


def _index(body: int, data: bytes) -> Field:
    words, subtype, of_chunks, count, name, base, reserved = _INDEX_HEADER.unpack_from(data)
    entry = _ENTRY if of_chunks else _SUPER_ENTRY
    if 4 * words != entry.itemsize:
        raise NotCodable("the AVI index is of fields, not frames")
    entries = np.frombuffer(data, entry, count, _INDEX_HEADER.size).copy()

    def content(moves: OffsetMap) -> bytes:
        targets = _offsets(entries, base if of_chunks else 0)
        new_base = int(moves.offset(base)) if of_chunks else base
        entries["offset"] = moves.offset(targets) - (new_base if of_chunks else 0)
        if of_chunks:
            entries["size"] = moves.size(targets, entries["size"]) | entries["size"] & _NOT_KEY
        return _INDEX_HEADER.pack(words, subtype, of_chunks, count, name, new_base, reserved) + entries.tobytes()

    length = _INDEX_HEADER.size + entries.nbytes
    return Field(body, body + length, length, content)
