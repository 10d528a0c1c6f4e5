"""A container as FFmpeg sees it, so that two can be compared by a reader that did not write them."""

import hashlib
from collections.abc import Iterator
from typing import Any, BinaryIO

import av

_VIDEO_PROPERTIES = (
    *("width", "height", "pix_fmt", "field_order", "sample_aspect_ratio"),
    *("color_range", "color_primaries", "color_trc", "colorspace"),
)
# Tags need not be UTF-8. PyAV 19 allows for that by itself, and has dropped the option.
_ANY_TAGS: dict[str, Any] = {"metadata_errors": "surrogateescape"} if av.__version__.startswith("18.") else {}


def open_container(file: BinaryIO, kind: str) -> Any:
    """The demuxer is named, so that a playlist cannot pass for a clip and have FFmpeg open other files."""
    file.seek(0)
    return av.open(file, "r", format=kind, **_ANY_TAGS)


def stream_packets(file: BinaryIO, kind: str, stream: int) -> Iterator[bytes]:
    """The data of one stream's packets. The caller may move the file between them."""
    with open_container(file, kind) as container:
        for packet in container.demux(container.streams[stream]):
            if packet.size:
                resume = file.tell()
                yield bytes(packet)
                file.seek(resume)


def describe(file: BinaryIO, kind: str, video: int) -> dict[str, Any]:
    """All that FFmpeg shows of a container but the data of stream number `video`, by names fit for a message."""
    with open_container(file, kind) as container:
        facts = {"tags": container.metadata, "chapters": container.chapters(), "streams": len(container.streams)}
        for stream in container.streams:
            facts[f"parameters of stream {stream.index}"] = _parameters(stream, stream.index == video)
        digests = {stream.index: hashlib.sha256() for stream in container.streams}
        last = None
        for packet in container.demux():
            if not packet.size:
                continue
            digest = digests[packet.stream.index]
            side_data = [(side.data_type, bytes(side)) for side in packet.iter_sidedata()]
            digest.update(repr((packet.pts, packet.dts, packet.is_discard, side_data)).encode())
            if packet.stream.index != video:
                digest.update(repr((packet.size, packet.is_keyframe)).encode() + bytes(packet))
                continue
            last = packet.dts
            if "display properties" not in facts:
                facts["display properties"] = [_display(frame) for frame in packet.decode()]
        facts |= {f"packets of stream {index}": digest.hexdigest() for index, digest in digests.items()}
    # Opened anew, since reading every packet makes FFmpeg an index of its own.
    with open_container(file, kind) as container:
        container.seek(last or 0, stream=container.streams[video])
        facts["index"] = next(container.demux(container.streams[video])).dts
    return facts


def _parameters(stream: Any, is_coded: bool) -> list[Any]:
    context = stream.codec_context
    found = [stream.type, stream.time_base, stream.disposition.value, stream.metadata]
    if stream.type == "attachment":
        found.append(hashlib.sha256(stream.data).hexdigest())
    if context is None:
        return found
    found += [context.codec.name, None if is_coded else context.extradata]
    if is_coded:
        found += [stream.sample_aspect_ratio, *(getattr(context, name) for name in _VIDEO_PROPERTIES)]
    return found


def _display(frame: Any) -> list[Any]:
    """A frame is the only place where PyAV shows a stream's side data, such as rotation and mastering levels."""
    return [frame.interlaced_frame, sorted((name.name, bytes(side)) for name, side in frame.side_data.items())]
