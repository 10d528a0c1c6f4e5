"""JPEG-LS part 1 files, lossless and near-lossless."""

import struct
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jirei.codec.baselines import markers
from jirei.codec.baselines.baseline import Lossless
from jirei.codec.baselines.lossless.bits import Integers, integers
from jirei.codec.baselines.lossless.ls_model import parameters
from jirei.codec.baselines.lossless.ls_scan import decode_scan, encode_scan
from jirei.codec.contender import STILL_AXES
from jirei.codec.errors import CorruptError, UnsupportedError

FRAME, PRESETS = 0xF7, 0xF8
BY_PLANE, BY_LINE, BY_SAMPLE = range(3)  # how components are interleaved


def encode(image: NDArray[Any], bits: int, near: int = 0, interleave: int = BY_PLANE) -> bytes:
    """Rows, columns and perhaps components, of 2 to 16 bits. No sample comes back off by more than `near`."""
    samples = integers(np.atleast_3d(image))
    numbers = range(1, samples.shape[2] + 1)
    frame = markers.Frame(bits, image.shape[0], image.shape[1], [markers.Component(number) for number in numbers])
    p = parameters((1 << bits) - 1, near)
    parts = [markers.START, markers.segment(FRAME, frame.to_bytes())]
    if bits > 12:  # decoders disagree on the defaults at these depths
        parts += [markers.segment(PRESETS, struct.pack(">B5H", 1, p.peak, p.small, p.medium, p.large, p.reset))]
    for scan in [[number] for number in numbers] if interleave == BY_PLANE else [list(numbers)]:
        mode = interleave if len(scan) > 1 else BY_PLANE
        parts += [markers.scan_header([(number, 0) for number in scan], (near, mode, 0))]
        parts += [encode_scan(_arranged(samples[..., scan[0] - 1 : scan[-1]], mode), p)]
    return b"".join([*parts, markers.END])


def _arranged(samples: Integers, mode: int) -> Integers:
    return samples[None].swapaxes(0, 3) if mode == BY_LINE else samples[None]


def decode(data: bytes) -> NDArray[Any]:
    frame, presets = None, (0, 0, 0, 0, 0)
    planes: dict[int, Integers] = {}
    for marker, body, coded in markers.segments(data):
        if marker == FRAME:
            frame = markers.Frame.read(body)
        elif marker == PRESETS and body.byte() == 1:
            presets = struct.unpack(">5H", body.take(10))
        elif marker in (PRESETS, markers.RESTART_INTERVAL):
            raise UnsupportedError("JPEG-LS mapping tables and restart intervals are not supported")
        elif marker == markers.SCAN:
            if frame is None or not 2 <= frame.bits <= 16:
                raise CorruptError("the data has no JPEG-LS frame header")
            numbers, (near, mode, shift) = body.take(2 * body.byte())[::2], body.take(3)
            if shift or len({(each.across, each.down) for each in frame.components}) > 1:
                raise UnsupportedError("JPEG-LS point transforms and subsampling are not supported")
            samples = np.zeros((frame.height, frame.width, len(numbers)), np.int64)
            scan = _arranged(samples, mode)
            scan[...] = decode_scan(
                coded, scan.shape, parameters(presets[0] or (1 << frame.bits) - 1, near, presets[1:])
            )
            planes.update(zip(numbers, np.moveaxis(samples, 2, 0), strict=True))
    if frame is None or any(each.number not in planes for each in frame.components):
        raise CorruptError("the JPEG-LS data lacks a component")
    image = np.dstack([planes[each.number] for each in frame.components])
    return (image if len(frame.components) > 1 else image[..., 0]).astype(np.uint8 if frame.bits <= 8 else np.uint16)


class Files:
    """Each plane as a file."""

    def encode(self, plane: Integers, bits: int) -> bytes:
        return encode(plane, max(bits, 2))

    def decode(self, data: bytes, shape: tuple[int, ...], bits: int) -> Integers:
        return integers(decode(data))


@dataclass
class JpegLs(Lossless):
    """A plain JPEG-LS file wherever that describes the array."""

    def encode(self, array: NDArray[Any], axes: str, quality: float | None = None) -> bytes:
        if axes in STILL_AXES and array.dtype.char in "BH" and array.shape[2:] in ((), (3,), (4,)):
            return encode(array, 8 if array.itemsize == 1 else max(int(array.max()).bit_length(), 9))
        return super().encode(array, axes)

    def decode(self, data: bytes) -> NDArray[Any]:
        return decode(data) if data.startswith(markers.START) else super().decode(data)
