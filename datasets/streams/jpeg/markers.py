"""Walking a JPEG's segments. It finds the same frame whether or not the scans' coded bytes are there."""

import re
import struct
from collections.abc import Iterator
from typing import NamedTuple

from jirei.datasets.source import Damaged, NotCodable
from jirei.datasets.streams.jpeg.huffman import EMPTY_TABLE, STANDARD_TABLES, split_tables

SIGNATURE = b"\xff\xd8\xff"
DHT, SOI, EOI, SOS, DQT, DNL, DRI = 0xC4, *range(0xD8, 0xDE)
HUFFMAN_FRAMES, PROGRESSIVE = (0xC0, 0xC1, 0xC2), 0xC2
OTHER_FRAMES = {0xC3: "lossless JPEG", 0xF7: "JPEG-LS"} | dict.fromkeys((0xC9, 0xCA, 0xCB), "arithmetic-coded JPEG")
OTHER_FRAMES |= dict.fromkeys((0xC5, 0xC6, 0xC7, 0xCD, 0xCE, 0xCF, 0xDE), "hierarchical JPEG")
MOST_BLOCKS = 2**25  # in one picture: 715 megapixels of colour that is not subsampled
MOST_SCANS, MOST_SEGMENTS = 256, 2**16
CUT_SHORT = "the JPEG is cut short: it has no end marker"
_MARKER = re.compile(rb"\xff[^\x00\x01\xd0-\xd7\xff]")


class Component(NamedTuple):
    rows: int  # of its blocks in an MCU, the unit in which scans interleave
    columns: int
    steps: tuple[int, ...]  # the quantiser's, in zigzag order


class Scan(NamedTuple):
    components: tuple[int, ...]
    tables: tuple[bytes, ...]  # for each component, the Huffman tables for DC and AC
    first: int  # frequency
    last: int
    is_refining: bool
    shift: int  # low bits that it leaves for later scans
    interval: int  # MCUs between restart markers
    start: int  # of its coded bytes
    stop: int  # where the next segment starts


