"""An APNG's later frames, as one clip. Each frame's rectangle is laid over the frame before, with no blending."""

import math
import struct
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jirei.datasets.formats.png.chunks import ImageData
from jirei.datasets.formats.png.header import Header
from jirei.datasets.formats.png.inflater import read_bands
from jirei.datasets.samples.bits import word

CONTROL = struct.Struct(">5I6x")  # an fcTL chunk: its number, and the frame's width, height, left and top
MOST_SAMPLES = 2**23  # in the canvas
LEAST_BYTES = 2**12  # of the frames' data, below which an array of their own would cost more than it saves
SPARSEST = 16  # times the frames' own pixels that the clip may have


class Frame(NamedTuple):
    header: Header
    window: tuple[slice, slice]
    number: int  # of its first chunk of data


def frame_of(canvas: Header, control: bytes) -> Frame | None:
    """None unless this is a sound fcTL chunk."""
    if len(control) != CONTROL.size:
        return None
    number, width, height, left, top = CONTROL.unpack(control)
    if not (0 < width <= canvas.width - left and 0 < height <= canvas.height - top):
        return None
    window = slice(top, top + height), slice(left, left + width)
    return Frame(replace(canvas, height=height, width=width), window, number + 1)


def is_worth_coding(canvas: Header, frames: Sequence[tuple[Frame, ImageData]]) -> bool:
    size, own = math.prod(canvas.shape), sum(math.prod(frame.header.shape) for frame, _ in frames)
    stored = sum(sum(run.sizes) for _, run in frames)
    return stored >= LEAST_BYTES and size <= MOST_SAMPLES and size * len(frames) <= SPARSEST * own


def clip_bands(
    file: BinaryIO, canvas: Header, frames: Sequence[tuple[Frame, ImageData]], length: int
) -> Iterator[NDArray[Any]]:
    last = np.zeros(canvas.shape, word(canvas.depth))
    for start in range(0, len(frames), length):
        band = np.empty((len(frames[start : start + length]), *last.shape), last.dtype)
        for place, (frame, run) in zip(band, frames[start:], strict=False):
            (last[frame.window],) = read_bands(file, run, frame.header, frame.header.height)
            place[...] = last
        yield band
