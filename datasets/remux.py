"""Writing a container anew around fresh video packets, and describing one so that two can be compared."""

import hashlib
from collections.abc import Iterator
from fractions import Fraction
from typing import IO, Any

import av

from jirei.datasets.coded_video import Encoding

# Tags that name the program that wrote the container, or that it works out from the packets.
_WRITERS_TAGS = {"encoder", "software", "duration", "major_brand", "minor_version", "compatible_brands", "vendor_id"}
_VIDEO_PROPERTIES = ("width", "height", "pix_fmt", "field_order", "sample_aspect_ratio")
_COLOUR_PROPERTIES = ("color_range", "color_primaries", "color_trc", "colorspace")


def open_container(file: IO[bytes], kind: str, mode: Any = "r", **options: str) -> Any:
    """The demuxer is named, so that a playlist cannot pass for a clip and have FFmpeg open other files."""
    file.seek(0)
    return av.open(file, mode, format=kind, metadata_errors="surrogateescape", container_options=options)


def video_properties(stream: Any) -> dict[str, Any]:
    """What FFmpeg learns of a stream partly from its frames, and so cannot learn from a hollow file."""
    context = stream.codec_context
    aspect = stream.sample_aspect_ratio
    return {
        "aspect": [aspect.numerator, aspect.denominator] if aspect else None,
        "context": {name: int(getattr(context, name)) for name in ("field_order", *_COLOUR_PROPERTIES)},
    }


def remux(
    hollow: IO[bytes],
    kind: str,
    video: int,
    encoding: Encoding,
    properties: dict[str, Any],
    packets: Iterator[tuple[bytes, bool]],
    out: IO[bytes],
) -> None:
    """Copy a container, with `packets` (data, and whether it is a key frame) for those of stream number `video`."""
    options = {"avoid_negative_ts": "disabled"}
    with open_container(hollow, kind) as source, open_container(out, _muxer(source, kind), "w", **options) as target:
        target.metadata.update(source.metadata)
        target.set_chapters(source.chapters())
        for stream in source.streams:
            copy = target.add_stream_from_template(stream, opaque=True)
            copy.metadata.update(stream.metadata)
            copy.disposition = int(stream.disposition.value)
            if stream.type == "video" and stream.average_rate:
                copy.codec_context.framerate = stream.average_rate
        _configure(target.streams[video].codec_context, encoding, properties)
        for packet in source.demux():
            if not packet.size:
                continue
            index = packet.stream.index
            if index == video:
                packet = _refill(packet, *next(packets))
            packet.stream = target.streams[index]
            target.mux(packet)


def _muxer(source: Any, kind: str) -> str:
    """FFmpeg reads QuickTime and MP4 as one format, but writes them as two."""
    return "mp4" if kind == "mov" and source.metadata.get("major_brand", "qt").strip() != "qt" else kind


def _configure(context: Any, encoding: Encoding, properties: dict[str, Any]) -> None:
    decoding = encoding.decoding()
    context.width, context.height, context.pix_fmt = encoding.width, encoding.height, encoding.pixel_format
    context.extradata = bytes.fromhex(decoding.extradata) or None
    if decoding.coded_bits and encoding.codec != "ffv1":
        context.bits_per_coded_sample = decoding.coded_bits
    if properties["aspect"]:
        context.sample_aspect_ratio = Fraction(*properties["aspect"])
    for name, value in properties["context"].items():
        setattr(context, name, value)


def _refill(old: Any, data: bytes, key: bool) -> Any:
    new: Any = av.Packet(data)
    new.time_base, new.pts, new.dts, new.duration, new.is_keyframe = old.time_base, old.pts, old.dts, old.duration, key
    for side_data in old.iter_sidedata():
        new.set_sidedata(side_data)
    return new


def describe(file: IO[bytes], kind: str, video: int) -> dict[str, Any]:
    """All that FFmpeg shows of a container but the data of stream number `video`, by names fit for a message."""
    with open_container(file, kind) as container:
        facts: dict[str, Any] = {
            "tags": _tags(container.metadata),
            "chapters": [
                (
                    _seconds(chapter["start"], chapter["time_base"]),
                    _seconds(chapter["end"], chapter["time_base"]),
                    _tags(chapter["metadata"]),
                )
                for chapter in container.chapters()
            ],
            "number of streams": len(container.streams),
        }
        for stream in container.streams:
            facts[f"tags of stream {stream.index}"] = _tags(stream.metadata)
            facts[f"parameters of stream {stream.index}"] = _parameters(stream, stream.index == video)
        digests = {stream.index: (hashlib.sha256(), hashlib.sha256()) for stream in container.streams}
        for packet in container.demux():
            if not packet.size:
                continue
            index = packet.stream.index
            times, contents = digests[index]
            times.update(
                repr([_seconds(time, packet.time_base) for time in (packet.pts, packet.dts, packet.duration)]).encode()
            )
            contents.update(repr([(side.data_type, bytes(side)) for side in packet.iter_sidedata()]).encode())
            if index != video:
                contents.update(repr((packet.size, packet.is_keyframe, packet.is_discard)).encode() + bytes(packet))
            elif "display properties" not in facts:
                facts["display properties"] = [_display(frame) for frame in packet.decode()]
        for index, (times, contents) in digests.items():
            facts[f"timestamps of stream {index}"] = times.hexdigest()
            facts[f"packets of stream {index}"] = contents.hexdigest()
    return facts


def _seconds(time: int | None, unit: Fraction | None) -> str:
    return str(time * unit if time is not None and unit else time)


def _tags(metadata: dict[str, str]) -> list[tuple[str, str]]:
    return sorted((key.lower(), value) for key, value in metadata.items() if key.lower() not in _WRITERS_TAGS)


def _parameters(stream: Any, is_coded: bool) -> list[Any]:
    context = stream.codec_context
    found = [stream.type, stream.disposition.value]
    if context is None:
        return [*found, hashlib.sha256(stream.data).hexdigest() if stream.type == "attachment" else None]
    found += [context.codec.name, None if is_coded else context.extradata]
    if stream.type == "video":
        found += [str(getattr(stream, name)) for name in (*_VIDEO_PROPERTIES, *_COLOUR_PROPERTIES, "average_rate")]
    if stream.type == "audio":
        found += [context.sample_rate, context.layout.name, context.format and context.format.name]
    return found


def _display(frame: Any) -> list[Any]:
    """A frame is the only place where PyAV shows a stream's side data, such as rotation and mastering levels."""
    return [frame.interlaced_frame, sorted((name.name, bytes(side)) for name, side in frame.side_data.items())]
