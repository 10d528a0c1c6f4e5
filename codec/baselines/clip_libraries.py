"""H.264 and H.265 from x264 and x265, as bare streams."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jirei.codec.baselines.array_header import ArrayHeader
from jirei.codec.baselines.baseline import Baseline
from jirei.codec.baselines.ffmpeg import VideoCodec
from jirei.codec.baselines.lossless.bits import Integers
from jirei.codec.baselines.lossy.colour import FROM_YCBCR, TO_YCBCR, convert
from jirei.codec.baselines.lossy.grid import Reals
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

    def write(self, components: Sequence[Integers], header: ArrayHeader, quality: float) -> Iterable[bytes]:
        pixel_format = self.codec.pixel_format(components, header.bits)
        clips: Sequence[NDArray[Any]] = components
        if self._takes_rgb(header):
            clips = [np.clip(np.rint(clip), 0, header.peak) for clip in _converted(clips, TO_YCBCR, header)]
        stream = b"".join(self.codec.encode(clips, pixel_format, SHORTEST_SIDE, tune="psnr", qp=f"{quality:.0f}"))
        yield X264_BANNER.sub(b"", stream, 1) if self.codec.encoder == "libx264" else stream

    def read(self, reader: Reader, header: ArrayHeader) -> Sequence[NDArray[Any]]:
        clips = [np.empty(shape, np.uint8 if header.bits <= 8 else np.uint16) for shape in header.component_shapes()]
        self.codec.decode(self.codec.parse(reader.rest()), clips)
        return _converted(clips, FROM_YCBCR, header) if self._takes_rgb(header) else clips

    def _takes_rgb(self, header: ArrayHeader) -> bool:
        return not self.lossless and header.axes == "tyxc" and header.shape[3] == 3


def _converted(clips: Sequence[NDArray[Any]], matrix: Reals, header: ArrayHeader) -> list[Reals]:
    middle = (header.peak + 1) / 2
    return [clip + middle for clip in convert([clip - middle for clip in clips], matrix)]
