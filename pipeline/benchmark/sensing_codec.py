"""Compressed sensing as a lossy codec: `jirei sense` and `jirei recover` at their defaults, on arrays."""

import importlib.util
import io
import itertools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jirei.codec.contender import CLIP_AXES, CannotTake, Contender
from jirei.codec.sensing.options import KEY_PROFILE, Recovery, Sensing
from jirei.datasets.samples.planes import fold
from jirei.pipeline.benchmark.components import as_clips, components


class SensedClip(Contender):
    """Its qualities are rates. The size is that of a whole `.jrs` stream, key frames included."""

    family = "sensing"
    axes = CLIP_AXES
    qualities = (0.1, 0.3, 0.5)

    def __init__(self, method: str) -> None:
        self.options = Recovery(method)
        self.name = f"sensing-{method}"
        self.settings = f"{Sensing.matrix} matrix, step {Sensing.step}, a lossless key frame in {Sensing.gop}, counted"

    def missing(self) -> str | None:
        return None if importlib.util.find_spec("scipy") else "SciPy: install jirei's `sensing` extra"

    def encode(self, array: NDArray[Any], axes: str, quality: float | None = None) -> bytes:
        from jirei.codec.sensing.frames import MOST_PLANES, Layout, sense_frames
        from jirei.codec.sensing.stream import pack_frame, write_stream

        planes = components(as_clips(array, axes))
        if array.dtype not in (np.uint8, np.uint16):
            raise CannotTake(f"no {array.dtype.name} samples")
        if len(planes) > MOST_PLANES:
            raise CannotTake(f"no clips of {len(planes)} channels")
        bits = 8 if array.itemsize == 1 else max(int(array.max()).bit_length(), 9)
        sizes = tuple((plane.shape[1], plane.shape[2]) for plane in planes)
        layout = Layout(sizes, bits, Sensing(rate=quality or Sensing.rate), axes.encode())
        frames = sense_frames(layout, zip(*planes, strict=True))
        return b"".join(write_stream(layout, (pack_frame(frame, KEY_PROFILE) for frame in frames)))

    def decode(self, data: bytes) -> NDArray[Any]:
        from jirei.codec.sensing.key_frames import analyse_key, nearest_first, recover_frame
        from jirei.codec.sensing.stream import read_stream

        layout, stream = read_stream(io.BytesIO(data).read)
        records = list(stream)
        frames = [record.load(layout) for record in records]
        keys = [(at, analyse_key(layout, frames[at], self.options)) for at, record in enumerate(records) if record.key]
        for before, after in itertools.pairwise(keys):
            for at in range(before[0] + 1, after[0]):
                frames[at] = recover_frame(layout, frames[at], nearest_first(at, before, after), self.options)
        planes = [np.stack(plane) for plane in zip(*frames, strict=True)]
        if b"s" in layout.attachment:
            return fold(planes)
        return np.stack(planes, axis=-1) if b"c" in layout.attachment else planes[0]
