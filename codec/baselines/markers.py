"""The marker segments that JPEG and JPEG-LS files share."""

import re
import struct
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from jirei.codec.container.varints import Reader
from jirei.codec.contender import CannotTake
from jirei.codec.errors import CorruptError

START, END = b"\xff\xd8", b"\xff\xd9"
SCAN, RESTART_INTERVAL = 0xDA, 0xDD
LONGEST_SIDE = 0xFFFF
NEXT_MARKER = re.compile(rb"\xff[\x80-\xff]")


class Component(NamedTuple):
    number: int
    across: int = 1  # sampling factors
    down: int = 1
    table: int = 0  # of quantisation steps


class Frame(NamedTuple):
    bits: int
    height: int
    width: int
    components: Sequence[Component]

    @classmethod
    def read(cls, body: Reader) -> "Frame":
        bits, height, width, count = struct.unpack(">BHHB", body.take(6))
        rows = [body.take(3) for _ in range(count)]
        components = [Component(number, *divmod(factors, 16), table) for number, factors, table in rows]
        if not (height and width and count and all(each.across and each.down for each in components)):
            raise CorruptError("the frame header describes an empty image")
        return cls(bits, height, width, components)

    def to_bytes(self) -> bytes:
        if max(self.height, self.width) > LONGEST_SIDE:
            raise CannotTake(f"no side over {LONGEST_SIDE:,}")
        rows = b"".join(bytes([each.number, 16 * each.across + each.down, each.table]) for each in self.components)
        return struct.pack(">BHHB", self.bits, self.height, self.width, len(self.components)) + rows


def segment(marker: int, body: bytes) -> bytes:
    return struct.pack(">BBH", 0xFF, marker, len(body) + 2) + body


def scan_header(tables: Iterable[tuple[int, int]], ending: Sequence[int]) -> bytes:
    """Each component's number and table selector, then the three bytes that end the header."""
    rows = [bytes(row) for row in tables]
    return segment(SCAN, bytes([len(rows)]) + b"".join(rows) + bytes(ending))


def segments(data: bytes) -> Iterator[tuple[int, Reader, bytes]]:
    """Each segment's marker and body, and for a scan the coded bytes that follow."""
    reader = Reader(data)
    if reader.take(2) != START:
        raise CorruptError("the data does not start as a JPEG file does")
    while (marker := reader.take(2)) != END:
        length = int.from_bytes(reader.take(2)) - 2
        if marker[0] != 0xFF or length < 0:
            raise CorruptError("a marker segment is damaged")
        body, at = Reader(reader.take(length)), len(data) - reader.left
        found = NEXT_MARKER.search(data, at) if marker[1] == SCAN else None
        yield marker[1], body, reader.take(found.start() - at if found else 0)
