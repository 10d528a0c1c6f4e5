"""FFV1 and HuffYUV frames: decoding them as they are, and encoding them again as their maker did."""

import itertools
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any, Self

import av
import numpy as np
from numpy.typing import NDArray

from jirei.datasets.formats.video.pixel_formats import PixelLayout, pixel_layout
from jirei.datasets.samples.bits import REVERSED
from jirei.datasets.source import Damaged, NotCodable


def has_sound_crcs(packet: bytes) -> bool:
    """Whether the packet is FFV1 slices that each end with their CRC, which makes that of the whole zero."""
    # FFV1's CRC is zlib's, but with the most significant bit first and no inversions.
    return zlib.crc32(packet.translate(REVERSED.tobytes()), 0xFFFFFFFF) == 0xFFFFFFFF


def _count_slices(packet: bytes, has_crcs: bool) -> int:
    """Each FFV1 slice ends in its length, of three bytes, and then perhaps a status byte and its CRC."""
    end, footer, count = len(packet), 8 if has_crcs else 3, 0
    while end >= footer:
        end -= footer + int.from_bytes(packet[end - footer : end - footer + 3])
        count += 1
    return count


def _buffers(frame: Any) -> list[NDArray[np.uint8]]:
    return [np.frombuffer(plane, np.uint8).reshape(-1, plane.line_size) for plane in frame.planes]


@dataclass(frozen=True)
class Decoding:
    """What a decoder is told of a stream."""

    codec: str
    width: int
    height: int
    extradata: str  # in hexadecimal
    coded_bits: int

    @classmethod
    def of(cls, context: Any) -> Self:
        """From PyAV's context of a stream, or of an encoder."""
        extradata = (context.extradata or b"").hex()
        return cls(context.name, context.width, context.height, extradata, context.bits_per_coded_sample)

    def frames(self, packets: Iterable[bytes]) -> Iterator[Any]:
        """A PyAV frame for each packet. The first must be a key frame."""
        context: Any = av.CodecContext.create(self.codec, "r")
        context.width, context.height, context.thread_count = self.width, self.height, 1
        context.extradata = bytes.fromhex(self.extradata) or None
        context.bits_per_coded_sample = self.coded_bits
        context.options = {"err_detect": "crccheck+bitstream+buffer+explode"}
        for packet in packets:
            try:
                frames = context.decode(_padded(packet))
            except av.FFmpegError as error:
                raise Damaged(f"the {self.codec} data do not decode ({error.strerror})") from error
            if len(frames) != 1 or frames[0].is_corrupt:
                raise Damaged(f"the {self.codec} data are broken")
            yield frames[0]


def _padded(data: bytes) -> Any:
    """A packet in FFmpeg's own memory, since decoders read a little past the end."""
    packet = av.Packet(len(data))
    packet.update(data)
    return packet


def samples_of(frame: Any) -> NDArray[Any]:
    """A PyAV frame's samples, which may share its memory."""
    return pixel_layout(frame.format.name, frame.width, frame.height).unpack(_buffers(frame))


