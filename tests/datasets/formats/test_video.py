import io
import itertools
import struct
import sys
import zlib
from collections import Counter
from fractions import Fraction

import av
import numpy as np
import pytest
from support.clips import account, container_bytes, round_trip
from support.stills import Tiled

from jirei.datasets import BadRecipe, Damaged, MissingExtra, NotCodable, difference, open_source, rebuild
from jirei.datasets.formats.video import avi, coded_video, matroska, quicktime
from jirei.datasets.formats.video import clip as clips
from jirei.datasets.formats.video.remux import RemuxJob, remux
from jirei.datasets.formats.video.skeleton import Skeleton
from jirei.datasets.samples import columns
from jirei.datasets.samples.planes import unfold

ARCHIVAL = {"level": "3", "g": "1", "slices": "6", "coder": "1", "context": "1"}


def tagged(clip, stream):
    clip.metadata["title"] = "Bobine nº 3 事例"
    stream.metadata["language"] = "fra"
    stream.codec_context.color_range = 2


def furnished(clip, stream):
    tagged(clip, stream)
    clip.add_attachment("notes.txt", "text/plain", b"spliced at 00:01")
    clip.set_chapters([{"id": 1, "start": 0, "end": 80, "time_base": Fraction(1, 1000), "metadata": {"title": "One"}}])


CODED = {
    **{
        f"ffv1-{name}": {"pixel_format": name, "size": (47, 33)}
        for name in ["gray", "gray16le", "yuv420p", "yuv422p10le", "yuv444p", "bgr0", "bgra", "gbrp12le", "ya8"]
    },
    "ffv1-archival": {"options": ARCHIVAL, "audio": "flac", "extra": furnished},
    "ffv1-many-slices": {"options": ARCHIVAL | {"slices": "64"}, "size": (128, 96), "times": range(2)},
    "ffv1-no-crcs": {"options": ARCHIVAL | {"slices": "42", "slicecrc": "0"}, "size": (128, 96), "times": range(2)},
    "ffv1-version-1": {"options": {"level": "1"}},
    "ffv1-interlaced": {"options": ARCHIVAL, "filters": [("setfield", "bff"), ("setsar", "10/11")]},
    "ffv1-uneven-times": {"times": [3, 4, 7, 8, 20, 21], "audio": "libopus"},
    "ffv1-avi": {"kind": "avi", "audio": "pcm_s16le", "extra": tagged, "times": [0, 1, 2, 5, 6]},
    "ffv1-streamed": {"muxer": {"live": "1"}, "audio": "aac"},
    "ffv1-index-first": {"muxer": {"reserve_index_space": "999", "cluster_time_limit": "50"}, "options": {"g": "2"}},
    "ffv1-mp4": {"kind": "mp4", "extra": lambda clip, stream: stream.set_display_rotation(90)},
    "huffyuv-422": {"kind": "avi", "codec": "huffyuv", "pixel_format": "yuv422p", "options": {"pred": "median"}},
    "huffyuv-rgb": {"kind": "avi", "codec": "huffyuv", "pixel_format": "rgb24"},
    "ffvhuff": {"kind": "avi", "codec": "ffvhuff", "pixel_format": "yuv420p10le"},
}
RAW = [
    ("avi", "bgr24"), ("avi", "gray"), ("avi", "yuv420p"), ("avi", "nv12"), ("avi", "yuyv422"), ("mov", "uyvy422"),
    ("mov", "rgb24"), ("matroska", "yuv420p"), ("nut", "gray16be"), ("nut", "rgb48le"), ("nut", "bgr0"),
]  # fmt: skip


@pytest.mark.parametrize("case", CODED.values(), ids=CODED)
def test_a_coded_clip_comes_back_with_this_encoder_and_with_another(case, monkeypatch):
    data = container_bytes(**case)
    assert round_trip(data)[0] == data
    monkeypatch.setattr(Skeleton, "fill", lambda *arguments: False)  # as if the encoder made other packets
    rebuilt, _ = round_trip(data)
    assert account(rebuilt) == account(data)
    assert difference(io.BytesIO(data), io.BytesIO(rebuilt)) is None


