"""A lazy clip as a stream of whole frames."""

import math
import tempfile
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jirei.datasets.fields import read_at
from jirei.datasets.samples import windows
from jirei.datasets.source import Samples, Window


def frames_of(clip: Samples) -> Iterator[NDArray[Any]]:
    """The frames in order. Each tile is asked for once, and a GOP too large for memory waits in a temporary file."""
    count, *frame = clip.shape
    gop = windows.tile_sides(clip)[0]
    for start in range(0, count, gop):
        window = (slice(start, min(start + gop, count)), *windows.whole(frame))
        if gop * math.prod(frame) * clip.dtype.itemsize <= windows.BUDGET:
            yield from np.asarray(clip[window])
        else:
            yield from _spooled(clip, window)


def _spooled(clip: Samples, window: Window) -> Iterator[NDArray[Any]]:
    with tempfile.TemporaryFile() as spool:
        blocks = []
        for block in windows.blocks(clip, window):
            blocks.append((spool.tell(), block[1:]))
            spool.write(np.ascontiguousarray(clip[block], clip.dtype).data)
        for number in range(window[0].stop - window[0].start):
            frame = np.empty(clip.shape[1:], clip.dtype)
            for offset, place in blocks:
                part = frame[place]
                data = read_at(spool, offset + number * part.nbytes, part.nbytes)
                part[...] = np.frombuffer(data, clip.dtype).reshape(part.shape)
            yield frame
