"""The directories of a TIFF or BigTIFF file, with the place of every entry and value."""

import struct
from dataclasses import dataclass
from typing import BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jirei.datasets.fields import file_size, read_at
from jirei.datasets.limits import MAX_RECIPE, MAX_SEGMENTS
from jirei.datasets.samples.bits import Order
from jirei.datasets.source import Damaged, NotCodable

LONG, RATIONAL, LONG8 = 4, 5, 16
TYPE_SIZES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 8, 6: 1, 7: 1, 8: 2, 9: 4, 10: 8, 11: 4, 12: 8, 13: 4, 16: 8, 17: 8, 18: 8}
INTEGER_TYPES = (1, 3, 4, 6, 8, 9, 13, 16, 17, 18)
DESCRIPTION, SUB_IFDS, NDPI = 270, 330, 65420
METADATA_IFDS = (400, 34665, 34853, 40965)  # global parameters, EXIF, GPS, interoperability
LAYOUT_TAGS = (258, 273, 279, 320, 324, 325, 330, 339)  # without which samples are missing or mean something else
MAX_ENTRIES = 2**16


@dataclass(frozen=True)
class Variant:
    order: Order
    big: bool

    @property
    def pointer(self) -> int:
        """Bytes in an offset, and in the value that an entry can hold itself."""
        return 8 if self.big else 4

    @property
    def entry(self) -> struct.Struct:
        return struct.Struct(self.order + ("HHQQ" if self.big else "HHII"))

    def number(self, data: bytes) -> int:
        return int.from_bytes(data, "big" if self.order == ">" else "little")


class Tag(NamedTuple):
    entry: int  # where the entry lies
    type: int
    length: int  # in values
    start: int  # where the values lie, which may be inside the entry

    @property
    def end(self) -> int:
        return self.start + self.length * TYPE_SIZES[self.type]


class Directory:
    def __init__(self, tiff: "Structure", offset: int) -> None:
        self._tiff, self.offset = tiff, offset
        variant = tiff.variant
        entry, pointer, head = variant.entry, variant.pointer, 8 if variant.big else 2
        if offset < 8 or offset + head > tiff.size:
            raise Damaged(f"the TIFF is cut short or corrupt: it has no directory at offset {offset:,}")
        count = variant.number(read_at(tiff.file, offset, head))
        if count > MAX_ENTRIES:
            raise Damaged(f"a TIFF directory claims {count:,} tags")
        self._data = read_at(tiff.file, offset, head + count * entry.size + pointer)
        self.next = variant.number(self._data[-pointer:])
        self.extents = [(offset, offset + len(self._data))]
        self.tags: dict[int, Tag] = {}
        self.repeated: set[int] = set()
        for number, (code, kind, length, value) in enumerate(entry.iter_unpack(self._data[head:-pointer])):
            if kind not in TYPE_SIZES:
                continue
            at, size = offset + head + number * entry.size, length * TYPE_SIZES[kind]
            if size <= pointer:
                value = at + entry.size - pointer
            elif value + size > tiff.size:
                if code not in LAYOUT_TAGS:
                    continue  # as other readers do: the samples are all there
                raise Damaged(f"the TIFF is cut short or corrupt: the value of tag {code} lies past its end")
            else:
                self.extents.append((value, value + size))
            if code in self.tags:
                self.repeated.add(code)
            else:
                self.tags[code] = Tag(at, kind, length, value)

    def raw(self, code: int) -> bytes:
        """A tag's value as it lies in the file; empty if there is no such tag."""
        tag = self.tags.get(code)
        if tag is None:
            return b""
        if tag.start - self.offset >= 0 and tag.end - self.offset <= len(self._data):
            return self._data[tag.start - self.offset : tag.end - self.offset]
        if tag.end - tag.start > MAX_RECIPE:
            raise NotCodable(f"the TIFF's tag {code} is longer than the limit of {MAX_RECIPE:,} bytes")
        return read_at(self._tiff.file, tag.start, tag.end - tag.start)

    def integers(self, code: int) -> NDArray[np.int64]:
        if code not in self.tags:
            return np.empty(0, np.int64)
        kind = self.tags[code].type
        if kind not in INTEGER_TYPES:
            raise Damaged(f"the TIFF's tag {code} does not hold integers")
        values = np.frombuffer(self.raw(code), f"{self._tiff.variant.order}u{TYPE_SIZES[kind]}")
        if values.itemsize == 8 and values.max(initial=0) >> 60:
            raise Damaged(f"the TIFF's tag {code} is out of range")
        return values.astype(np.int64)

    def reals(self, code: int) -> list[float]:
        """A tag of fractions or floating-point numbers; none of any other."""
        kind, order = self.tags[code].type if code in self.tags else 0, self._tiff.variant.order
        if kind == RATIONAL:
            return [top / bottom if bottom else 0.0 for top, bottom in struct.iter_unpack(f"{order}II", self.raw(code))]
        return np.frombuffer(self.raw(code), f"{order}f{TYPE_SIZES[kind]}").tolist() if kind in (11, 12) else []

    def integer(self, code: int, default: int) -> int:
        if code not in self.tags:
            return default
        values = self.integers(code)
        return int(values[0]) if len(values) else default


class Structure:
    """Every directory of a file: `pages` has those that may hold images, each followed by its SubIFDs."""

    def __init__(self, file: BinaryIO) -> None:
        self.file, self.size = file, file_size(file)
        head = read_at(file, 0, 4)
        self.variant = Variant(">" if head[:2] == b"MM" else "<", b"+" in head)
        pointer = self.variant.pointer
        self.pages: list[Directory] = []
        self.extents = [(0, 2 * pointer)]  # of the header, the directories and their values
        self._seen: set[int] = set()
        pending = [self.variant.number(read_at(file, pointer, pointer))]
        while pending:
            # SubIFDs may be both listed and chained, and a chain may loop.
            if (offset := pending.pop()) and offset not in self._seen:
                page = self._visit(offset)
                if NDPI in page.tags:
                    raise NotCodable("NDPI slides are lossy")
                self.pages.append(page)
                pending += [page.next, *page.integers(SUB_IFDS).tolist()[::-1]]
        if not self.pages:
            raise Damaged("the TIFF has no directory")
        for page in self.pages:
            self._visit_metadata(page)

    def _visit(self, offset: int) -> Directory:
        self._seen.add(offset)
        directory = Directory(self, offset)
        self.extents += directory.extents
        if len(self.extents) > MAX_SEGMENTS:
            raise NotCodable(f"the TIFF has more than {MAX_SEGMENTS:,} directories and values")
        return directory

    def _visit_metadata(self, page: Directory) -> None:
        pending = [page]
        while pending:
            parent = pending.pop()
            for code in parent.tags.keys() & METADATA_IFDS:
                try:
                    offset = parent.integer(code, 0)
                    if offset and offset not in self._seen:
                        pending.append(self._visit(offset))
                except Damaged:
                    continue  # editors often leave a stale pointer, which is kept as it is
