"""H.264 and H.265 from x264 and x265, through PyAV, as bare streams."""

import importlib.util
import re
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jirei.codec.baselines.array_header import Layout
from jirei.codec.baselines.baseline import Baseline
from jirei.codec.baselines.lossless.bits import Integers
from jirei.codec.baselines.lossy import colour
from jirei.codec.container.varints import Reader
from jirei.codec.contender import CLIP_AXES, CannotTake

SHORTEST_SIDE = 32  # smaller frames are padded, since x265 refuses them
FORMATS = {
    ("tyx", 1): "gray",
    ("tyxc", 1): "gray",
    ("tyxc", 3): "yuv444p",
    ("tyxs", 6): "yuv420p",
    ("tyxs", 4): "yuv422p",
}
X264_BANNER = re.compile(b"\0\0\1\6\5.*?(?=\0\0\0?\1)", re.DOTALL)  # 600 bytes of text that no decoder needs


@dataclass
class LibraryClip(Baseline):
    """The quality is the quantiser, QP; without qualities it is 0, which is lossless in H.264."""

    library: str  # x264 or x265
    parameters: str
    _: KW_ONLY
    qualities: tuple[float, ...] = (42, 37, 32, 27, 22, 17)
    axes: tuple[str, ...] = CLIP_AXES

    def __post_init__(self) -> None:
        self.spawns_threads = self.library == "x265"

    def missing(self) -> str | None:
        if importlib.util.find_spec("av") is None:
            return "PyAV: install jirei's `video` extra"
        import av

        return None if f"lib{self.library}" in av.codecs_available else f"a PyAV that was built with {self.library}"

    def write(self, components: Sequence[Integers], layout: Layout, quality: float) -> Iterable[bytes]:
        import av

        encoder: Any = av.CodecContext.create(f"lib{self.library}", "w")
        encoder.pix_fmt = _pixel_format(layout, {each.name for each in encoder.codec.video_formats})
        encoder.height, encoder.width = (max(side, SHORTEST_SIDE) for side in components[0].shape[1:])
        encoder.time_base, encoder.thread_count = Fraction(1, 25), 1
        encoder.options = {"tune": "psnr", "qp": f"{quality:.0f}", f"{self.library}-params": self.parameters}
        middle = (layout.peak + 1) / 2
        clips: Sequence[NDArray[Any]] = components
        if self._takes_rgb(layout):
            clips = [np.clip(np.rint(c + middle), 0, layout.peak) for c in colour.to_ycbcr([c - middle for c in clips])]
        packets = []
        for number in range(len(clips[0])):
            frame = av.VideoFrame(encoder.width, encoder.height, encoder.pix_fmt)
            frame.pts = number
            for plane, clip in zip(_planes(frame), clips, strict=True):
                plane[...] = np.pad(
                    clip[number], [(0, side) for side in np.subtract(plane.shape, clip.shape[1:])], "edge"
                )
            packets += encoder.encode(frame)
        stream = b"".join(map(bytes, packets + encoder.encode(None)))
        yield X264_BANNER.sub(b"", stream, 1) if self.library == "x264" else stream

    def read(self, reader: Reader, layout: Layout) -> Sequence[NDArray[Any]]:
        import av

        decoder: Any = av.CodecContext.create("h264" if self.library == "x264" else "hevc", "r")
        decoder.thread_count = 1
        packets = [*decoder.parse(reader.rest()), *decoder.parse(None), None]
        frames = [_planes(frame) for packet in packets for frame in decoder.decode(packet)]
        shapes = enumerate(layout.component_shapes())
        clips = [np.stack([planes[i][:height, :width] for planes in frames]) for i, (_, height, width) in shapes]
        middle = (layout.peak + 1) / 2
        return (
            [c + middle for c in colour.from_ycbcr([c - middle for c in clips])] if self._takes_rgb(layout) else clips
        )

    def _takes_rgb(self, layout: Layout) -> bool:
        return not self.lossless and layout.axes == "tyxc" and layout.shape[3] == 3


def _pixel_format(layout: Layout, offered: set[str]) -> str:
    channels = layout.shape[3] if len(layout.shape) == 4 else 1
    if (name := FORMATS.get((layout.axes, channels))) is None:
        raise CannotTake(f"no clips of {channels} channels")
    for depth, suffix in ((8, ""), (10, "10le"), (12, "12le")):
        if layout.bits <= depth and name + suffix in offered:
            return name + suffix
    raise CannotTake("no samples this deep")


def _planes(frame: Any) -> list[NDArray[Any]]:
    """Views of a PyAV frame's planes."""
    dtype = np.dtype("<u2" if frame.format.name.endswith("le") else "u1")
    return [np.ndarray((p.height, p.width), dtype, p, strides=(p.line_size, dtype.itemsize)) for p in frame.planes]