@dataclass(frozen=True)
class Encoding:
    """How to encode a stream's frames again."""

    codec: str
    width: int
    height: int
    pixel_format: str  # as decoded
    options: dict[str, str]
    runs: list[int]  # frames from each key frame to the next; none when all are key frames
    # FFV1 states interlacing and aspect ratio in every frame, and PyAV cannot set them on a new one. So frames are
    # drawn over a decoded blank that has them: its packet and its decoder's extradata, in hexadecimal.
    blank: str = ""
    blank_extradata: str = ""

    @cached_property
    def _input(self) -> str:
        return "rgb24" if self.pixel_format == "bgr0" and self.codec != "ffv1" else self.pixel_format

    @cached_property
    def _layout(self) -> PixelLayout:
        return pixel_layout(self._input, self.width, self.height)

    def open(self) -> Any:
        context: Any = av.CodecContext.create(self.codec, "w")
        context.width, context.height, context.pix_fmt = self.width, self.height, self._input
        context.time_base, context.thread_count = Fraction(1, 25), 1
        context.options = {**self.options, "g": str(max(self.runs, default=1))}
        context.open()
        return context

    def decoding(self) -> Decoding:
        """What decodes the packets that this encoding makes."""
        return Decoding.of(self.open())

    def _encoded(self, frames: Iterable[NDArray[Any]]) -> Iterator[tuple[NDArray[Any], bytes]]:
        context = self.open()
        canvas = self._canvas()
        keys = set(itertools.accumulate(self.runs))
        for number, frame in enumerate(frames):
            if number in keys:
                context = self.open()  # the only way to ask FFV1 for a key frame
            canvas.make_writable()
            self._layout.pack(frame, _buffers(canvas))
            canvas.pts = number
            (packet,) = context.encode(canvas)
            yield frame, bytes(packet)

    def packets(self, frames: Iterable[NDArray[Any]]) -> Iterator[bytes]:
        """A packet for each frame."""
        return (packet for _, packet in self._encoded(frames))

    def checked_packets(self, frames: Iterable[NDArray[Any]]) -> Iterator[bytes]:
        """Each frame's packet, once it is seen to decode to that frame."""
        pending: list[bytes] = []
        decoded = self.decoding().frames(iter(pending.pop, b""))
        for frame, packet in self._encoded(frames):
            pending.append(packet)
            again = next(decoded)
            if again.format.name != self.pixel_format or not np.array_equal(samples_of(again), frame):
                raise NotCodable(f"this FFmpeg's {self.codec} encoder alters {self.pixel_format} frames")
            yield packet

    def _canvas(self) -> Any:
        if not self.blank:
            return av.VideoFrame(self.width, self.height, self._input)
        decoding = Decoding(self.codec, self.width, self.height, self.blank_extradata, 0)
        return next(decoding.frames([bytes.fromhex(self.blank)]))


def find_encoding(decoding: Decoding, first_packet: bytes, runs: list[int]) -> Encoding:
    """The encoding that makes this stream's header and first packet, or failing that one of the same kind."""
    first = next(decoding.frames([first_packet]))
    samples = samples_of(first).copy()
    runs = runs if max(runs) > 1 else []
    base = Encoding(decoding.codec, decoding.width, decoding.height, first.format.name, {}, runs)
    if decoding.codec == "ffv1":
        base = _with_blank(base, first)
    nearest: tuple[bool, Encoding] | None = None
    for options in _choices(decoding, first_packet):
        encoding = replace(base, options=options)
        try:
            same_header = encoding.decoding().extradata == decoding.extradata
            if same_header and next(encoding.packets([samples])) == first_packet:
                return encoding
        except (av.FFmpegError, ValueError):
            continue
        if nearest is None or same_header > nearest[0]:
            nearest = (same_header, encoding)
    if nearest is None:
        raise NotCodable(f"this FFmpeg cannot encode {base.pixel_format} frames of this size as {decoding.codec}")
    return nearest[1]


def _with_blank(encoding: Encoding, frame: Any) -> Encoding:
    frame.make_writable()
    for buffer in _buffers(frame):
        buffer[...] = 0
    frame.pts = 0
    try:
        context = replace(encoding, options={"level": "3"}).open()
        (packet,) = context.encode(frame)
    except (av.FFmpegError, ValueError):
        return encoding  # too small for version 3, the only one that states anything in its frames
    return replace(encoding, blank=bytes(packet).hex(), blank_extradata=context.extradata.hex())


def _choices(decoding: Decoding, first_packet: bytes) -> Iterator[dict[str, str]]:
    """The options that FFmpeg's users set, the usual ones first."""
    if decoding.codec != "ffv1":
        tables = ("0", "1") if decoding.codec == "ffvhuff" else (None,)
        for predictor, flags, table in itertools.product(("left", "median", "plane"), ("-ilme", "+ilme"), tables):
            yield {"pred": predictor, "flags": flags} | ({"context": table} if table else {})
        return
    layouts = [{"level": "1"}, {"level": "0"}]
    if decoding.extradata:
        crc = has_sound_crcs(first_packet)
        counts = (_count_slices(first_packet, crc), 0)  # 0 leaves it to FFmpeg, which does not take every count
        layouts = [{"level": "3", "slicecrc": str(int(crc)), "slices": str(count)} for count in counts]
    for layout, coder, context in itertools.product(layouts, ("rice", "range_tab", "range_def"), "01"):
        yield {**layout, "coder": coder, "context": context}
