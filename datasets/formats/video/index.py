"""Where a video stream's packets lie in its file.

Every task opens the file anew, so the index comes from the container's own structure where that is far cheaper than
reading every packet.
"""

from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from jirei.datasets.fields import file_size
from jirei.datasets.formats.video import avi, matroska, quicktime
from jirei.datasets.source import Damaged, NotCodable

PACKET = np.dtype([("start", "<i8"), ("size", "<i8"), ("key", "?")])
STRUCTURES = {"avi": avi, "matroska": matroska, "mov": quicktime}  # by the name of FFmpeg's demuxer


def check_length(file: BinaryIO, kind: str) -> None:
    """Raise `Damaged` if the file ends before its outermost structures say that it does."""
    at, size = 0, file_size(file)
    while kind in STRUCTURES and at < size and (end := STRUCTURES[kind].outer_end(file, at)):
        at = end
    if at > size:
        raise Damaged(f"the clip is cut off: it has {size:,} of at least {at:,} bytes")


def index_packets(file: BinaryIO, kind: str, container: Any, stream: Any) -> NDArray[np.void]:
    """The stream's packets, as rows of `PACKET`. The container cannot be read afterwards."""
    entries = stream.index_entries
    packets = (packet for packet in container.demux(stream) if packet.size)
    rows: Iterator[tuple[int, int, bool]]
    if kind == "matroska":
        first = next(packets, None)
        rows = iter(()) if first is None else matroska.frames(file, first.pos)
    elif kind != "nut" and len(entries) == stream.frames > 0:
        header = avi.CHUNK_HEADER if kind == "avi" else 0
        rows = ((entry.pos + header, entry.size, entry.is_keyframe) for entry in entries)
    else:
        rows = map(_row, packets)
    index = np.fromiter(rows, PACKET)
    if not len(index):
        raise NotCodable("the video stream has no frames")
    ends = index["start"] + index["size"]
    # NUT states no length, but a whole file ends with an index.
    if (late := np.flatnonzero(ends > file_size(file) - (kind == "nut"))).size:
        raise Damaged(f"the clip is cut off in frame {late[0]}")
    if index["start"][0] < 0 or (index["size"] <= 0).any() or (index["start"][1:] < ends[:-1]).any():
        raise NotCodable("the frames do not lie in the file one after another")
    return index


def _row(packet: Any) -> tuple[int, int, bool]:
    if packet.is_corrupt:
        raise Damaged(f"the clip is cut off or broken in the frame at byte {packet.pos}")
    return -1 if packet.pos is None else packet.pos, packet.size, packet.is_keyframe
