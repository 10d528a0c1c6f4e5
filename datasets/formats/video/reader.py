"""Choosing the stream of a container that is coded."""

import contextlib
from typing import BinaryIO

import av

from jirei.datasets.formats.index_cache import cached_index
from jirei.datasets.formats.video.clip import RawClip
from jirei.datasets.formats.video.coded_clip import CodedClip
from jirei.datasets.formats.video.demux import open_container
from jirei.datasets.formats.video.index import STRUCTURES, index_packets
from jirei.datasets.formats.video.raw_video import V210
from jirei.datasets.source import Damaged, NotCodable, Source

_RAW = ("rawvideo", V210)
_CODECS = ("ffv1", "huffyuv", "ffvhuff", *_RAW)


def _rotation(file: BinaryIO, kind: str, stream: int) -> int:
    """Degrees anticlockwise by which a player turns the picture. PyAV shows that only on a frame."""
    if kind in ("mov", "matroska"):
        with contextlib.suppress(av.FFmpegError, StopIteration), open_container(file, kind) as container:
            return int(next(container.decode(container.streams[stream])).rotation)
    return 0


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
            if kind not in STRUCTURES and stream.codec_context.name not in _RAW:
                raise NotCodable(f"{stream.codec_context.name} video cannot be put back in a {kind} container")
            packets, rotation = cached_index(
                file, lambda: (index_packets(file, kind, container, stream), _rotation(file, kind, stream.index))
            )
            if stream.codec_context.pix_fmt is None:
                raise Damaged(f"the first frames of the {stream.codec_context.name} stream do not decode")
            attrs = {"rotation": rotation} if rotation else {}
            if stream.codec_context.name in _RAW:
                return RawClip(file, packets, stream, **attrs)
            return CodedClip(file, packets, stream, kind, **attrs)
    except av.FFmpegError as error:
        # QuickTime's boxes also hold other things, such as camera raw files.
        refusal = NotCodable if kind == "mov" else Damaged
        raise refusal(f"FFmpeg cannot read the {kind} container ({error.strerror})") from error
