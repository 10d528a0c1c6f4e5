"""Where a video stream's packets lie in its file.

Every task opens the file anew, so the index comes from the container's own structure where that is far cheaper than
reading every packet.
"""

import io
import struct
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from jirei.datasets.source import Damaged, NotCodable

PACKET = np.dtype([("start", "<i8"), ("size", "<i8"), ("key", "?")])

_SEGMENT, _CLUSTER, _BLOCK_GROUP = 0x18538067, 0x1F43B675, 0xA0
_SIMPLE_BLOCK, _BLOCK, _REFERENCE_BLOCK = 0xA3, 0xA1, 0xFB
_KEY_FLAG, _LACING_FLAGS = 0x80, 0x06
_AVI_CHUNK_HEADER = 8
_BOXES = (b"ftyp", b"moov", b"mdat", b"moof", b"free", b"skip", b"wide", b"uuid", b"meta")


def check_length(file: IO[bytes], kind: str) -> None:
    """Raise `Damaged` if the file ends before its outermost structures say that it does."""
    size = file.seek(0, io.SEEK_END)
    end = 0
    while end < size and (length := _outer_length(file, kind, end)):
        end += length
    if end > size:
        raise Damaged(f"the clip is cut off: it has {size} of at least {end} bytes")


def _outer_length(file: IO[bytes], kind: str, at: int) -> int:
    """The length of the outermost structure at `at`, or 0 where it does not say."""
    file.seek(at)
    head = file.read(16).ljust(16, b"\0")
    if kind == "avi" and head[:4] == b"RIFF":
        length = int.from_bytes(head[4:8], "little")
        return 0 if length in (0, 0xFFFFFFFF) else 8 + length
    if kind == "mov" and head[4:8] in _BOXES:
        short, _, long = struct.unpack(">I4sQ", head)
        return int(long if short == 1 else short)
    if kind == "matroska" and head[:4] in (b"\x1a\x45\xdf\xa3", _SEGMENT.to_bytes(4)):
        _, body, known = _element(head)
        return 0 if known is None else body + known
    return 0


def index_packets(file: IO[bytes], kind: str, container: Any, stream: Any) -> NDArray[np.void]:
    """The stream's packets, as rows of `PACKET`. The container is left at no particular position."""
    entries = stream.index_entries
    packets = (packet for packet in container.demux(stream) if packet.size)
    rows: Iterator[tuple[int, int, bool]]
    if kind == "matroska":
        first = next(packets, None)
        rows = iter(()) if first is None else _matroska_blocks(file, first.pos)
    elif kind != "nut" and len(entries) == stream.frames > 0:
        header = _AVI_CHUNK_HEADER if kind == "avi" else 0
        rows = ((entry.pos + header, entry.size, entry.is_keyframe) for entry in entries)
    else:
        rows = map(_row, packets)
    index = np.fromiter(rows, PACKET)
    if not len(index):
        raise NotCodable("the video stream has no frames")
    size = file.seek(0, io.SEEK_END)
    ends = index["start"] + index["size"]
    # NUT states no length, but a whole file ends with an index.
    if (late := np.flatnonzero(ends > size - (kind == "nut"))).size:
        raise Damaged(f"the clip is cut off in frame {late[0]}")
    if index["start"][0] < 0 or (index["size"] <= 0).any() or (index["start"][1:] < ends[:-1]).any():
        raise NotCodable("the frames do not lie in the file one after another")
    return index


def _row(packet: Any) -> tuple[int, int, bool]:
    if packet.is_corrupt:
        raise Damaged(f"the clip is cut off or broken in the frame at byte {packet.pos}")
    return -1 if packet.pos is None else packet.pos, packet.size, packet.is_keyframe


def _width(first_byte: int) -> int:
    """The bytes in an EBML number, which its leading zeros count."""
    return 9 - first_byte.bit_length()


def _element(head: bytes) -> tuple[int, int, int | None]:
    """An EBML element's id, the length of its header, and that of its body unless it is open-ended."""
    head = head.ljust(16, b"\0")
    id_end = _width(head[0])
    width = _width(head[id_end])
    if id_end > 4 or width > 8:
        raise Damaged("the Matroska structure is cut off or broken")
    mask = (1 << 7 * width) - 1
    length = int.from_bytes(head[id_end : id_end + width]) & mask
    return int.from_bytes(head[:id_end]), id_end + width, None if length == mask else length


def _matroska_blocks(file: IO[bytes], first_block: int) -> Iterator[tuple[int, int, bool]]:
    """The frames of the track that has a block at `first_block`, found by stepping from header to header."""
    size = file.seek(0, io.SEEK_END)
    file.seek(first_block)
    track = file.read(8)
    track = track[: _width(track[0])]
    at = 0
    last: tuple[int, int, bool] | None = None
    group_end = 0
    refers = False
    while at < size:
        file.seek(at)
        head = file.read(24)
        name, header, length = _element(head)
        at += header
        if name == _BLOCK_GROUP:
            group_end, refers = at + (length or 0), False
        if name in (_SEGMENT, _CLUSTER, _BLOCK_GROUP):
            continue
        if length is None or at + length > size:
            raise Damaged(f"the clip is cut off or broken at byte {at}")
        refers |= name == _REFERENCE_BLOCK
        if name in (_SIMPLE_BLOCK, _BLOCK) and head[header:].startswith(track) and length > len(track) + 3:
            flags = head[header + len(track) + 2]
            if flags & _LACING_FLAGS:
                raise NotCodable("several frames share a Matroska block")
            last = (at + len(track) + 3, length - len(track) - 3, bool(flags & _KEY_FLAG))
        at += length
        # A block in a group is a key frame unless the group, before or after it, names a reference.
        if last and at >= group_end:
            yield (*last[:2], last[2] if at > group_end else not refers)
            last = None