class Frame(NamedTuple):
    height: int
    width: int
    is_progressive: bool
    components: tuple[Component, ...]
    scans: tuple[Scan, ...]
    end: int  # after its last marker

    def grid(self, component: Component = Component(1, 1, ())) -> tuple[int, int]:  # noqa: B008
        """The rows and columns of a component's blocks that hold pixels; by default, those of MCUs."""
        rows, columns = (8 * max(sides) for sides in list(zip(*self.components, strict=True))[:2])
        return -(-self.height * component.rows // rows), -(-self.width * component.columns // columns)

    def shapes(self, rows: int) -> list[tuple[int, int]]:
        """Each component's blocks in so many rows of MCUs."""
        return [(rows * each.rows, self.grid()[1] * each.columns) for each in self.components]


def segments(data: bytes, at: int) -> Iterator[tuple[int, bytes, int, int]]:
    """From a start marker on: each marker, its content, where that ends, and where the next marker is."""
    found = _MARKER.search(data, at + 2)
    for _ in range(MOST_SEGMENTS):
        if not found:
            raise Damaged(CUT_SHORT)
        marker, at = found[0][1], found.end()
        if marker in (SOI, EOI):
            yield marker, b"", at, at
            return
        end = at + max(int.from_bytes(data[at : at + 2]), 2)
        found = _MARKER.search(data, end)
        yield marker, data[at + 2 : end], end, found.start() if found else len(data)
    raise NotCodable(f"the JPEG has more than {MOST_SEGMENTS:,} segments")


class _Walk:
    def __init__(self) -> None:
        self.huffman, self.steps = dict(split_tables(STANDARD_TABLES)), dict[int, tuple[int, ...]]()
        self.height = self.width = self.interval = 0
        self.is_progressive = False
        self.members: list[tuple[int, ...]] = []  # each component's id, sampling and quantiser
        self.used_steps: dict[int, tuple[int, ...]] = {}
        self.scans: list[Scan] = []

    def take(self, marker: int, content: bytes, end: int, stop: int) -> None:
        if marker in OTHER_FRAMES:
            raise NotCodable(f"{OTHER_FRAMES[marker]} is not recoded")
        if marker == DHT:
            self.huffman.update(split_tables(content))
        elif marker == DQT:
            while len(content) > (size := 128 if content[:1] > b"\x0f" else 64):
                self.steps[content[0] & 15] = struct.unpack_from(">64H" if size > 64 else "64B", content, 1)
                content = content[1 + size :]
        elif marker == DRI:
            self.interval = int.from_bytes(content[:2])
        elif marker == DNL:
            self.height = self.height or int.from_bytes(content[:2])
        elif marker in HUFFMAN_FRAMES:
            self._frame(marker, content)
        elif marker == SOS:
            self._scan(content, end, stop)

    def _frame(self, marker: int, content: bytes) -> None:
        if self.members or len(content) < 9 or len(content) != 6 + 3 * content[5]:
            raise Damaged("the JPEG's frame header is malformed")
        if content[5] > 4:
            raise NotCodable(f"a JPEG of {content[5]} components is not recoded")
        self.height, self.width = struct.unpack_from(">HH", content, 1)
        self.members, self.is_progressive = list(struct.iter_unpack("3B", content[6:])), marker == PROGRESSIVE

    def _scan(self, content: bytes, start: int, stop: int) -> None:
        if len(content) < 6 or len(content) != 4 + 2 * content[0]:
            raise Damaged("a scan header of the JPEG is malformed or cut short")
        first, last, bits = content[-3:] if self.is_progressive else (0, 63, 0)
        chosen, tables = list[int](), list[bytes]()
        for name, choice in struct.iter_unpack("2B", content[1:-3]):
            matches = [at for at, member in enumerate(self.members) if member[0] == name and at not in chosen]
            if not matches:
                raise Damaged("a scan of the JPEG names a component that its frame lacks")
            chosen.append(matches[0])
            self.used_steps.setdefault(matches[0], self.steps.get(self.members[matches[0]][2], (1,) * 64))
            tables.append(self.huffman.get(choice >> 4, EMPTY_TABLE) if first == 0 and bits < 16 else EMPTY_TABLE)
            tables.append(self.huffman.get(16 | choice & 15, EMPTY_TABLE) if last else EMPTY_TABLE)
        if self.is_progressive and not (last == first == 0 or (0 < first <= last < 64 and len(chosen) == 1)):
            raise Damaged("a scan of the progressive JPEG has an impossible band")
        if len(self.scans) == MOST_SCANS:
            raise NotCodable(f"the JPEG has more than {MOST_SCANS} scans")
        self.scans.append(
            Scan(tuple(chosen), tuple(tables), first, last, bits > 15, bits & 15, self.interval, start, stop)
        )

    def frame(self, end: int) -> Frame:
        samplings = [divmod(member[1] if len(self.members) > 1 else 0x11, 16) for member in self.members]
        if not self.scans:
            raise NotCodable("the JPEG holds no picture")
        if not self.height or not self.width or not all(1 <= side <= 4 for sides in samplings for side in sides):
            raise Damaged("the JPEG's frame header claims an impossible size or sampling")
        components = (Component(v, h, self.used_steps.get(at, (1,) * 64)) for at, (h, v) in enumerate(samplings))
        return Frame(self.height, self.width, self.is_progressive, tuple(components), tuple(self.scans), end)


def read_frame(data: bytes, start: int = 0, tables: bytes = b"") -> Frame:
    """The JPEG at `start`. `tables` is one without a picture, which defines tables for it, as TIFF has."""
    walk, end = _Walk(), start
    for segment in segments(tables, 0) if tables else ():
        if segment[0] in (DHT, DQT):
            walk.take(*segment)
    for marker, content, end, stop in segments(data, start):
        if marker in OTHER_FRAMES and data.find(b"\xff\xd9", end) < 0:
            raise Damaged(CUT_SHORT)
        walk.take(marker, content, end, stop)
    return walk.frame(end)


def count_blocks(frame: Frame, rows: int) -> int:
    return sum(height * width for height, width in frame.shapes(rows))


def check_size(frame: Frame) -> None:
    """Raise unless the scans are long enough for the blocks that the header claims, at a bit for each luma block."""
    blocks, size = count_blocks(frame, frame.grid()[0]), sum(scan.stop - scan.start for scan in frame.scans)
    if frame.grid()[0] * frame.grid()[1] > 8 * size:
        raise Damaged(f"the JPEG claims {frame.width:,} × {frame.height:,} pixels, too many for its {size:,} bytes")
    if blocks > MOST_BLOCKS:
        raise NotCodable(f"the JPEG has {64 * blocks:,} samples, past the limit of {64 * MOST_BLOCKS:,}")
