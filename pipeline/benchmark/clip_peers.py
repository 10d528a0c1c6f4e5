"""The lossless video codecs that people use, through PyAV. Sizes are of packets and headers, without a container."""

import importlib.util
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from jirei.codec.contender import CLIP_AXES, CannotTake
from jirei.datasets.samples.planes import fold, unfold
from jirei.pipeline.benchmark.peer import Peer


class ClipPeer(Peer):
    axes = CLIP_AXES
    encoder: str
    decoder: str
    options: ClassVar[dict[str, str]]
    shortest_side = 1

    def missing(self) -> str | None:
        if importlib.util.find_spec("av") is None:
            return "PyAV: install jirei's `video` extra"
        import av

        return None if self.encoder in av.codecs_available else f"a PyAV that was built with {self.encoder}"

    def write(self, array: NDArray[Any], axes: str) -> list[bytes]:
        import av

        planes = components(array, axes)
        height, width = planes[0].shape[1:]
        if min(height, width) < self.shortest_side:
            raise CannotTake(f"no side under {self.shortest_side}")
        context: Any = av.CodecContext.create(self.encoder, "w")
        context.width, context.height = width, height
        context.pix_fmt = self._pixel_format(array, axes, {each.name for each in context.codec.video_formats})
        context.time_base, context.thread_count, context.options = Fraction(1, 25), 1, dict(self.options)
        packets = []
        for number, samples in enumerate(zip(*planes, strict=True)):
            frame = av.VideoFrame(width, height, context.pix_fmt)
            frame.pts = number
            for plane, values in zip(_views(frame, array.dtype), samples, strict=False):
                plane[...] = values
            packets += context.encode(frame)
        packets += context.encode(None)
        return [context.extradata or b"", *map(bytes, packets)]

    def read(self, streams: Sequence[bytes], array: NDArray[Any], axes: str) -> None:
        planes = components(array, axes)
        frames = self._frames(streams, *planes[0].shape[1:])
        for frame, samples in zip(frames, zip(*planes, strict=True), strict=True):
            # H.264 hands grey back with blank chroma planes, which are dropped.
            for values, plane in zip(samples, _views(frame, array.dtype), strict=False):
                values[...] = plane
        if "s" in axes:
            array[...] = fold(planes)

    def _frames(self, streams: Sequence[bytes], height: int, width: int) -> Iterator[Any]:
        import av

        context: Any = av.CodecContext.create(self.decoder, "r")
        context.width, context.height, context.thread_count = width, height, 1
        if streams[0]:
            context.extradata = streams[0]
        for stream in streams[1:]:
            yield from context.decode(av.Packet(stream))
        yield from context.decode(None)

    def _pixel_format(self, array: NDArray[Any], axes: str, offered: set[str]) -> str:
        """The shallowest format that holds the samples."""
        layouts = {("tyx", 1): "gray", ("tyxc", 3): "yuv444p", ("tyxc", 4): "yuva444p"}
        layouts |= {("tyxs", 6): "yuv420p", ("tyxs", 4): "yuv422p"}
        channels = array.shape[3] if array.ndim == 4 else 1
        layout, bits = layouts.get((axes, channels)), int(array.max()).bit_length()
        if layout not in offered:
            raise CannotTake(f"no clips of {channels} channels")
        shallow = layout
        if "bgr0" in offered and axes == "tyxc" and _is_rgb(array[0]):
            shallow, layout = ("bgr0", "gbrp") if channels == 3 else ("bgra", "gbrap")
        deep = [f"{layout}{depth}le" for depth in (10, 12, 14, 16) if depth >= bits]
        for name in [shallow] if array.itemsize == 1 else deep:
            if name in offered:
                return name
        raise CannotTake("no samples this deep")


class Ffv1(ClipPeer):
    name = encoder = decoder = "ffv1"
    settings = "one slice, range coder, large contexts kept from frame to frame; its colour transform for RGB"
    options: ClassVar = {"level": "1", "coder": "range_tab", "context": "1", "g": "1000"}


class X264(ClipPeer):
    name, encoder, decoder = "x264", "libx264", "h264"
    settings = "lossless (QP 0), preset veryslow, CABAC"
    options: ClassVar = {"qp": "0", "preset": "veryslow"}


class X265(ClipPeer):
    name, encoder, decoder = "x265", "libx265", "hevc"
    settings = "lossless, preset veryslow"
    options: ClassVar = {
        "preset": "veryslow",
        "x265-params": "lossless=1:pools=none:frame-threads=1:log-level=none:info=0",
    }
    shortest_side = 16
    spawns_threads = True


def components(array: NDArray[Any], axes: str) -> Sequence[NDArray[Any]]:
    """Each component's frames."""
    if "s" in axes:
        return unfold(array)
    return list(np.moveaxis(array, 3, 0)) if "c" in axes else [array]


def _is_rgb(frame: NDArray[Any]) -> bool:
    """Whether the channels move together, so that a colour transform pays."""
    steps = np.diff(frame[..., :3].astype(np.int32), axis=1)
    return bool(np.abs(steps[..., ::2] - steps[..., 1:2]).sum() < np.abs(steps[..., ::2]).sum())


def _views(frame: Any, dtype: np.dtype[Any]) -> list[NDArray[Any]]:
    """Views of a PyAV frame's components, in the array's order and without the padding of their rows."""
    packed = 4 if frame.format.name.startswith("bgr") else 1
    views = []
    for plane in frame.planes:
        rows = np.frombuffer(plane, dtype.newbyteorder("<"), plane.height * plane.line_size // dtype.itemsize)
        views += [rows.reshape(plane.height, -1)[:, i : packed * plane.width : packed] for i in range(packed)]
    order = {"bgr": (2, 1, 0, 3), "gbr": (2, 0, 1, 3)}.get(frame.format.name[:3], (0, 1, 2, 3))
    return [views[i] for i in order[: len(views)]]