@pytest.mark.parametrize("case", ["ffv1-archival", "ffv1-index-first", "ffv1-avi", "ffv1-mp4", "huffyuv-422"])
def test_a_clip_from_an_unknown_encoder_is_written_anew(case, monkeypatch):
    data = container_bytes(**CODED[case])
    other = {"pred": "left"} if "huff" in case else {"level": "3", "slices": "9", "coder": "range_tab"}
    monkeypatch.setattr(coded_video, "_choices", lambda *arguments: [other])
    rebuilt, _ = round_trip(data)
    assert len(rebuilt) != len(data)
    assert account(rebuilt) == account(data)
    assert round_trip(rebuilt)[0] == rebuilt


@pytest.mark.parametrize("kind", ["matroska", "avi", "mp4"])
@pytest.mark.parametrize("refitted", [False, True])
def test_long_sound_is_an_array_that_is_never_held_whole(kind, refitted, monkeypatch):
    monkeypatch.setattr(clips, "_MOST_HELD", 10_000)
    monkeypatch.setattr(columns, "_BLOCK", 1)
    if refitted:
        monkeypatch.setattr(coded_video, "_choices", lambda *arguments: [{"level": "3", "slices": "9"}])
    data, out = container_bytes(kind, audio="pcm_s24le"), io.BytesIO()
    source = open_source(io.BytesIO(data))
    recipe, frames, outside = (
        source.recipe(),
        source.read(0),
        Tiled(np.concatenate(list(source.bands(1, 777))), (999, 1)),
    )
    assert len(recipe) < 2000 < 6 * 1920 * 3 < outside.shape[0]
    rebuild("container", recipe, [frames, outside], out)
    assert outside.largest == 999
    assert (out.getvalue() != data) == refitted
    assert account(out.getvalue()) == account(data)
    assert difference(io.BytesIO(data), out) is None
    for arrays in ([frames], [frames, outside.array[:-1]]):
        with pytest.raises(BadRecipe):
            rebuild("container", recipe, arrays, io.BytesIO())


@pytest.mark.parametrize("codec", ["ffv1", "rawvideo"])
def test_a_change_in_long_sound_is_a_difference(codec, monkeypatch):
    monkeypatch.setattr(clips, "_MOST_HELD", 10_000)
    data = container_bytes("avi", codec, audio="pcm_s16le")
    altered = bytearray(data)
    altered[data.index(account(data)[1][2][1]) + 9] ^= 1
    assert difference(io.BytesIO(data), io.BytesIO(altered)) is not None


@pytest.mark.parametrize(("kind", "width"), [("mov", 48), ("mov", 50), ("avi", 100)])
def test_v210_comes_back_byte_for_byte(kind, width):
    data = container_bytes(kind, "v210", "yuv422p10le", size=(width, 9), audio="pcm_s24le")
    rebuilt, samples = round_trip(data)
    assert rebuilt == data
    with av.open(io.BytesIO(data)) as clip:
        for frame, ours in zip(clip.decode(video=0), samples, strict=True):
            for plane, theirs in zip(unfold(ours), frame.planes, strict=True):
                assert np.array_equal(plane, np.frombuffer(theirs, "<u2").reshape(9, -1)[:, : theirs.width])


def test_a_refit_that_goes_wrong_is_caught_before_the_clip_is_accepted(monkeypatch):
    edits = quicktime.edits
    monkeypatch.setattr(quicktime, "edits", lambda job: list(edits(job))[:-1])  # forgets where the sound has moved
    with pytest.raises(NotCodable, match="would change its packets of stream 1"):
        round_trip(container_bytes("mp4", audio="aac"))


@pytest.mark.parametrize(("kind", "pixel_format"), RAW)
def test_a_raw_clip_comes_back_byte_for_byte(kind, pixel_format):
    size = (47, 33) if pixel_format in ("bgr24", "gray", "rgb48le") else (48, 32)
    data = container_bytes(kind, "rawvideo", pixel_format, size=size, audio="pcm_s16le")
    assert open_source(io.BytesIO(data)).same_bytes
    rebuilt, samples = round_trip(data)
    assert rebuilt == data
    assert_samples_are_ffmpegs(data, samples)


