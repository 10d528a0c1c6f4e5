"""The sources behind `container`, which need PyAV."""

import hashlib
import io
import itertools
import json
import shutil
import struct
import tempfile
from abc import abstractmethod
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import asdict
from functools import cached_property
from typing import Any, BinaryIO

import av
import numpy as np
from numpy.typing import NDArray

from jirei.datasets.clips import frames_of
from jirei.datasets.container.coded_video import Decoding, Encoding, find_encoding, has_sound_crcs, samples_of
from jirei.datasets.container.demux import describe, open_container, stream_packets
from jirei.datasets.container.index import STRUCTURES, index_packets
from jirei.datasets.container.pixel_formats import Picture, describe_picture
from jirei.datasets.container.raw_video import RawFrames
from jirei.datasets.container.refit import Job, refit
from jirei.datasets.container.skeleton import HollowFile, Skeleton
from jirei.datasets.fields import blob, file_size, read_at
from jirei.datasets.limits import check_recipe
from jirei.datasets.source import ArraySpec, BadRecipe, Damaged, NotCodable, Samples, Source, Window
from jirei.datasets.windows import whole

_CODECS = ("ffv1", "huffyuv", "ffvhuff", "rawvideo")
_LONGEST_RUN = 256  # frames between key frames, past which a window costs too much to count as random access
_TRIAL_FRAMES = 2  # that are really encoded when a refit is tried


def open_clip(file: BinaryIO, kind: str) -> Source:
    try:
        with open_container(file, kind) as container:
            streams = [stream for stream in container.streams.video if stream.codec_context is not None]
            stream = next((stream for stream in streams if stream.codec_context.name in _CODECS), None)
            if stream is None:
                raise NotCodable(
                    f"{streams[0].codec_context.codec.canonical_name} video is lossy or is not recoded"
                    if streams
                    else "the container holds no video that can be decoded"
                )
            if kind not in STRUCTURES and stream.codec_context.name != "rawvideo":
                raise NotCodable(f"{stream.codec_context.name} video cannot be put back in a {kind} container")
            packets = index_packets(file, kind, container, stream)
            if stream.codec_context.pix_fmt is None:
                raise Damaged(f"the first frames of the {stream.codec_context.name} stream do not decode")
            if stream.codec_context.name == "rawvideo":
                return RawClip(file, packets, stream)
            return CodedClip(file, packets, stream, kind)
    except av.FFmpegError as error:
        # QuickTime's boxes also hold other things, such as camera raw files.
        refusal = NotCodable if kind == "mov" else Damaged
        raise refusal(f"FFmpeg cannot read the {kind} container ({error.strerror})") from error


class ContainerClip(Source):
    format = "container"
    whole_frames = True  # any window costs as much as the whole of its frames

    def __init__(self, file: BinaryIO, packets: NDArray[np.void], picture: Picture, pixel_format: str) -> None:
        self._file, self._packets = file, packets
        self._paused: dict[int, Iterator[NDArray[Any]]] = {}  # by the frame that comes next
        shape, axes = picture.shape_and_axes
        self.arrays = (ArraySpec("", (len(packets), *shape), picture.dtype, "t" + axes),)
        self.attributes = {"height": picture.height, "width": picture.width, "pixel_format": pixel_format}

    @abstractmethod
    def _frames(self, first: int) -> Iterator[NDArray[Any]]:
        """The frames from `first` on, each valid until the next."""

    @abstractmethod
    def _plan(self, skeleton: Skeleton) -> dict[str, Any]:
        """How to turn the frames back into packets."""

    def _packet(self, number: int) -> bytes:
        start, size, _ = self._packets[number].item()
        return read_at(self._file, start, size)

    def read(self, index: int, window: Window | None = None) -> NDArray[Any]:
        """A window that starts where the last one ended carries on with the same decoder."""
        window = window or whole(self.arrays[index].shape)
        frames = self._paused.pop(window[0].start, None) or self._frames(window[0].start)
        out = np.empty([part.stop - part.start for part in window], self.arrays[index].dtype)
        for number in range(len(out)):
            out[number] = next(frames)[window[1:]]
        self._paused = {window[0].stop: frames}
        return out

    def bands(self, index: int, length: int) -> Iterator[NDArray[Any]]:
        count, *frame = self.arrays[index].shape
        for start in range(0, count, length):
            yield self.read(index, (slice(start, min(start + length, count)), *whole(frame)))

    def close(self) -> None:
        self._paused = {}

    def recipe(self) -> bytes:
        check_recipe(file_size(self._file) - int(self._packets["size"].sum()))
        skeleton = Skeleton.cut(self._file, self._packets["start"], self._packets["size"])
        plan = {"shape": self.arrays[0].shape, "dtype": self.arrays[0].dtype.name, **self._plan(skeleton)}
        return b"".join([blob(json.dumps(plan, separators=(",", ":")).encode()), *skeleton.pieces()])


