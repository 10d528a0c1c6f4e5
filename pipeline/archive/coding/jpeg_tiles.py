"""Bytes among which JPEG streams lie, as one payload. docs/specification/bitstream.md gives its layout.

The streams' coefficients go to the model, a sheet at a time. All other bytes, and what it takes to put the scans back
among them, are the skeleton. A thumbnail lies inside a stream's headers, so a skeleton may be such a payload itself.
"""

import itertools
import zlib
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, TypeVar

from jirei.codec import CorruptError, Settings, UnsupportedError
from jirei.codec.coefficients import coder as coefficients
from jirei.codec.coefficients.coder import CoefficientCoder, Picture, Plane
from jirei.codec.coefficients.profiles import BY_PROFILE, COEFFICIENT_MODELS
from jirei.codec.container.varints import Reader, sized, varints
from jirei.codec.kernels.memory import Shorts
from jirei.datasets import BadRecipe, Damaged, NotCodable
from jirei.datasets.fields import Fields
from jirei.datasets.streams.jpeg import bands as huffman
from jirei.datasets.streams.jpeg.bands import BAND_BLOCKS, UndoneJpeg, Writer, band_rows, undo_jpeg
from jirei.datasets.streams.jpeg.markers import SIGNATURE, Frame, read_frame
from jirei.pipeline.archive.coding.jpeg_headers import NESTED, pack_headers, unpack_headers

Item = TypeVar("Item")

MOST_FAILURES = 64  # of places that only look like the start of a stream
MOST_PICTURES = 2**12  # on a sheet


class _Stream(NamedTuple):
    start: int  # among the other bytes
    tables: int  # which of the shared ones it needs
    recipe: bytes


def load_kernels() -> None:
    huffman.load_kernels()
    coefficients.load_kernels()


def planes_of(frame: Frame, rows: int) -> Picture:
    """So many rows of MCUs."""
    return [Plane(*shape, each.steps) for shape, each in zip(frame.shapes(rows), frame.components, strict=True)]


def _sheets(bands: Iterable[tuple[Picture, Item]]) -> Iterator[tuple[list[Picture], list[Item]]]:
    """Consecutive bands, of about as many blocks together as a large picture's has alone."""
    pictures, items, blocks = list[Picture](), list[Item](), 0
    for picture, item in bands:
        own = sum(plane.height * plane.width for plane in picture)
        if pictures and (blocks + own > BAND_BLOCKS or len(pictures) == MOST_PICTURES):
            yield pictures, items
            pictures, items, blocks = [], [], 0
        pictures.append(picture)
        items.append(item)
        blocks += own
    yield from [(pictures, items)] if pictures else ()


class _Search:
    """Iterating finds the streams and gives their bands. After that it has the skeleton."""

    def __init__(self, data: bytes, tables: Sequence[bytes]) -> None:
        self._data, self._tables = data, list(tables) or [b""]
        self._rest, self._size = list[bytes](), 0
        self.streams, self.failures = list[_Stream](), list[Exception]()

    def _undo(self, start: int) -> tuple[int, UndoneJpeg] | None:
        latest = self.streams[-1].tables if self.streams else 0
        for number in sorted(range(len(self._tables)), key=lambda number: number != latest):
            try:
                return number, undo_jpeg(self._data, start, self._tables[number])
            except (Damaged, NotCodable) as error:
                failure = error
        self.failures.append(failure)
        return None

    def __iter__(self) -> Iterator[tuple[Picture, list[Shorts]]]:
        done = at = 0
        while (at := self._data.find(SIGNATURE, at)) >= 0 and len(self.failures) <= MOST_FAILURES + len(self.streams):
            if not (found := self._undo(at)):
                at += len(SIGNATURE)
                continue
            tables, (frame, rest, recipe, bands) = found
            self.streams.append(_Stream(self._size + at - done, tables, recipe))
            self._rest += [self._data[done:at], rest]
            self._size += at - done + len(rest)
            done = at = frame.end
            yield from zip((planes_of(frame, rows) for rows in band_rows(frame)), bands, strict=True)
        self._rest.append(self._data[done:])

    def skeleton(self) -> bytes:
        parts, before = [varints(len(self._tables), len(self.streams)), *map(sized, self._tables)], 0
        for start, tables, recipe in self.streams:
            parts.append(varints(start - before, tables) + sized(recipe))
            before = start
        return b"".join([*parts, *self._rest])