def test_quicktimes_padded_rows_are_read_as_they_were_written():
    padded, plain = (
        round_trip(container_bytes(kind, "rawvideo", "rgb24", size=(47, 33)))[1] for kind in ("mov", "nut")
    )
    assert np.array_equal(padded, plain)


def assert_samples_are_ffmpegs(data, samples):
    with av.open(io.BytesIO(data)) as clip:
        frames = list(clip.decode(video=0))
    assert len(frames) == len(samples)
    for frame, ours in zip(frames, samples, strict=True):
        if frame.format.is_rgb:
            theirs = frame.to_ndarray(format="rgb24" if ours.itemsize == 1 else None)
            assert np.array_equal(ours[..., :3], theirs)
        elif ours.ndim == 2:
            assert np.array_equal(ours, frame.to_ndarray())
        else:
            planar = frame.reformat(format="yuv420p" if ours.shape[-1] == 6 else "yuv422p")
            for plane, theirs in zip(unfold(ours, frame.height, frame.width), planar.planes, strict=True):
                assert np.array_equal(plane, np.frombuffer(theirs, "u1").reshape(theirs.height, -1)[:, : theirs.width])


@pytest.mark.parametrize("case", ["ffv1-gray16le", "ffv1-yuv420p", "ffv1-bgr0", "ffv1-gbrp12le", "huffyuv-422"])
def test_samples_are_read_in_their_own_format(case):
    data = container_bytes(**CODED[case])
    assert_samples_are_ffmpegs(data, open_source(io.BytesIO(data)).read(0))


@pytest.mark.parametrize("kind", ["matroska", "avi", "mp4"])
def test_a_window_decodes_only_from_the_key_frame_before_it(kind, monkeypatch):
    source = open_source(io.BytesIO(container_bytes(kind, times=range(40), options={"g": "12"})))
    assert source.random_access
    whole = np.concatenate(list(source.bands(0, 7)))
    decoded = []
    padded = coded_video._padded
    monkeypatch.setattr(coded_video, "_padded", lambda packet: decoded.append(packet) or padded(packet))
    window = (slice(27, 30), slice(3, 9), slice(0, 24), slice(0, 6))
    assert np.array_equal(source.read(0, window), whole[window])
    assert len(decoded) == 30 - 24
    assert np.array_equal(source.read(0, (slice(30, 33), *window[1:])), whole[30:33, 3:9])
    assert len(decoded) == 33 - 24


def test_a_stream_with_one_key_frame_has_no_random_access():
    data = container_bytes(size=(8, 8), times=range(300), options={"g": "1000"})
    assert not open_source(io.BytesIO(data)).random_access
    assert round_trip(data)[0] == data


