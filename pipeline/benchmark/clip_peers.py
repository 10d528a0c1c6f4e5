"""The lossless video codecs that people use. Sizes are of packets and headers, without a container."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jirei.codec.baselines.ffmpeg import X265_ONE_THREAD, VideoCodec
from jirei.codec.contender import CLIP_AXES, CannotTake
from jirei.pipeline.benchmark.components import Clips, components
from jirei.pipeline.benchmark.peer import Peer


class ClipPeer(Peer):
    axes = CLIP_AXES
    codec: VideoCodec
    shortest_side = 1

    def missing(self) -> str | None:
        return self.codec.missing()

    def write(self, clips: Clips) -> list[bytes]:
        if min(clips[0].shape[1:3]) < self.shortest_side:
            raise CannotTake(f"no side under {self.shortest_side}")
        parts = components(clips)
        bits = 8 if clips[0].itemsize == 1 else max(max(int(clip.max()) for clip in clips).bit_length(), 9)
        return self.codec.encode(parts, self.codec.pixel_format(parts, bits, self.is_rgb(clips[0][0])))

    def read(self, streams: Sequence[bytes], clips: Clips) -> None:
        self.codec.decode(streams, components(clips))

    def is_rgb(self, frame: NDArray[Any]) -> bool:
        """Whether the codec should apply its colour transform."""
        return False


class Ffv1(ClipPeer):
    name = "ffv1"
    settings = "one slice, range coder, large contexts kept from frame to frame; its colour transform for RGB"
    codec = VideoCodec("ffv1", "ffv1", {"level": "1", "coder": "range_tab", "context": "1", "g": "1000"})

    def is_rgb(self, frame: NDArray[Any]) -> bool:
        """The transform pays if the channels move together."""
        if frame.shape[2] < 3:
            return False
        steps = np.diff(frame[..., :3].astype(np.int32), axis=1)
        return bool(np.abs(steps[..., ::2] - steps[..., 1:2]).sum() < np.abs(steps[..., ::2]).sum())


class X264(ClipPeer):
    name = "x264"
    settings = "lossless (QP 0), preset veryslow, CABAC"
    codec = VideoCodec("libx264", "h264", {"qp": "0", "preset": "veryslow"})


class X265(ClipPeer):
    name = "x265"
    settings = "lossless, preset veryslow"
    codec = VideoCodec("libx265", "hevc", {"preset": "veryslow", "x265-params": f"lossless=1:{X265_ONE_THREAD}"})
    shortest_side = 16
    spawns_threads = True