class RawClip(ContainerClip):
    same_bytes = True
    random_access = True

    def __init__(self, file: BinaryIO, packets: NDArray[np.void], stream: Any) -> None:
        if np.ptp(packets["size"]):
            raise NotCodable("the raw frames differ in size")
        self._layout = RawFrames.of(stream.codec_context, int(packets["size"][0]))
        super().__init__(file, packets, self._layout.picture, self._layout.pixel_format)

    def _frames(self, first: int) -> Iterator[NDArray[Any]]:
        return (self._layout.unpack(self._packet(number)) for number in range(first, len(self._packets)))

    def _plan(self, skeleton: Skeleton) -> dict[str, Any]:
        return {"raw": asdict(self._layout)}


class CodedClip(ContainerClip):
    same_bytes = False

    def __init__(self, file: BinaryIO, packets: NDArray[np.void], stream: Any, kind: str) -> None:
        context = stream.codec_context
        super().__init__(
            file, packets, describe_picture(context.pix_fmt, context.width, context.height), context.pix_fmt
        )
        self._kind, self._stream = kind, stream.index
        extradata = (context.extradata or b"").hex()
        self._decoding = Decoding(context.name, context.width, context.height, extradata, context.bits_per_coded_sample)
        self._keys = np.flatnonzero(packets["key"])
        self._runs = np.diff(np.union1d(self._keys, [0, len(packets)]))
        self.random_access = bool(self._runs.max() <= _LONGEST_RUN)

    @cached_property
    def _has_crcs(self) -> bool:
        """Whether FFV1 slices carry CRCs. Two packets are asked, since one may be broken."""
        return self._decoding.codec == "ffv1" and any(has_sound_crcs(self._packet(number)) for number in (0, -1))

    @cached_property
    def _first_look(self) -> tuple[Any, ...]:
        return _look(next(self._decoding.frames([self._packet(0)])))

    def _checked_packet(self, number: int) -> bytes:
        packet = self._packet(number)
        # The decoder would paper over a broken slice with the frame before.
        if self._has_crcs and not has_sound_crcs(packet):
            raise Damaged("its CRC does not match")
        return packet

    def _frames(self, first: int) -> Iterator[NDArray[Any]]:
        key = int(self._keys[self._keys <= first].max(initial=0))
        frames = self._decoding.frames(map(self._checked_packet, itertools.count(key)))
        for number in range(key, len(self._packets)):
            try:
                frame = next(frames)
            except Damaged as error:
                raise Damaged(f"frame {number} is damaged: {error}") from error
            if _look(frame) != self._first_look or frame.format.name != self.attributes["pixel_format"]:
                raise NotCodable(f"the size, pixel format or interlacing changes at frame {number}")
            if number >= first:
                yield samples_of(frame)

    def _describe(self, file: BinaryIO) -> dict[str, Any]:
        return describe(file, self._kind, self._stream)

    def metadata(self) -> bytes:
        try:
            return repr(self._describe(self._file)).encode()
        except av.FFmpegError as error:
            raise Damaged(f"FFmpeg cannot read the {self._kind} container ({error.strerror})") from error

    def _plan(self, skeleton: Skeleton) -> dict[str, Any]:
        try:
            digest = self._digest_packets()
            encoding = find_encoding(self._decoding, self._checked_packet(0), self._runs.tolist())
            plan = {
                "kind": self._kind,
                "stream": self._stream,
                "extradata": self._decoding.extradata,
                "encoding": asdict(encoding),
                "sha256": digest,
            }
            self._try_refit(plan, skeleton, encoding)
        except (av.FFmpegError, ValueError, OverflowError, struct.error) as error:
            reason = getattr(error, "strerror", None) or error
            raise NotCodable(f"this {self._kind} container cannot be written again ({reason})") from error
        return plan

    def _digest_packets(self) -> str:
        """The digest of the video packets, once the demuxer is seen to agree with the index on every one."""
        digest = hashlib.sha256()
        indexed = map(self._packet, range(len(self._packets)))
        for demuxed, packet in itertools.zip_longest(stream_packets(self._file, self._kind, self._stream), indexed):
            if demuxed != packet:
                raise NotCodable("the video packets do not lie in the file as its index says")
            digest.update(packet)
        return digest.hexdigest()

    def _try_refit(self, plan: dict[str, Any], skeleton: Skeleton, encoding: Encoding) -> None:
        """Refit the container as `rebuild_coded` might, with stand-ins for most frames, and see what FFmpeg reads."""
        packets = list(encoding.checked_packets(itertools.islice(self._frames(0), _TRIAL_FRAMES)))
        packets += [b"%d" % number for number in range(len(packets), len(self._packets))]
        with tempfile.TemporaryFile() as trial:
            _refit(plan, skeleton, encoding, iter(packets), trial)
            if list(stream_packets(trial, self._kind, self._stream)) != packets:
                raise NotCodable(f"writing the {self._kind} container again would lose frames")
            original, copy = self._describe(self._file), self._describe(trial)
        for name in original:
            if original[name] != copy.get(name):
                raise NotCodable(f"writing the {self._kind} container again would change its {name}")


