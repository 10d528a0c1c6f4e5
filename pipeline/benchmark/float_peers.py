"""The codec that people use for arrays of floats."""

import importlib.util
from collections.abc import Iterator, Sequence
from typing import Any

from numpy.typing import NDArray

from jirei.codec.contender import CLIP_AXES, STILL_AXES, CannotTake
from jirei.pipeline.benchmark.components import Clips, components
from jirei.pipeline.benchmark.measure import FLOATS_ONLY
from jirei.pipeline.benchmark.peer import Peer


class Pcodec(Peer):
    name = "pcodec"
    settings = "pcodec, level 8, a channel at a time"
    axes = STILL_AXES + CLIP_AXES
    types = ("float16", "float32", "float64")

    def missing(self) -> str | None:
        return None if importlib.util.find_spec("pcodec") else "pcodec (the `bench` extra)"

    def encode(self, array: NDArray[Any], axes: str, quality: float | None = None) -> bytes:
        if array.dtype.kind != "f":
            raise CannotTake(FLOATS_ONLY)
        return super().encode(array, axes)

    def write(self, clips: Clips) -> Iterator[bytes]:
        from pcodec import ChunkConfig, standalone

        return (standalone.simple_compress(frames.flatten(), ChunkConfig()) for frames in components(clips))

    def read(self, streams: Sequence[bytes], clips: Clips) -> None:
        from pcodec import standalone

        for stream, frames in zip(streams, components(clips), strict=True):
            frames[...] = standalone.simple_decompress(stream).reshape(frames.shape)
