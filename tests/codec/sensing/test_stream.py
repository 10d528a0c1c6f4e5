import io
import zlib

import numpy as np
import pytest
from support.scenes import panning

from jirei.codec import CorruptError, JireiError, UnsupportedError, decode, encode
from jirei.codec.sensing.entropy import decode_levels, encode_levels
from jirei.codec.sensing.frames import Layout, measure_frame, sense_frames
from jirei.codec.sensing.options import Recovery, Sensing
from jirei.codec.sensing.stream import Record, pack_frame, read_stream, write_stream

LAYOUT = Layout(((10, 13), (5, 7), (5, 7)), 8, Sensing(0.4, 3, "dct", 2.5, 7), b"anything")


def pieces(frames=5):
    sensed = sense_frames(LAYOUT, panning(LAYOUT.sizes, frames))
    return list(write_stream(LAYOUT, (pack_frame(frame, "fast") for frame in sensed)))


def parse(data):
    layout, records = read_stream(io.BytesIO(data).read)
    return layout, list(records)


@pytest.mark.parametrize(
    "levels",
    [[0], [-1], [0] * 5000, [0] * 300 + [2**34, -(2**34)] + [0] * 300, [2**34] * 200, [2**34, 0, 0, 0, 1] * 50],
)
def test_extreme_levels_come_back(levels):
    assert list(decode_levels(encode_levels(np.array(levels)), len(levels))) == levels


@pytest.mark.parametrize("scale", [0.3, 2, 50, 10_000])
def test_levels_cost_little_more_than_their_entropy(scale):
    levels = np.rint(np.random.default_rng(0).laplace(0, scale, 20_000)).astype(np.int64)
    chance = np.where(levels, np.exp(-np.abs(levels) / scale) * np.sinh(0.5 / scale), -np.expm1(-0.5 / scale))
    data = encode_levels(levels)
    assert (decode_levels(data, len(levels)) == levels).all()
    assert 8 * len(data) / len(levels) < -np.log2(chance).mean() + 0.1


def test_levels_of_the_wrong_length_are_refused():
    data = encode_levels(np.arange(500))
    for wrong in (data[:100], data + bytes(9)):
        with pytest.raises(CorruptError, match="do not end"):
            decode_levels(wrong, 500)


def test_the_coding_of_levels_and_the_rows_of_the_matrices_never_change():
    assert encode_levels(np.array([900, -40, 7, 0, 0, -1, 2, 0])).hex() == "52556ab77ef7ea93f3efc4be"
    plane = (np.arange(48).reshape(6, 8) ** 2 % 251).astype(np.uint8)
    measured = {
        name: measure_frame(Layout(((6, 8),), 8, Sensing(0.2, matrix=name, step=7)), [plane])[0].tolist()
        for name in ("fourier", "dct", "random")
    }
    assert measured == {
        "fourier": [-6, -1, -26, -12, 13, -18, -23, -5, 18, 14],
        "dct": [-26, -23, -6, -17, -11, 0, -22, 6, 9, -10],
        "random": [-26, 9, -7, 0, 9, -1, -11, 14, -3, 19],
    }


def test_a_stream_holds_its_layout_its_keys_and_its_measurements():
    clip = panning(LAYOUT.sizes, 5)
    layout, records = parse(b"".join(pieces()))
    assert layout == LAYOUT
    assert [record.key for record in records] == [True, False, False, True, True]
    for record, planes in zip(records, clip, strict=True):
        expected = planes if record.key else measure_frame(layout, planes)
        assert all(np.array_equal(*pair) for pair in zip(record.load(layout), expected, strict=True))


def test_the_encoder_reads_only_one_frame_ahead():
    frames = iter(panning(LAYOUT.sizes, 6))
    sensed = sense_frames(LAYOUT, frames)
    next(sensed), next(sensed)
    assert len(list(frames)) == 3


def test_every_cut_and_every_altered_byte_is_refused():
    data = b"".join(pieces(3))
    for at in range(len(data)):
        for damaged in (data[:at], data[:at] + bytes([data[at] ^ 0x41]) + data[at + 1 :]):
            with pytest.raises(JireiError, match=r"altered|not a sensing stream"):
                parse(damaged)


def test_lost_swapped_and_added_records_are_refused():
    magic, header, key, first, second, *rest = pieces()
    for middle in ([second], [second, first], [first, first, second]):
        with pytest.raises(CorruptError, match="checksum of frame"):
            parse(b"".join([magic, header, key, *middle, *rest]))
    with pytest.raises(CorruptError, match="follow its end"):
        parse(b"".join(pieces()) + b"\0")


def test_sound_checksums_do_not_excuse_impossible_contents():
    _, (key, measured, *_) = parse(b"".join(pieces()))
    for records in ([measured, key], [key, measured]):
        with pytest.raises(CorruptError, match="between key frames"):
            parse(b"".join(write_stream(LAYOUT, records)))
    with pytest.raises(CorruptError, match="not of the clip's size"):
        Record(True, key.payload).load(Layout(((9, 13),), 8, Sensing()))
    magic, header, *_ = pieces()
    no_rate = header[:5] + bytes(8) + header[13:-4]
    with pytest.raises(CorruptError, match="header is altered: the rate"):
        parse(magic + no_rate + zlib.crc32(no_rate).to_bytes(4, "little"))


def test_each_kind_of_bitstream_names_its_own_reader():
    with pytest.raises(UnsupportedError, match="jirei recover"):
        decode(b"".join(pieces(1)))
    with pytest.raises(UnsupportedError, match="jirei decode"):
        parse(encode(np.zeros((2, 2), np.uint8), "fast"))


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        *[(Sensing, {"rate": rate}, "rate must be above 0 and at most 1") for rate in (0, -0.3, 1.01, np.nan)],
        *[(Sensing, {"step": step}, "step must be") for step in (0, 1e-9, np.inf, np.nan)],
        (Sensing, {"gop": 0}, "GOP"),
        (Sensing, {"gop": 2.5}, "GOP"),
        (Sensing, {"seed": -1}, "seed"),
        (Sensing, {"matrix": "wavelet"}, "choose from fourier"),
        (Recovery, {"method": "magic"}, "choose from examples"),
        (Recovery, {"search": -1}, "search"),
        (Recovery, {"iterations": 0}, "iterations"),
    ],
)
def test_bad_options_are_named(kind, options, message):
    with pytest.raises(UnsupportedError, match=message):
        kind(**options)


def test_samples_deeper_than_the_clip_claims_are_refused():
    with pytest.raises(UnsupportedError, match="more than the 10 bits"):
        next(sense_frames(Layout(((2, 2),), 10, Sensing()), [[np.full((2, 2), 1024, np.uint16)]]))
