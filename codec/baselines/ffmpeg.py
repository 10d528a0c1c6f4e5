"""FFmpeg's video codecs through PyAV, on one thread and with no container. A clip is a list of its components."""

import importlib.util
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jirei.codec.contender import CannotTake

# By the number of components, and the rows and columns of the first that share a sample of the last.
LAYOUTS = {(1, 1, 1): "gray", (3, 1, 1): "yuv444p", (4, 1, 1): "yuva444p", (3, 2, 2): "yuv420p", (3, 1, 2): "yuv422p"}
RGB_LAYOUTS = {"yuv444p": ("bgr0", "gbrp"), "yuva444p": ("bgra", "gbrap")}  # for 8 bits, and for more
X265_ONE_THREAD = "pools=none:frame-threads=1:log-level=none:info=0"


@dataclass(frozen=True)
class VideoCodec:
    encoder: str
    decoder: str
    options: dict[str, str]

    def missing(self) -> str | None:
        if importlib.util.find_spec("av") is None:
            return "PyAV: install jirei's `video` extra"
        import av

        return None if self.encoder in av.codecs_available else f"a PyAV that was built with {self.encoder}"

    def pixel_format(self, components: Sequence[NDArray[Any]], bits: int, is_rgb: bool = False) -> str:
        """The shallowest that holds the samples. `is_rgb` asks for the codec's own colour transform."""
        import av

        offered = {each.name for each in av.Codec(self.encoder, "w").video_formats or ()}
        _, high, wide = np.floor_divide(components[0].shape, components[-1].shape)
        if (shallow := LAYOUTS.get((len(components), high, wide))) is None or shallow not in offered:
            raise CannotTake(f"no clips of {len(components)} channels")
        shallow, deep = RGB_LAYOUTS[shallow] if is_rgb else (shallow, shallow)
        for depth, name in [(8, shallow), *((depth, f"{deep}{depth}le") for depth in (10, 12, 14, 16))]:
            if bits <= depth and name in offered:
                return name
        raise CannotTake("no samples this deep")

    def encode(
        self, components: Sequence[NDArray[Any]], pixel_format: str, least_side: int = 1, **options: str
    ) -> list[bytes]:
        """The codec's header, which may be empty, and then its packets. Smaller frames are padded to `least_side`."""
        import av

        context: Any = av.CodecContext.create(self.encoder, "w")
        context.height, context.width = (max(side, least_side) for side in components[0].shape[1:])
        context.pix_fmt, context.options = pixel_format, self.options | options
        context.time_base, context.thread_count = Fraction(1, 25), 1
        packets = []
        for number, planes in enumerate(zip(*components, strict=True)):
            frame = av.VideoFrame(context.width, context.height, pixel_format)
            frame.pts = number
            for view, plane in zip(_views(frame), planes, strict=False):
                padding = [(0, full - side) for full, side in zip(view.shape, plane.shape, strict=True)]
                view[...] = plane if view.shape == plane.shape else np.pad(plane, padding, "edge")
            packets += context.encode(frame)
        packets += context.encode(None)
        return [context.extradata or b"", *map(bytes, packets)]

    def parse(self, stream: bytes) -> list[bytes]:
        """What `encode` gave, from its parts end to end. Only for codecs that mark their packets, as H.264 does."""
        import av

        context = av.CodecContext.create(self.decoder, "r")
        return [b"", *map(bytes, [*context.parse(stream), *context.parse(None)])]

    def decode(self, parts: Sequence[bytes], components: Sequence[NDArray[Any]]) -> None:
        """Fill the components. Padding is dropped, as are the blank chroma planes that H.264 adds to grey."""
        import av

        context: Any = av.CodecContext.create(self.decoder, "r")
        context.height, context.width = components[0].shape[1:]
        context.extradata, context.thread_count = parts[0] or None, 1
        packets = itertools.chain(map(av.Packet, parts[1:]), [None])
        frames = (frame for packet in packets for frame in context.decode(packet))
        for frame, planes in zip(frames, zip(*components, strict=True), strict=True):
            for plane, view in zip(planes, _views(frame), strict=False):
                plane[...] = view[: plane.shape[0], : plane.shape[1]]


def _views(frame: Any) -> list[NDArray[Any]]:
    """Views of a PyAV frame's components, in the order Y, Cb, Cr or R, G, B, without the padding of their rows."""
    name = frame.format.name
    dtype, packed = np.dtype("<u2" if name.endswith("le") else "u1"), 4 if name.startswith("bgr") else 1
    views = []
    for plane in frame.planes:
        rows = np.frombuffer(plane, dtype, plane.height * plane.line_size // dtype.itemsize).reshape(plane.height, -1)
        views += [rows[:, i : packed * plane.width : packed] for i in range(packed)]
    order = {"bgr": (2, 1, 0, 3), "gbr": (2, 0, 1, 3)}.get(name[:3], (0, 1, 2, 3))
    return [views[i] for i in order[: len(views)]]
