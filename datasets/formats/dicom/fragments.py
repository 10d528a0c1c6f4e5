"""The frames of a DICOM file under RLE, lossless JPEG or JPEG-LS, as streams."""

import itertools
import math
import struct
from collections.abc import Iterator
from typing import BinaryIO

from jirei.datasets.fields import read_at
from jirei.datasets.formats.unpacked import Packed
from jirei.datasets.limits import MAX_STREAMS
from jirei.datasets.source import Damaged, NotCodable
from jirei.datasets.streams.chains import BLOCKS, DICOM_RLE, LOSSLESS_JPEG

RLE = "1.2.840.10008.1.2.5"
LOSSLESS = tuple(f"1.2.840.10008.1.2.4.{process}" for process in (57, 70, 80, 81))
ITEM, END = b"\xfe\xff\x00\xe0", b"\xfe\xff\xdd\xe0"


def _items(file: BinaryIO, at: int) -> Iterator[tuple[int, int]]:
    for _ in range(MAX_STREAMS):
        tag, length = struct.unpack("<4sI", read_at(file, at, 8))
        if tag == END:
            return
        if tag != ITEM:
            raise Damaged(f"the DICOM pixel data has no fragment at byte {at:,}")
        yield at, (at := at + 8 + length)
    raise NotCodable(f"the DICOM file has more fragments than the limit of {MAX_STREAMS:,}")


def frame_streams(file: BinaryIO, start: int, syntax: str, frames: int, *frame: int) -> list[Packed]:
    """`frame` is its rows, columns and channels, and the bytes of a sample."""
    if syntax not in (RLE, *LOSSLESS):
        raise NotCodable("DICOM under JPEG 2000, JPEG XL or a video codec is not recoded")
    _, *fragments = _items(file, start)  # the first is a table of offsets
    firsts = [at for at, _ in fragments if syntax == RLE or read_at(file, at + 8, 2) == b"\xff\xd8"]
    if len(firsts) != frames:
        raise NotCodable(f"the DICOM file claims {frames:,} frames, and has {len(firsts):,}")
    chain = (BLOCKS, 4, *ITEM), (DICOM_RLE, *frame) if syntax == RLE else (LOSSLESS_JPEG, frame[-1])
    return [Packed(*ends, math.prod(frame), chain) for ends in itertools.pairwise([*firsts, fragments[-1][1]])]
