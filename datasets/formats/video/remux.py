"""Fitting packets of new sizes into a container, changing nothing else but the lengths and offsets that they move."""

import heapq
import itertools
import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jirei.datasets.fields import file_size, read_pieces


@dataclass(frozen=True)
class RemuxJob:
    """A container, and what is to change in it."""

    file: BinaryIO  # never read where the video packets are
    stream: int
    starts: NDArray[np.int64]  # of the video packets
    sizes: NDArray[np.int64]
    old_extradata: bytes
    new_extradata: bytes

    def is_codec_header(self, body: bytes) -> bool:
        """Whether this holds extradata that must change. The first that does is the coded stream's."""
        return self.old_extradata != self.new_extradata and self.old_extradata in body

    def bitmap_header(self, body: bytes) -> bytes:
        """A BITMAPINFOHEADER, which is its length, 36 bytes and the extradata, with the new extradata."""
        return (40 + len(self.new_extradata)).to_bytes(4, "little") + body[4:40] + self.new_extradata


@dataclass(frozen=True)
class OffsetMap:
    """Where things lie in the new file, by their offsets in the old one."""

    ends: NDArray[np.int64]  # of the stretches that were replaced
    growth: NDArray[np.int64]  # entry i is that of the first i stretches together
    packet_starts: NDArray[np.int64]
    packet_sizes: NDArray[np.int64]  # the new ones

    def offset(self, old: Any) -> Any:
        return old + self.growth[np.searchsorted(self.ends, old, "right")]

    def span(self, first: int, last: int) -> int:
        return int(self.offset(last) - self.offset(first))

    def size(self, starts: ArrayLike, otherwise: ArrayLike) -> Any:
        """The new size of each video packet among these."""
        numbers = np.searchsorted(self.packet_starts, starts).clip(max=len(self.packet_starts) - 1)
        return np.where(self.packet_starts[numbers] == starts, self.packet_sizes[numbers], otherwise)


@dataclass(frozen=True)
class Field:
    """A stretch of the old file that becomes `length` bytes, which are known once every packet is written."""

    start: int
    end: int
    length: int
    content: Callable[[OffsetMap], bytes]


def constant(start: int, end: int, content: bytes) -> Field:
    return Field(start, end, len(content), lambda _: content)


def span_field(start: int, end: int, first: int, last: int, spell: Callable[[int], bytes]) -> Field:
    """A stretch that states the distance from `first` to `last`. `spell` must give bytes of one length."""
    return Field(start, end, len(spell(0)), lambda moves: spell(moves.span(first, last)))


@dataclass(frozen=True)
class Checksum:
    """A little-endian CRC-32 at `start` of all that follows it up to `end`."""

    start: int
    end: int


def remux(
    job: RemuxJob, edits: Iterable[Field | Checksum], packets: Iterator[bytes], out: BinaryIO, padded: bool
) -> None:
    """Write the container to `out`, which must be readable too. `padded` packets take an even number of bytes."""
    edits = sorted(edits, key=lambda edit: edit.start)
    fields = [edit for edit in edits if isinstance(edit, Field)]
    holes = zip(job.starts.tolist(), (job.starts + job.sizes + job.sizes % 2 * padded).tolist(), itertools.repeat(None))
    stretches = heapq.merge(holes, ((field.start, field.end, field.length) for field in fields), key=lambda row: row[0])
    ends, growth, sizes = [0], [0, 0], []
    for start, end, length in stretches:
        if start < ends[-1]:
            raise ValueError(f"its structures overlap at byte {start}")
        out.writelines(read_pieces(job.file, ends[-1], start))
        if length is None:
            packet = next(packets)
            sizes.append(len(packet))
            out.write(packet + bytes(len(packet) % 2 * padded))
        else:
            out.write(bytes(length))
        ends.append(end)
        growth.append(out.tell() - end)
    out.writelines(read_pieces(job.file, ends[-1], file_size(job.file)))
    moves = OffsetMap(np.array(ends), np.array(growth), job.starts, np.array(sizes))
    for field in fields:
        out.seek(moves.offset(field.start))
        out.write(field.content(moves))
    for checksum in reversed([edit for edit in edits if isinstance(edit, Checksum)]):  # inner ones first
        at, crc = int(moves.offset(checksum.start)), 0
        for piece in read_pieces(out, at + 4, int(moves.offset(checksum.end))):
            crc = zlib.crc32(piece, crc)
        out.seek(at)
        out.write(crc.to_bytes(4, "little"))
