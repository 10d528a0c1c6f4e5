"""Where each component of an FFmpeg pixel format lies in a picture's buffers."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jirei.datasets.samples.planes import PlaneLayout
from jirei.datasets.source import NotCodable

_PLANAR = re.compile(r"(gray|yuvj?420p|yuvj?422p|yuvj?444p|yuva444p|gbrp|gbrap)(?:(?:9|1[0-6])(?:msb)?(le|be))?")
_PACKED = re.compile(r"(ya|rgb|bgr|rgba|bgra|argb|abgr|rgb0|bgr0|0rgb|0bgr)(?:8|24|(?:16|48|64)(le|be))?")
_SINGLE = re.compile(r"pal8|bayer_[rgb]{4}(?:8|16(le|be))")
_CELLS = {"420": (2, 2), "422": (1, 2)}


class Component(NamedTuple):
    buffer: int
    first: int  # in samples from the start of a row
    step: int


_INTERLEAVED = {
    "yuyv422": ((1, 2), ((0, 0, 2), (0, 1, 4), (0, 3, 4))),
    "yvyu422": ((1, 2), ((0, 0, 2), (0, 3, 4), (0, 1, 4))),
    "uyvy422": ((1, 2), ((0, 1, 2), (0, 0, 4), (0, 2, 4))),
    "nv12": ((2, 2), ((0, 0, 1), (1, 0, 2), (1, 1, 2))),
    "nv21": ((2, 2), ((0, 0, 1), (1, 1, 2), (1, 0, 2))),
}


@dataclass(frozen=True)
class PixelLayout(PlaneLayout):
    """Frames of one size and pixel format. As an array, components come in the order Y, Cb, Cr or R, G, B, then A."""

    word: np.dtype[Any]  # a sample as the buffers hold it
    components: tuple[Component, ...]

    def buffer_shapes(self) -> list[tuple[int, int]]:
        """The rows of each buffer, and the bytes in a row without padding."""
        shapes: dict[int, tuple[int, int]] = {}
        for component, (rows, columns) in zip(self.components, self.plane_shapes, strict=True):
            shape = (rows, columns * component.step * self.word.itemsize)
            shapes[component.buffer] = max(shape, shapes.get(component.buffer, shape))
        return [shapes[buffer] for buffer in sorted(shapes)]

    def unpack(self, buffers: Sequence[NDArray[np.uint8]]) -> NDArray[Any]:
        """The frame that these buffers, each rows of bytes, hold."""
        return self.join(self._views(buffers)).astype(self.word.newbyteorder("="), copy=False)

    def pack(self, frame: NDArray[Any], buffers: Sequence[NDArray[np.uint8]]) -> None:
        """Put a frame's samples in the buffers, leaving their padding alone."""
        for view, plane in zip(self._views(buffers), self.split(frame), strict=True):
            view[...] = plane

    def _views(self, buffers: Sequence[NDArray[np.uint8]]) -> list[NDArray[Any]]:
        shapes = self.buffer_shapes()
        words = [buffer[:, :length].view(self.word) for buffer, (_, length) in zip(buffers, shapes, strict=True)]
        return [
            words[buffer][:rows, first::step][:, :columns]
            for (buffer, first, step), (rows, columns) in zip(self.components, self.plane_shapes, strict=True)
        ]


def pixel_layout(pixel_format: str, width: int, height: int, *, filler: bool = False) -> PixelLayout:
    """The layout of a pixel format. With `filler`, the unused byte of formats such as bgr0 counts as a component."""
    cell, order = (1, 1), None
    places: Sequence[tuple[int, int, int]]
    if pixel_format in _INTERLEAVED:
        cell, places = _INTERLEAVED[pixel_format]
    elif match := _SINGLE.fullmatch(pixel_format):
        order, places = match[1], [(0, 0, 1)]
    elif match := _PLANAR.fullmatch(pixel_format):
        family, order = match.groups()
        buffers = {"gray": [0], "gbrp": [2, 0, 1], "gbrap": [2, 0, 1, 3], "yuva444p": [0, 1, 2, 3]}
        cell = _CELLS.get(family[-4:-1], cell)
        places = [(buffer, 0, 1) for buffer in buffers.get(family, [0, 1, 2])]
    elif (match := _PACKED.fullmatch(pixel_format)) and pixel_format not in ("rgb8", "bgr8"):
        letters, order = match.groups()
        wanted = "yrgba0" if filler else "yrgba"
        places = [(0, letters.index(letter), len(letters)) for letter in wanted if letter in letters]
    else:
        raise NotCodable(f"video in the pixel format {pixel_format} is not supported")
    word = np.dtype({None: "u1", "le": "<u2", "be": ">u2"}[order])
    return PixelLayout(width, height, len(places), cell, word, tuple(Component(*place) for place in places))