def _encode(search: _Search, model: int, is_outer: bool) -> bytes:
    coder = _coder(model)
    sheets = [coder.encode(pictures, blocks) for pictures, blocks in _sheets(search)]
    skeleton = search.skeleton()
    ways = [pack_headers(skeleton)]
    if is_outer and skeleton.count(SIGNATURE) > len(search.streams) > 0:
        ways.append(varints(NESTED) + _encode(_Search(skeleton, ()), model, False))
    return b"".join([min(ways, key=len), *sheets])


def _coder(model: int) -> CoefficientCoder:
    """`model` is twice an id, plus 1 if the examples are switched off."""
    if (found := COEFFICIENT_MODELS.get(model // 2)) is None:
        raise UnsupportedError(f"the tile names model {model // 2}: it is altered, or needs a newer jirei")
    return CoefficientCoder(found._replace(examples=0) if model % 2 else found)


def encode_jpegs(data: bytes, settings: Settings, tables: Sequence[bytes] = (), is_whole: bool = False) -> bytes:
    """If the data is a whole file whose picture cannot be coded, this raises `NotCodable` with the reason."""
    load_kernels()
    model, search = 2 * BY_PROFILE[settings.profile].id + ("examples" in settings.without), _Search(data, tables)
    payload = varints(model) + _encode(search, model, True)
    is_jpeg = data.startswith(SIGNATURE)  # then its thumbnail alone is not enough
    if is_whole and search.failures and (not search.streams or (is_jpeg and search.streams[0].start)):
        raise NotCodable(str(search.failures[-1 + is_jpeg]))
    return payload + zlib.crc32(data, zlib.crc32(payload)).to_bytes(4, "little")


def _decode(reader: Reader, model: int, is_outer: bool) -> bytes:
    way = reader.varint(NESTED - (not is_outer))
    skeleton = Reader(_decode(reader, model, False) if way == NESTED else unpack_headers(way, reader.sized()))
    table_count, count = skeleton.varint(skeleton.left), skeleton.varint(skeleton.left)
    tables = [skeleton.sized() for _ in range(table_count)]
    steps = [(skeleton.varint(), tables[skeleton.varint(table_count - 1)], skeleton.sized()) for _ in range(count)]
    rest, scans = skeleton.rest(), dict[int, list[bytes]]()

    def bands() -> Iterator[tuple[Picture, tuple[Frame, Writer]]]:
        for start, (_, own_tables, recipe) in zip(itertools.accumulate(step[0] for step in steps), steps, strict=True):
            frame = read_frame(rest, start, own_tables)
            writer = Writer(frame, Fields(recipe))
            yield from ((planes_of(frame, rows), (frame, writer)) for rows in band_rows(frame))

    coder = _coder(model)
    for pictures, writers in _sheets(bands()):
        for blocks, (frame, writer) in zip(coder.decode(pictures, reader), writers, strict=True):
            for scan, piece in zip(frame.scans, writer.write(blocks), strict=True):
                scans.setdefault(scan.start, []).append(piece)
    edges = itertools.pairwise([0, *sorted(scans), len(rest)])
    return b"".join(part for start, stop in edges for part in (*scans.get(start, ()), rest[start:stop]))


def decode_jpegs(payload: bytes) -> bytes:
    load_kernels()
    reader = Reader(payload[:-4])
    try:
        data = _decode(reader, reader.varint(), True)
    except (Damaged, NotCodable, BadRecipe) as error:
        raise CorruptError(f"the tile is altered: {error}") from error
    if zlib.crc32(data, zlib.crc32(payload[:-4])).to_bytes(4, "little") != payload[-4:]:
        raise CorruptError("the tile is truncated or altered: its checksum does not match")
    return data
