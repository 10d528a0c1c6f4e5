"""A file with the plain bytes of its streams in their places. Nothing is unpacked until it is read."""

import bisect
import zlib
from collections import ChainMap
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jirei.datasets.fields import PIECE, file_size, read_at
from jirei.datasets.formats.index_cache import cached_index
from jirei.datasets.formats.parser_errors import parsing
from jirei.datasets.limits import MAX_STREAM_BYTES, MAX_STREAMS, PastLimit, unpacking
from jirei.datasets.source import Damaged, NotCodable
from jirei.datasets.streams.chains import GZIP, WINDOW_BITS, Chain, Chains, Step
from jirei.datasets.views import View

BLOCK = 2**20  # bytes of a long Deflate stream that are unpacked at a time
MOST_MARKS = 2**10  # places in one such stream from which unpacking can start; each takes 40 kB
HELD = 2**26  # bytes


class Packed(NamedTuple):
    """A stream."""

    start: int
    stop: int
    size: int  # of its plain bytes
    chain: Chain

    @property
    def is_long(self) -> bool:
        return self.size > BLOCK and len(self.chain) == 1 and self.chain[0] in WINDOW_BITS


_NONE = Packed(0, 0, 0, ())


class _Inflation:
    """A place in a Deflate stream."""

    def __init__(self, inflater: Any, at: int) -> None:
        self.inflater, self.at = inflater, at

    def copy(self) -> "_Inflation":
        return _Inflation(self.inflater.copy(), self.at)

    def next_block(self, file: BinaryIO, stop: int) -> bytes:
        parts, room = [], BLOCK
        while room and not self.inflater.eof:
            data = read_at(file, self.at, min(PIECE // 16, stop - self.at))
            try:
                parts.append(self.inflater.decompress(data, room))
            except zlib.error as error:
                raise Damaged(f"its Deflate data is malformed: {error}") from None
            if not (data or parts[-1] or self.inflater.eof):
                raise Damaged("its Deflate data is cut short")
            unread = self.inflater.unused_data if self.inflater.eof else self.inflater.unconsumed_tail
            self.at += len(data) - len(unread)
            room -= len(parts[-1])
        return b"".join(parts)


def first_block(file: BinaryIO, start: int, step: Step) -> bytes:
    return _Inflation(zlib.decompressobj(WINDOW_BITS[step]), start).next_block(file, file_size(file))


def deflate_streams(file: BinaryIO, start: int, step: Step) -> list[Packed]:
    """The stream that starts here, and the members of gzip that follow it. Only unpacking them tells their lengths."""
    end = file_size(file)

    def measured(at: int) -> Iterator[Packed]:
        with unpacking(end) as allowance:
            room = replace(allowance)
        while at == start or (step == GZIP and read_at(file, at, min(3, end - at)) == b"\x1f\x8b\x08"):
            place, size = _Inflation(zlib.decompressobj(WINDOW_BITS[step]), at), 0
            while block := place.next_block(file, end):
                room.take(len(block))
                size += len(block)
            room.take(2**10)  # so that empty ones end too
            yield Packed(at, place.at, size, (step,))
            at = place.at

    return cached_index(file, lambda: list(measured(start)), "streams")


def plain_offsets(streams: Sequence[Packed], offsets: ArrayLike) -> NDArray[np.int64]:
    """Where these bytes of a file lie once it is unpacked. A stream's start gives that of its plain bytes."""
    starts, stops, sizes = np.array(sorted(stream[:3] for stream in streams), np.int64).reshape(-1, 3).T
    growth = np.r_[0, np.cumsum(sizes - (stops - starts))]
    return np.asarray(offsets + growth[np.searchsorted(starts, offsets)])


class Unpacked(View):
    def __init__(self, parent: BinaryIO, streams: Sequence[Packed]) -> None:
        self.streams, self._chains = sorted(streams), Chains()
        self._starts, size, grown, end = list[int](), file_size(parent), 0, 0
        if len(streams) > MAX_STREAMS:
            raise PastLimit(f"it has more compressed chunks than the limit of {MAX_STREAMS:,}")
        for stream in self.streams:
            if stream.start < end:
                raise PastLimit("its compressed parts overlap")
            if (end := stream.stop) > size:
                raise Damaged(f"the file is cut short: its data ends at byte {end:,} and it has {size:,}")
            if max(stream.size, end - stream.start) > MAX_STREAM_BYTES and not stream.is_long:
                raise NotCodable(f"a chunk of it has {stream.size:,} bytes, past the limit of {MAX_STREAM_BYTES:,}")
            self._starts.append(stream.start + grown)
            grown += stream.size - (end - stream.start)
        with unpacking(size) as allowance:
            allowance.take(max(grown, 0))
        super().__init__(parent, "unpacked", size + grown)
        self._marks: dict[tuple[int, int], _Inflation] = cached_index(parent, dict, "marks")  # by stream and block
        self._latest: dict[tuple[int, int], _Inflation] = {}
        self._held: dict[tuple[int, int], bytes] = {}  # the least recently used first
        self._held_size = 0

    def _inflate(self, number: int, wanted: int) -> bytes:
        stream, known = self.streams[number], ChainMap(self._latest, self._marks)
        block = next((block for block in range(wanted, 0, -1) if (number, block) in known), 0)
        fresh = _Inflation(zlib.decompressobj(WINDOW_BITS[stream.chain[0]]), stream.start)
        place, apart = known.get((number, block), fresh).copy(), 4 + stream.size // BLOCK // MOST_MARKS
        while True:
            data, block = place.next_block(self.parent, stream.stop), block + 1
            if block % apart == 0:
                self._marks[number, block] = place.copy()
            if block > wanted:
                self._latest = {(number, block): place}
                return data

    def _block(self, number: int, block: int) -> bytes:
        if (data := self._held.pop((number, block), None)) is None:
            start, stop, size, chain = stream = self.streams[number]
            if stream.is_long:
                data, size = self._inflate(number, block), min(BLOCK, size - block * BLOCK)
            else:
                stored = read_at(self.parent, start, stop - start)
                with parsing("compressed"):
                    data = self._chains.expand(chain, stored, size)
            if len(data) != size:
                raise Damaged(f"the data at byte {start:,} does not unpack to the {stream.size:,} bytes that it should")
            self._held_size += size
            while self._held and self._held_size > HELD:
                self._held_size -= len(self._held.pop(next(iter(self._held))))
        self._held[number, block] = data
        return data

    def fetch(self, start: int, stop: int) -> bytes:
        number = bisect.bisect(self._starts, start) - 1
        stream, inside = (self.streams[number], start - self._starts[number]) if number >= 0 else (_NONE, start)
        if inside < stream.size:
            block, at = divmod(inside, BLOCK) if stream.is_long else (0, inside)
            return self._block(number, block)[at : at + stop - start]
        end = min([stop, *self._starts[number + 1 : number + 2]])
        return read_at(self.parent, stream.stop + inside - stream.size, end - start)
