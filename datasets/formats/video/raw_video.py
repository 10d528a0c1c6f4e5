"""Uncompressed frames in a container's packets, which need no FFmpeg to be put back."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from jirei.datasets.formats.video.pixel_formats import PixelLayout, pixel_layout
from jirei.datasets.source import NotCodable

V210 = "v210"  # 4:2:2 in the order Cb, Y, Cr, Y, as three samples of 10 bits in each word of 32
_CHROMA_SWAPPED = ("YV12", "YV16", "YV24", "YVU9")
_ROW_ALIGNMENTS = (4, 2, 1)  # AVI pads rows to 4 bytes and QuickTime to 2
_V210_ALIGNMENTS = (128, 64)  # the second is a mistake of some writers
_V210_SHIFTS = np.array([0, 10, 20], np.uint32)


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
        name, alignments = (V210, _V210_ALIGNMENTS) if context.name == V210 else (context.pix_fmt, _ROW_ALIGNMENTS)
        for alignment in alignments:
            frames = cls(name, context.width, context.height, alignment, bottom_up, swapped)
            if frames.size == packet_size:
                return frames
        raise NotCodable(f"raw {name} frames of {packet_size} bytes have a layout that is not supported")

    @cached_property
    def layout(self) -> PixelLayout:
        if self.pixel_format == V210:
            return replace(pixel_layout("uyvy422", self.width, self.height), word=np.dtype("<u2"))
        return pixel_layout(self.pixel_format, self.width, self.height, filler=True)

    @cached_property
    def _shapes(self) -> list[tuple[int, int]]:
        shapes = self.layout.buffer_shapes()
        if self.pixel_format == V210:
            shapes = [(rows, -(-length // 6) * 4) for rows, length in shapes]
        return [(rows, length + -length % self.alignment) for rows, length in shapes]

    @property
    def size(self) -> int:
        return sum(rows * stride for rows, stride in self._shapes)

    def unpack(self, packet: bytes) -> NDArray[Any]:
        """The packet's frame, once `pack` is seen to give the packet back."""
        buffers = self._buffers(np.frombuffer(packet, np.uint8))
        if self.pixel_format == V210:
            samples = buffers[0].view("<u4")[..., None] >> _V210_SHIFTS & 1023
            buffers = [samples.astype("<u2").reshape(self.height, -1).view(np.uint8)]
        frame = self.layout.unpack(buffers)
        if self.pack(frame) != packet:
            raise NotCodable("the padding of the raw frames holds data")
        return frame

    def pack(self, frame: NDArray[Any]) -> bytes:
        packet = np.zeros(self.size, np.uint8)
        buffers = self._buffers(packet)
        if self.pixel_format == V210:
            words = buffers[0].view("<u4")
            samples = np.zeros((*words.shape, 3), "<u2")
            self.layout.pack(frame, [samples.reshape(self.height, -1).view(np.uint8)])
            for place, shift in enumerate(_V210_SHIFTS):
                words |= samples[..., place].astype(np.uint32) << shift
        else:
            self.layout.pack(frame, buffers)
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