@pytest.mark.parametrize(
    "case",
    [
        {},
        {"muxer": {"live": "1"}},
        {"kind": "avi"},
        {"kind": "nut", "codec": "rawvideo"},
        {"kind": "mp4"},
        {"kind": "avi", "codec": "rawvideo"},
    ],
    ids=str,
)
def test_a_clip_cut_off_mid_frame_is_damaged(case):
    data = container_bytes(**case)
    with av.open(io.BytesIO(data)) as clip:
        fourth = list(clip.demux(video=0))[3]
    with pytest.raises(Damaged, match="cut off"):
        round_trip(data[: fourth.pos + fourth.size // 2])


@pytest.mark.parametrize("frame", [0, 3, 5])
def test_a_broken_slice_is_damage_and_is_not_concealed(frame):
    data = bytearray(container_bytes(options=ARCHIVAL))
    with av.open(io.BytesIO(data)) as clip:
        packet = list(clip.demux(video=0))[frame]
    data[packet.pos + packet.size // 2] ^= 1
    with pytest.raises(Damaged, match=f"frame {frame} .*CRC"):
        round_trip(bytes(data))


@pytest.mark.parametrize(
    ("case", "reason"),
    [
        ({"kind": "mp4", "codec": "mpeg4"}, "mpeg4 video is lossy"),
        ({"pixel_format": "yuv410p"}, "yuv410p"),
        ({"kind": "nut"}, "cannot be put back in a nut container"),
        ({"kind": "mp4", "muxer": {"movflags": "frag_keyframe"}, "options": {"g": "2"}}, "fragmented"),
    ],
)
def test_what_cannot_be_promised_is_refused_with_the_reason(case, reason):
    with pytest.raises(NotCodable, match=reason):
        round_trip(container_bytes(**case))


def test_data_in_the_padding_of_raw_rows_is_not_lost():
    data = bytearray(container_bytes("avi", "rawvideo", "bgr24", size=(47, 33)))
    with av.open(io.BytesIO(data)) as clip:
        packet = list(clip.demux(video=0))[2]
    data[packet.pos + 47 * 3] = 9
    with pytest.raises(NotCodable, match="padding"):
        round_trip(bytes(data))


def test_tags_need_not_be_utf_8():
    data = container_bytes("avi", extra=tagged).replace(b"Bobine", b"Bob\xefne")
    assert round_trip(data)[0] == data


def test_difference_sees_times_tags_and_sound():
    data = container_bytes(audio="flac")
    for other in ({"times": [0, 1, 2, 3, 4, 6], "audio": "flac"}, {"extra": tagged, "audio": "flac"}, {"audio": "aac"}):
        assert difference(io.BytesIO(data), io.BytesIO(container_bytes(**other))) == "the metadata differs"


def test_without_pyav_the_extra_is_named(monkeypatch):
    data = container_bytes()
    monkeypatch.setitem(sys.modules, "av", None)
    with pytest.raises(MissingExtra, match="video"):
        open_source(io.BytesIO(data))


def test_a_refitted_matroska_file_has_true_positions_and_checksums(monkeypatch):
    monkeypatch.setattr(coded_video, "_choices", lambda *arguments: [{"level": "3", "slices": "9"}])
    data, _ = round_trip(container_bytes(**CODED["ffv1-index-first"], audio="flac"))
    elements = list(matroska._walk(io.BytesIO(data), matroska._ENTERED))
    segment, at = elements[1].body, {element.start: element for element in elements}
    seen = Counter()
    for before, element in itertools.pairwise(elements):
        body = data[element.body : element.end]
        seen[element.name] += 1
        if element.name == matroska._CRC:
            assert zlib.crc32(data[element.end : before.end]).to_bytes(4, "little") == body
        elif element.name == matroska._SEEK_POSITION:
            assert at[segment + int.from_bytes(body)].name == int.from_bytes(data[before.body : before.end])
        elif element.name == matroska._CUE_CLUSTER:
            cluster = at[segment + int.from_bytes(body)]
            assert cluster.name == matroska._CLUSTER
        elif element.name == matroska._CUE_RELATIVE:
            assert at[cluster.body + int.from_bytes(body)].name == matroska._SIMPLE_BLOCK
    assert min(seen[name] for name in (matroska._CRC, matroska._SEEK_POSITION, matroska._CUE_RELATIVE)) >= 3


def test_opendml_indexes_follow_the_frames():
    def chunk(name, body):
        return name + struct.pack("<I", len(body)) + body + bytes(len(body) % 2)

    def clip(first, second):
        frames = chunk(b"00dc", first) + chunk(b"00dc", second)
        movi = 12 + 48 + 8  # the RIFF header, the index of indexes and the list's header
        starts = np.array([movi + 12, movi + 12 + len(chunk(b"00dc", first))])
        entries = struct.pack("<4I", starts[0] - movi, len(first), starts[1] - movi, len(second) | 1 << 31)
        index = chunk(b"ix00", struct.pack("<HBBI4sQI", 2, 0, 1, 2, b"00dc", movi, 0) + entries)
        top = struct.pack("<HBBI4s12xQII", 4, 0, 0, 1, b"00dc", movi + 4 + len(frames), len(index), 2)
        return chunk(b"RIFF", b"AVI " + chunk(b"indx", top) + chunk(b"LIST", b"movi" + frames + index)), starts

    old, starts = clip(b"odd", b"even")
    job, out = RemuxJob(io.BytesIO(old), 0, starts, np.array([3, 4]), b"", b""), io.BytesIO()
    remux(job, avi.edits(job), iter([b"longer", b"1"]), out, padded=True)
    assert out.getvalue() == clip(b"longer", b"1")[0]
