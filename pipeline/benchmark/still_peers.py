"""The still-image codecs that people use, each at its best exact settings. They take clips a frame at a time."""

import io
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any

import imagecodecs
import numpy as np
from numpy.typing import NDArray
from PIL import Image

from jirei.codec.contender import CLIP_AXES, STILL_AXES, CannotTake
from jirei.pipeline.benchmark.components import Clips
from jirei.pipeline.benchmark.peer import Peer


class StillPeer(Peer):
    axes = STILL_AXES + CLIP_AXES
    channels: tuple[int, ...] = (2, 3, 4)  # that it takes together; any other count is coded a channel at a time
    longest_side = 2**31 - 1

    @abstractmethod
    def write_image(self, image: NDArray[Any]) -> bytes: ...

    @abstractmethod
    def read_image(self, stream: bytes, like: NDArray[Any]) -> NDArray[Any]: ...

    def write(self, clips: Clips) -> Iterator[bytes]:
        for image in self._images(clips):
            if max(image.shape) > self.longest_side:
                raise CannotTake(f"no side over {self.longest_side:,}")
            yield bytes(self.write_image(np.ascontiguousarray(image)))

    def read(self, streams: Sequence[bytes], clips: Clips) -> None:
        for stream, image in zip(streams, self._images(clips), strict=True):
            image[...] = self.read_image(stream, image).reshape(image.shape)

    def _images(self, clips: Clips) -> Iterator[NDArray[Any]]:
        """Views of the frames, or of their channels."""
        for clip in clips:
            for frame in clip:
                yield from [frame] if frame.shape[2] in self.channels else np.moveaxis(frame, 2, 0)


class Png(StillPeer):
    name = "png"
    settings = "libpng, level 9, adaptive filters; bilevel images at 1 bit"
    types = ("bool", "uint8", "uint16")
    longest_side = 1_000_000

    def write_image(self, image: NDArray[Any]) -> bytes:
        if image.dtype == bool and image.ndim == 2:
            Image.fromarray(image).save(stream := io.BytesIO(), "png", optimize=True)
            return stream.getvalue()
        return bytes(imagecodecs.png_encode(image.view(f"u{image.itemsize}"), level=9))

    def read_image(self, stream: bytes, like: NDArray[Any]) -> NDArray[Any]:
        return np.asarray(imagecodecs.png_decode(stream))


class JpegLs(StillPeer):
    name = "jpeg-ls"
    settings = "CharLS, lossless; part 1, which has no colour transform"
    channels = (3, 4)
    longest_side = 65_535

    def write_image(self, image: NDArray[Any]) -> bytes:
        # The library's own guess at the output's size is too small for noise.
        return bytes(imagecodecs.jpegls_encode(image, out=2 * image.nbytes + 1024))

    def read_image(self, stream: bytes, like: NDArray[Any]) -> NDArray[Any]:
        return np.asarray(imagecodecs.jpegls_decode(stream))


class Jpeg2000(StillPeer):
    name = "jpeg-2000"
    settings = "OpenJPEG, reversible wavelet and colour transform, bare codestream"

    def write_image(self, image: NDArray[Any]) -> bytes:
        return bytes(imagecodecs.jpeg2k_encode(image, reversible=True, codecformat="j2k", planar=False, numthreads=1))

    def read_image(self, stream: bytes, like: NDArray[Any]) -> NDArray[Any]:
        return np.asarray(imagecodecs.jpeg2k_decode(stream, planar=False, numthreads=1))


class Webp(StillPeer):
    name = "webp"
    settings = "libwebp, lossless, quality 100, method 5, colour under alpha 0 kept; grey as three equal channels"
    types = ("uint8",)
    channels = (3, 4)
    longest_side = 16_383

    def write_image(self, image: NDArray[Any]) -> bytes:
        colour = np.dstack([image] * 3) if image.ndim == 2 else image
        # Method 6 takes 4 to 30 times as long for under 1%. Any `numthreads`, even 1, lets libwebp start a thread.
        return bytes(imagecodecs.webp_encode(colour, level=100, lossless=True, method=5))

    def read_image(self, stream: bytes, like: NDArray[Any]) -> NDArray[Any]:
        colour = np.asarray(imagecodecs.webp_decode(stream, hasalpha=like.shape[2:] == (4,)))
        return colour[..., 1] if like.ndim == 2 else colour


class JpegXl(StillPeer):
    types = ("uint8", "uint16", "float16", "float32")

    def __init__(self, effort: int) -> None:
        self.effort = effort
        self.name = f"jpeg-xl-{effort}"
        self.settings = f"libjxl, lossless, effort {effort}"

    def write_image(self, image: NDArray[Any]) -> bytes:
        return bytes(imagecodecs.jpegxl_encode(image, lossless=True, effort=self.effort, planar=False, numthreads=1))

    def read_image(self, stream: bytes, like: NDArray[Any]) -> NDArray[Any]:
        return np.asarray(imagecodecs.jpegxl_decode(stream, numthreads=1))
