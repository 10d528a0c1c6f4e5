"""Small clips made for tests, and an account of one by FFmpeg alone."""

import io
from fractions import Fraction

import av
import numpy as np

from jirei.datasets import open_source, rebuild


def y4m_bytes(colour="420jpeg", width=12, height=10, count=3, markers=None, seed=0):
    """A Y4M file, written without the code under test, and the planes of its frames."""
    rng = np.random.default_rng(seed)
    bits = next((bits for bits in (9, 10, 12, 14, 16) if colour.endswith((f"p{bits}", f"mono{bits}"))), 8)
    chroma = {"420": ((height + 1) // 2, (width + 1) // 2), "422": (height, (width + 1) // 2)}
    planes = 1 if colour.startswith("mono") else 4 if colour.endswith("alpha") else 3
    shapes = [(height, width)] + [chroma.get(colour[:3], (height, width))] * (planes - 1)
    dtype = "u1" if bits == 8 else "<u2"
    scene = [np.indices(shape).sum(0) * 3 % 200 for shape in shapes]
    frames = [
        [((plane + number % 40 + rng.integers(0, 4, plane.shape)) << (bits - 8)).astype(dtype) for plane in scene]
        for number in range(count)
    ]
    data = f"YUV4MPEG2 W{width} H{height} F30000:1001 Ip A1:1 C{colour}\n".encode()
    for marker, frame in zip(markers or [b"FRAME\n"] * count, frames, strict=True):
        data += marker + b"".join(plane.tobytes() for plane in frame)
    return data, frames


def _frame(number, width, height, pixel_format):
    rng = np.random.default_rng(number)
    ramp = np.indices((height, width)).sum(0)[..., None] * np.array([700, 500, 300, 100]) + 900 * number
    rgba = (ramp + rng.integers(0, 900, ramp.shape)).astype(np.uint16)
    return av.VideoFrame.from_ndarray(rgba, "rgba64le").reformat(format=pixel_format)


def container_bytes(
    kind="matroska", codec="ffv1", pixel_format="yuv420p", *, size=(48, 32), times=range(6), options=None,
    audio=None, filters=(), extra=None, muxer=None,
):  # fmt: skip
    """A clip. `times` are in frames; `extra(container, stream)` may add to it before the first packet."""
    out = io.BytesIO()
    with av.open(out, "w", format=kind, container_options=muxer) as container:
        stream = container.add_stream(codec, rate=25, options=options)
        context = stream.codec_context
        (context.width, context.height), context.pix_fmt = size, pixel_format
        sound = container.add_stream(audio, rate=48000, layout="mono") if audio else None
        if extra:
            extra(container, stream)
        graph = av.filter.Graph()
        first = graph.add_buffer(width=size[0], height=size[1], format=pixel_format, time_base=Fraction(1, 25))
        graph.link_nodes(first, *(graph.add(*step) for step in filters), graph.add("buffersink")).configure()
        for number, time in enumerate(times):
            frame = _frame(number, *size, pixel_format)
            frame.pts, frame.time_base = time, Fraction(1, 25)
            graph.push(frame)
            container.mux(stream.encode(graph.pull()))
            if sound:
                wave = (np.sin(np.arange(1920) * (number + 1) / 50) * 9000).astype(np.int16)
                block = av.AudioFrame.from_ndarray(wave[None], "s16", "mono")
                block.sample_rate, block.pts = 48000, 1920 * number
                container.mux(sound.encode(block))
        for each in filter(None, (stream, sound)):
            container.mux(each.encode())
    return out.getvalue()


def account(data):
    """The frames, times, other packets and tags that FFmpeg finds in a clip."""
    with av.open(io.BytesIO(data)) as container:
        video = container.streams.video[0]
        streams = [
            (stream.type, stream.codec_context and stream.codec_context.name, _tags(stream), stream.disposition)
            for stream in container.streams
        ]
        found = {"streams": streams, "tags": _tags(container), "chapters": container.chapters(), "frames": []}
        context = video.codec_context
        found["video"] = [context.pix_fmt, context.color_range, video.sample_aspect_ratio, video.average_rate]
        found["attachments"] = [stream.data for stream in container.streams.attachments]
        for packet in container.demux():
            if packet.stream is video:
                for frame in packet.decode():
                    pixels = frame.reformat(format="rgba64le").to_ndarray().tobytes()
                    found["frames"].append((frame.time, frame.interlaced_frame, frame.rotation, pixels))
            elif packet.size:
                found.setdefault(packet.stream.index, []).append((packet.pts * packet.time_base, bytes(packet)))
    return found


def _tags(holder):
    return {key: value for key, value in holder.metadata.items() if key.lower() not in ("encoder", "software")}


def round_trip(data):
    """The file rebuilt from its source, and its samples."""
    out = io.BytesIO()
    with open_source(io.BytesIO(data)) as source:
        arrays = [source.read(index) for index in range(len(source.arrays))]
        rebuild(source.format, source.recipe(), arrays, out)
    return out.getvalue(), arrays[0]
