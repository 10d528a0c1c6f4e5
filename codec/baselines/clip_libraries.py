"""H.264 and H.265 from x264 and x265, as bare streams."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jirei.codec.baselines.array_header import Layout
from jirei.codec.baselines.baseline import Baseline
from jirei.codec.baselines.ffmpeg import VideoCodec
from jirei.codec.baselines.lossless.bits import Integers
from jirei.codec.baselines.lossy import colour
from jirei.codec.container.varints import Reader
from jirei.codec.contender import CLIP_AXES

SHORTEST_SIDE = 32  # smaller frames are padded, since x265 refuses them
X264_BANNER = re.compile(b"\0\0\1\6\5.*?(?=\0\0\0?\1)", re.DOTALL)  # 600 bytes of text that no decoder needs


@dataclass
class LibraryClip(Baseline):
    """The quality is the quantiser, QP; without qualities it is 0, which is lossless in H.264."""

    codec: VideoCodec
    _: KW_ONLY
    qualities: tuple[float, ...] = (42, 37, 32, 27, 22, 17)
    axes: tuple[str, ...] = CLIP_AXES
    spawns_threads: bool = False

    def missing(self) -> str | None:
        return self.codec.missing()

    def write(self, components: Sequence[Integers], layout: Layout, quality: float) -> Iterable[bytes]:
        pixel_format, middle = self.codec.pixel_format(components, layout.bits), (layout.peak + 1) / 2
        clips: Sequence[NDArray[Any]] = components
        if self._takes_rgb(layout):
            clips = [np.clip(np.rint(c + middle), 0, layout.peak) for c in colour.to_ycbcr([c - middle for c in clips])]
        stream = b"".join(self.codec.encode(clips, pixel_format, SHORTEST_SIDE, tune="psnr", qp=f"{quality:.0f}"))
        yield X264_BANNER.sub(b"", stream, 1) if self.codec.encoder == "libx264" else stream

    def read(self, reader: Reader, layout: Layout) -> Sequence[NDArray[Any]]:
        clips = [np.empty(shape, np.uint8 if layout.bits <= 8 else np.uint16) for shape in layout.component_shapes()]
        self.codec.decode(self.codec.parse(reader.rest()), clips)
        if not self._takes_rgb(layout):
            return clips
        middle = (layout.peak + 1) / 2
        return [c + middle for c in colour.from_ycbcr([c - middle for c in clips])]

    def _takes_rgb(self, layout: Layout) -> bool:
        return not self.lossless and layout.axes == "tyxc" and layout.shape[3] == 3
