"""The `.jrs` stream, which is written and read in one pass. docs/guides/sensing.md gives its fields."""

import itertools
import struct
import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from jirei.codec.arrays import decode_array, encode
from jirei.codec.container.bitstream import MAGIC as LOSSLESS_MAGIC
from jirei.codec.container.bitstream import SENSING_MAGIC as MAGIC
from jirei.codec.container.bitstream import read_bitstream
from jirei.codec.container.varints import Reader, sized, varints
from jirei.codec.errors import CorruptError, UnsupportedError
from jirei.codec.sensing.entropy import decode_levels, encode_levels
from jirei.codec.sensing.frames import MOST_PLANES, Layout, Planes, Sensed
from jirei.codec.sensing.options import MATRIX_NAMES, Sensing

VERSION = 1
HEADER, KEY, MEASURED, END = range(4)
FRAMING = struct.Struct("<BI")  # a record's kind and the length of its payload
REALS = struct.Struct("<dd")  # the rate and the step
PIECE = 1 << 20  # bytes asked for at once, so that a damaged length cannot ask for gigabytes

Read = Callable[[int], bytes]  # as a binary file's: short only at the end


@dataclass(frozen=True)
class Record:
    """One frame of a stream, checked but not yet decoded."""

    key: bool
    payload: bytes

    def load(self, layout: Layout) -> Planes:
        """The planes of `Sensed`."""
        reader = Reader(self.payload)
        if not self.key:
            return tuple(decode_levels(reader.sized(), count) for count in layout.counts)
        planes = []
        for size, alike in itertools.groupby(layout.sizes):
            arrays, _ = read_bitstream(reader.sized())
            if [(array.shape, array.dtype) for array in arrays] != [((*size, len(list(alike))), layout.dtype)]:
                raise CorruptError("a key frame is not of the clip's size: the stream is altered")
            planes += list(np.moveaxis(decode_array(arrays[0]), 2, 0))
        return tuple(planes)


def pack_frame(frame: Sensed, profile: str) -> Record:
    """Code a frame. A key frame's planes of one size go to the still codec together, as channels."""
    if frame.key:
        groups = itertools.groupby(frame.planes, np.shape)
        parts = [encode(np.stack(list(alike), axis=2), profile, "yxc") for _, alike in groups]
    else:
        parts = [encode_levels(levels) for levels in frame.planes]
    return Record(frame.key, b"".join(map(sized, parts)))


def _pack_layout(layout: Layout) -> bytes:
    sensing = layout.sensing
    numbers = varints(sensing.gop, MATRIX_NAMES.index(sensing.matrix), sensing.seed, layout.bits, len(layout.sizes))
    return (
        REALS.pack(sensing.rate, sensing.step) + numbers + varints(*itertools.chain(*layout.sizes)) + layout.attachment
    )


def _unpack_layout(payload: bytes) -> Layout:
    reader = Reader(payload)
    rate, step = REALS.unpack(reader.take(REALS.size))
    gop, matrix, seed, bits = reader.varint(), reader.varint(len(MATRIX_NAMES) - 1), reader.varint(), reader.varint()
    sizes = tuple((reader.varint(), reader.varint()) for _ in range(reader.varint(MOST_PLANES)))
    try:
        return Layout(sizes, bits, Sensing(rate, gop, MATRIX_NAMES[matrix], step, seed), reader.rest())
    except UnsupportedError as error:
        raise CorruptError(f"the stream's header is altered: {error}") from error


def write_stream(layout: Layout, records: Iterable[Record]) -> Iterator[bytes]:
    """The stream, a record at a time. Each checksum runs on from the last, so records cannot be lost or swapped."""
    yield MAGIC + bytes([VERSION])
    frames = ((KEY if record.key else MEASURED, record.payload) for record in records)
    checksum = 0
    for kind, payload in itertools.chain([(HEADER, _pack_layout(layout))], frames, [(END, b"")]):
        body = FRAMING.pack(kind, len(payload)) + payload
        checksum = zlib.crc32(body, checksum)
        yield body + checksum.to_bytes(4, "little")


def _checked_records(read: Read) -> Iterator[tuple[int, bytes]]:
    def take(count: int, where: str) -> bytes:
        data = bytearray()
        while len(data) < count:
            if not (piece := read(min(count - len(data), PIECE))):
                raise CorruptError(f"the stream is truncated or altered: it stops short at {where}")
            data += piece
        return bytes(data)

    checksum = 0
    for where in itertools.chain(["its header"], map("frame {}".format, itertools.count())):
        framing = take(FRAMING.size, where)
        kind, length = FRAMING.unpack(framing)
        payload = take(length, where)
        checksum = zlib.crc32(payload, zlib.crc32(framing, checksum))
        if take(4, where) != checksum.to_bytes(4, "little"):
            raise CorruptError(f"the stream is altered: the checksum of {where} does not match")
        yield kind, payload


def _frames(records: Iterator[tuple[int, bytes]], read: Read) -> Iterator[Record]:
    before = HEADER
    for kind, payload in records:
        if kind not in (KEY, MEASURED, END) or (before, kind) in ((HEADER, MEASURED), (MEASURED, END)):
            raise CorruptError("the stream is altered: its frames do not lie between key frames")
        if kind == END:
            break
        yield Record(kind == KEY, payload)
        before = kind
    if read(1):
        raise CorruptError("the stream is altered: bytes follow its end")


def read_stream(read: Read) -> tuple[Layout, Iterator[Record]]:
    """The layout, and the frames as they are read. Damage raises `CorruptError` when it is reached."""
    start = read(len(MAGIC) + 1)
    if start.startswith(LOSSLESS_MAGIC):
        raise UnsupportedError("this is a lossless bitstream (.jri): read it with `jirei decode`")
    if start[:-1] != MAGIC:
        raise CorruptError("this is not a sensing stream: make one with `jirei sense`")
    if start[-1] != VERSION:
        raise UnsupportedError(f"the stream has format version {start[-1]}: it is altered, or needs a newer jirei")
    records = _checked_records(read)
    kind, payload = next(records)
    if kind != HEADER:
        raise CorruptError("the stream is altered: it has no header")
    return _unpack_layout(payload), _frames(records, read)
