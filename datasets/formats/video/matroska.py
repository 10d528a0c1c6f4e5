"""The structure of a Matroska file: where its frames are, and which of its numbers move with them."""

from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

from jirei.datasets.fields import file_size, read_at
from jirei.datasets.formats.video.remux import Checksum, Field, RemuxJob, constant, span_field
from jirei.datasets.source import Damaged, NotCodable

_HEADER, _SEGMENT, _CRC = 0x1A45DFA3, 0x18538067, 0xBF
_CLUSTER, _POSITION, _PREV_SIZE = 0x1F43B675, 0xA7, 0xAB
_BLOCK_GROUP, _BLOCK, _SIMPLE_BLOCK, _REFERENCE_BLOCK = 0xA0, 0xA1, 0xA3, 0xFB
_SEEK_HEAD, _SEEK, _SEEK_POSITION = 0x114D9B74, 0x4DBB, 0x53AC
_TRACKS, _TRACK_ENTRY, _CODEC_PRIVATE = 0x1654AE6B, 0xAE, 0x63A2
_CUES, _CUE_POINT, _CUE_TRACK, _CUE_CLUSTER, _CUE_RELATIVE, _CUE_STATE = 0x1C53BB6B, 0xBB, 0xB7, 0xF1, 0xF0, 0xEA
_ENTERED = {_SEGMENT, _CLUSTER, _BLOCK_GROUP, _SEEK_HEAD, _SEEK, _TRACKS, _TRACK_ENTRY, _CUES, _CUE_POINT, _CUE_TRACK}
_KEY_FLAG, _LACING_FLAGS = 0x80, 0x06


class Element(NamedTuple):
    name: int
    start: int
    length_at: int
    body: int
    end: int | None  # None where the writer could not go back and say


def _width(first_byte: int) -> int:
    """The bytes in an EBML number, which its leading zeros count."""
    return 9 - first_byte.bit_length()


def _element(file: BinaryIO, at: int) -> Element:
    file.seek(at)
    head = file.read(12).ljust(12, b"\0")
    split = _width(head[0])
    width = _width(head[split])
    if split > 4 or width > 8:
        raise Damaged(f"the clip is cut off or broken at byte {at}")
    mask = (1 << 7 * width) - 1
    length = int.from_bytes(head[split : split + width]) & mask
    body = at + split + width
    return Element(int.from_bytes(head[:split]), at, at + split, body, None if length == mask else body + length)


def _walk(file: BinaryIO, entered: set[int]) -> Iterator[Element]:
    at, size = 0, file_size(file)
    while at < size:
        element = _element(file, at)
        if element.name in entered:
            at = element.body
        elif element.end is None or element.end > size:
            raise Damaged(f"the clip is cut off or broken at byte {at}")
        else:
            at = element.end
        yield element


def outer_end(file: BinaryIO, at: int) -> int | None:
    """The end of the outermost structure at `at`, if there is one that says."""
    file.seek(at)
    return _element(file, at).end if int.from_bytes(file.read(4)) in (_HEADER, _SEGMENT) else None


def frames(file: BinaryIO, first_block: int) -> Iterator[tuple[int, int, bool]]:
    """The start, size and key flag of each frame of the track that has a block's body at `first_block`."""
    track = read_at(file, first_block, _width(read_at(file, first_block, 1)[0]))
    header = len(track) + 3  # a time and flags follow the track's number
    group_end, refers, waiting = 0, False, None
    for name, _, _, body, end in _walk(file, {_SEGMENT, _CLUSTER, _BLOCK_GROUP}):
        if name == _BLOCK_GROUP:
            group_end, refers = end or 0, False
        elif name == _REFERENCE_BLOCK:
            refers = True
        elif name in (_BLOCK, _SIMPLE_BLOCK) and end is not None and end > body + header:
            head = read_at(file, body, header)
            if head.startswith(track) and head[-1] & _LACING_FLAGS:
                raise NotCodable("several frames share a Matroska block")
            if head.startswith(track) and name == _SIMPLE_BLOCK:
                yield body + header, end - body - header, bool(head[-1] & _KEY_FLAG)
            elif head.startswith(track):
                waiting = body + header, end - body - header
        # A block in a group is a key frame unless the group, before or after it, names a reference.
        if waiting and end == group_end:
            yield *waiting, not refers
            waiting = None


def _long_length(length: int) -> bytes:
    return (1 << 56 | length).to_bytes(8)


def _long_number(value: int) -> bytes:
    """Behind its length."""
    return b"\x88" + value.to_bytes(8)


def edits(job: RemuxJob) -> Iterator[Field | Checksum]:
    """Numbers are written at their full width, so that they need not be known before the packets are."""
    packet_ends = set((job.starts + job.sizes).tolist())
    segment = cluster = 0
    parent_end = cued = None
    header_found = False
    for name, start, length_at, body, end in _walk(job.file, _ENTERED):
        if name in _ENTERED:
            segment = body if name == _SEGMENT else segment
            cluster = start if name == _CLUSTER else cluster
            parent_end, cued = end, None
        if end is None:
            continue
        if name in _ENTERED or (name in (_BLOCK, _SIMPLE_BLOCK) and end in packet_ends):
            yield span_field(length_at, body, body, end, _long_length)
        elif name == _CRC and parent_end is not None and end == body + 4:
            yield Checksum(body, parent_end)
        elif name == _CODEC_PRIVATE and not header_found:
            if header_found := job.is_codec_header(old := read_at(job.file, body, end - body)):
                new = job.new_extradata if old == job.old_extradata else job.bitmap_header(old)
                yield constant(length_at, end, _long_length(len(new)) + new)
        elif name in (_SEEK_POSITION, _POSITION, _CUE_STATE, _CUE_CLUSTER, _CUE_RELATIVE, _PREV_SIZE):
            value = int.from_bytes(read_at(job.file, body, min(end - body, 8)))
            first: int | None = segment
            if name == _CUE_CLUSTER:
                cued = _element(job.file, segment + value).body
            elif name == _CUE_RELATIVE:
                first = cued
            elif name == _PREV_SIZE:
                first = cluster - value
            if first is None:
                raise NotCodable("a Matroska cue gives a position before it names the cluster")
            yield span_field(length_at, end, first, first + value, _long_number)
