"""The structure of a QuickTime or MP4 file: which of its numbers move with its frames."""

import struct
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

import numpy as np

from jirei.datasets.fields import file_size, read_at
from jirei.datasets.formats.video.remux import Field, OffsetMap, RemuxJob, constant, span_field
from jirei.datasets.source import NotCodable

_OUTER = (b"ftyp", b"moov", b"mdat", b"moof", b"free", b"skip", b"wide", b"uuid", b"meta")
_DESCRIPTION_FIELDS, _VIDEO_ENTRY_FIELDS = 8, 78  # bytes before the boxes inside these


class Box(NamedTuple):
    name: bytes
    start: int
    body: int
    end: int


def _box(file: BinaryIO, at: int) -> Box:
    file.seek(at)
    short, name, long = struct.unpack(">I4sQ", file.read(16).ljust(16, b"\0"))
    if short == 1:
        return Box(name, at, at + 16, at + long)
    return Box(name, at, at + 8, at + short if short else file_size(file))


def outer_end(file: BinaryIO, at: int) -> int | None:
    """The end of the outermost structure at `at`, if there is one that says."""
    box = _box(file, at)
    return box.end if box.name in _OUTER and box.end >= box.body else None


def _boxes(file: BinaryIO, at: int, end: int) -> Iterator[Box]:
    while at + 8 <= end and (box := _box(file, at)).body <= box.end <= end:
        yield box
        at = box.end


def edits(job: RemuxJob) -> Iterator[Field]:
    for box in _boxes(job.file, 0, file_size(job.file)):
        if box.name == b"moof":
            raise NotCodable("fragmented MP4 files are not recoded")
        if box.name == b"mdat":
            yield _long_header(box)
        elif box.name == b"moov":
            yield _length(box)
            tracks = (track for track in _boxes(job.file, box.body, box.end) if track.name == b"trak")
            for number, track in enumerate(tracks):
                yield from _track_edits(job, track, number == job.stream)


def _track_edits(job: RemuxJob, box: Box, is_coded: bool) -> Iterator[Field]:
    if box.name in (b"trak", b"mdia", b"minf", b"stbl"):
        yield _length(box)
        for child in _boxes(job.file, box.body, box.end):
            yield from _track_edits(job, child, is_coded)
    elif box.name in (b"stco", b"co64"):
        yield _chunk_offsets(job.file, box)
    elif box.name == b"stsz" and is_coded:
        yield _sample_sizes(box, len(job.starts))
    elif box.name == b"stsd" and is_coded:
        yield _length(box)
        for entry in _boxes(job.file, box.body + _DESCRIPTION_FIELDS, box.end):
            yield _length(entry)
            for child in _boxes(job.file, entry.body + _VIDEO_ENTRY_FIELDS, entry.end):
                if job.is_codec_header(old := read_at(job.file, child.body, child.end - child.body)):
                    new = old.replace(job.old_extradata, job.new_extradata)
                    yield constant(child.start, child.end, struct.pack(">I4s", 8 + len(new), child.name) + new)


def _length(box: Box) -> Field:
    return span_field(box.start, box.body, box.start, box.end, lambda size: struct.pack(">I4s", size, box.name))


def _long_header(box: Box) -> Field:
    return span_field(box.start, box.body, box.start, box.end, lambda size: struct.pack(">I4sQ", 1, box.name, size))


def _chunk_offsets(file: BinaryIO, box: Box) -> Field:
    """Always of 64 bits, since the file may grow past 4 GB."""
    data, word = read_at(file, box.body, box.end - box.body), ">u4" if box.name == b"stco" else ">u8"
    offsets = np.frombuffer(data, word, int.from_bytes(data[4:8]), 8).astype(np.int64)
    length = 16 + 8 * len(offsets)

    def content(moves: OffsetMap) -> bytes:
        return struct.pack(">I4sII", length, b"co64", 0, len(offsets)) + bytes(moves.offset(offsets).astype(">u8"))

    return Field(box.start, box.end, length, content)


def _sample_sizes(box: Box, count: int) -> Field:
    length = 20 + 4 * count

    def content(moves: OffsetMap) -> bytes:
        return struct.pack(">I4sIII", length, box.name, 0, 0, count) + moves.packet_sizes.astype(">u4").tobytes()

    return Field(box.start, box.end, length, content)
