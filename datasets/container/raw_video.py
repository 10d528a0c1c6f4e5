"""Uncompressed frames in a container's packets, which need no FFmpeg to be put back."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from jirei.datasets.container.pixel_formats import Picture, describe_picture
from jirei.datasets.source import NotCodable

_CHROMA_SWAPPED = ("YV12", "YV16", "YV24", "YVU9")
_ROW_ALIGNMENTS = (4, 2, 1)  # AVI pads rows to 4 bytes and QuickTime to 2


@dataclass(frozen=True)
class RawFrames:
    pixel_format: str
    width: int
    height: int
    alignment: int  # of rows, in bytes
    bottom_up: bool
    chroma_swapped: bool

    @classmethod
    def of(cls, context: Any, packet_size: int) -> Self:
        """The layout of a stream, from its decoder's parameters."""
        bottom_up = (context.extradata or b"").endswith(b"BottomUp\0")
        swapped = _tag(context) in _CHROMA_SWAPPED
        for alignment in _ROW_ALIGNMENTS:
            frames = cls(context.pix_fmt, context.width, context.height, alignment, bottom_up, swapped)
            if frames.size == packet_size:
                return frames
        raise NotCodable(f"raw {context.pix_fmt} frames of {packet_size} bytes have a layout that is not supported")

    @cached_property
    def picture(self) -> Picture:
        return describe_picture(self.pixel_format, self.width, self.height, filler=True)

    @cached_property
    def _shapes(self) -> list[tuple[int, int]]:
        return [(rows, length + -length % self.alignment) for rows, length in self.picture.buffer_shapes()]

    @property
    def size(self) -> int:
        return sum(rows * stride for rows, stride in self._shapes)

    def unpack(self, packet: bytes) -> NDArray[Any]:
        """The packet's frame, once `pack` is seen to give the packet back."""
        frame = self.picture.unpack(self._buffers(np.frombuffer(packet, np.uint8)))
        if self.pack(frame) != packet:
            raise NotCodable("the padding of the raw frames holds data")
        return frame

    def pack(self, frame: NDArray[Any]) -> bytes:
        packet = np.zeros(self.size, np.uint8)
        self.picture.pack(frame, self._buffers(packet))
        return packet.tobytes()

    def _buffers(self, packet: NDArray[np.uint8]) -> list[NDArray[np.uint8]]:
        ends = np.cumsum([rows * stride for rows, stride in self._shapes])
        buffers = [part.reshape(shape) for part, shape in zip(np.split(packet, ends[:-1]), self._shapes, strict=True)]
        if self.chroma_swapped:
            buffers[1:] = buffers[:0:-1]
        return [buffer[::-1] for buffer in buffers] if self.bottom_up else buffers


def _tag(context: Any) -> str:
    try:
        return str(context.codec_tag)
    except UnicodeDecodeError:
        return ""