def _look(frame: Any) -> tuple[Any, ...]:
    return frame.width, frame.height, frame.interlaced_frame


def _refit(
    plan: dict[str, Any], skeleton: Skeleton, encoding: Encoding, packets: Iterator[bytes], out: BinaryIO
) -> None:
    starts = np.cumsum(skeleton.gaps + skeleton.holes) - skeleton.holes
    old, new = bytes.fromhex(plan["extradata"]), bytes.fromhex(encoding.decoding().extradata)
    job = Job(io.BufferedReader(HollowFile(skeleton)), plan["stream"], starts, skeleton.holes, old, new)
    refit(job, STRUCTURES[plan["kind"]].edits(job), packets, out, padded=plan["kind"] == "avi")


def rebuild_coded(plan: dict[str, Any], skeleton: Skeleton, clip: Samples, out: BinaryIO) -> None:
    """Write the original file if the encoder repeats its packets, and otherwise one refitted to the new packets."""
    encoding = Encoding(**plan["encoding"])
    digest = hashlib.sha256()

    def digested() -> Iterator[bytes]:
        for packet in encoding.packets(frames_of(clip)):
            digest.update(packet)
            yield packet

    try:
        if skeleton.fill(digested(), out) and digest.hexdigest() == plan["sha256"]:
            return
        out.seek(0)
        out.truncate()
        with nullcontext(out) if out.readable() else tempfile.TemporaryFile() as target:
            _refit(plan, skeleton, encoding, encoding.checked_packets(frames_of(clip)), target)
            if target is not out:
                target.seek(0)
                shutil.copyfileobj(target, out)
    except (av.FFmpegError, NotCodable, Damaged) as error:
        raise BadRecipe(f"the installed PyAV cannot encode the clip again ({error}): try another release") from error
