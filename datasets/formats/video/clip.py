"""A container's video stream as a source."""

import json
from abc import abstractmethod
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from jirei.datasets.fields import blob, file_size, keyed, read_at
from jirei.datasets.formats.video import schema
from jirei.datasets.formats.video.pixel_formats import PixelLayout
from jirei.datasets.formats.video.raw_video import RawFrames
from jirei.datasets.formats.video.skeleton import Skeleton
from jirei.datasets.samples.columns import BYTE, as_column
from jirei.datasets.samples.windows import whole
from jirei.datasets.source import BYTES_AXES, ArraySpec, NotCodable, Source, Window

# Past this many, the bytes outside the video packets are an array of their own. `verify` counts on the same split.
_MOST_HELD = 2**25


class ContainerClip(Source):
    format = "container"
    whole_frames = True

    def __init__(self, file: BinaryIO, packets: NDArray[np.void], layout: PixelLayout, **attrs: Any) -> None:
        self._file, self._packets = file, packets
        self._paused: dict[int, Iterator[NDArray[Any]]] = {}  # by the frame that comes next
        clip = layout.clip_spec(len(packets), layout.word, **attrs)
        self.arrays = (clip,)
        self._skeleton = Skeleton.around(packets["start"], packets["size"])
        self._outside = self._skeleton.outside_of(file)
        if (size := file_size(self._outside)) > _MOST_HELD:
            self.arrays += (ArraySpec("outside", (size, 1), BYTE, BYTES_AXES, attrs=clip.attrs),)

    @abstractmethod
    def _frames(self, first: int) -> Iterator[NDArray[Any]]:
        """The frames from `first` on, each valid until the next."""

    @abstractmethod
    def _plan(self) -> dict[str, Any]:
        """How to turn the frames back into packets."""

    def _packet(self, number: int) -> bytes:
        start, size, _ = self._packets[number].item()
        return read_at(self._file, start, size)

    def read(self, index: int, window: Window | None = None) -> NDArray[Any]:
        """A window that starts where the last one ended carries on with the same decoder."""
        window = window or whole(self.arrays[index].shape)
        if index:
            return as_column(read_at(self._outside, window[0].start, window[0].stop - window[0].start))[:, window[1]]
        frames = self._paused.pop(window[0].start, None) or self._frames(window[0].start)
        out = np.empty([part.stop - part.start for part in window], self.arrays[index].dtype)
        for number in range(len(out)):
            out[number] = next(frames)[window[1:]]
        self._paused = {window[0].stop: frames}
        return out

    def close(self) -> None:
        self._paused = {}

    def recipe(self) -> bytes:
        plan = {"shape": self.arrays[0].shape, "dtype": self.arrays[0].dtype.name, **self._plan()}
        held, size = b"", file_size(self._outside)
        if len(self.arrays) > 1:
            plan["outside"] = size
        else:
            held = read_at(self._outside, 0, size)
        return blob(json.dumps(plan, separators=(",", ":")).encode()) + self._skeleton.to_bytes() + held


class RawClip(ContainerClip):
    same_bytes = True
    random_access = True

    def __init__(self, file: BinaryIO, packets: NDArray[np.void], stream: Any, **attrs: Any) -> None:
        if np.ptp(packets["size"]):
            raise NotCodable("the raw frames differ in size")
        self._raw = RawFrames.of(stream.codec_context, int(packets["size"][0]))
        super().__init__(file, packets, self._raw.layout, pixel_format=self._raw.pixel_format, **attrs)

    def _frames(self, first: int) -> Iterator[NDArray[Any]]:
        return (self._raw.unpack(self._packet(number)) for number in range(first, len(self._packets)))

    def _plan(self) -> dict[str, Any]:
        return {"raw": keyed(schema.RAW_FRAMES, self._raw)}
