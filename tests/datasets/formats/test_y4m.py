import io
import tracemalloc

import av
import numpy as np
import pytest
from support.clips import round_trip, y4m_bytes

from jirei.datasets import BadRecipe, Damaged, NotCodable, open_source, rebuild
from jirei.datasets.formats.y4m.stream import Header, read_frames, read_header, write_stream
from jirei.datasets.samples import windows
from jirei.datasets.samples.planes import fold, unfold

COLOURS = ["mono", "mono16", "420jpeg", "420paldv", "420p10", "422", "422p12", "444", "444p16", "444alpha"]


def test_a_cell_is_its_luma_in_raster_order_then_chroma():
    luma = np.arange(9).reshape(3, 3)
    cells = fold([luma, np.full((2, 2), 20), np.full((2, 2), 30)])
    assert cells[0, 0].tolist() == [0, 1, 3, 4, 20, 30]
    assert cells[1, 1].tolist() == [8, 8, 8, 8, 20, 30]
    assert fold([luma, np.full((3, 2), 20), np.full((3, 2), 30)])[1].tolist() == [[3, 4, 20, 30], [5, 5, 20, 30]]
    assert np.array_equal(unfold(cells, 3, 3)[0], luma)
    with pytest.raises(ValueError, match="neither"):
        fold([luma, luma, luma])


@pytest.mark.parametrize("size", [(12, 10), (7, 5), (1, 1)])
@pytest.mark.parametrize("colour", COLOURS)
def test_a_clip_comes_back_byte_for_byte(colour, size):
    data, frames = y4m_bytes(colour, *size)
    rebuilt, samples = round_trip(data)
    assert rebuilt == data
    planes = [np.stack(plane) for plane in zip(*frames, strict=True)]
    if colour[:3] in ("420", "422"):
        assert samples.shape[-1] == (6 if colour[:3] == "420" else 4)
        assert all(map(np.array_equal, unfold(samples, *size[::-1]), planes))
    else:
        assert np.array_equal(samples, planes[0] if len(planes) == 1 else np.stack(planes, -1))


@pytest.mark.parametrize("colour", ["mono", "420p10", "422", "444"])
def test_any_window_equals_that_part_of_the_whole(colour):
    source = open_source(io.BytesIO(y4m_bytes(colour, 11, 9, 5)[0]))
    whole = source.read(0)
    rng = np.random.default_rng(0)
    for _ in range(40):
        window = tuple(slice(*sorted(rng.integers(0, side + 1, 2).tolist())) for side in whole.shape)
        assert np.array_equal(source.read(0, window), whole[window])


def test_frame_parameters_are_kept():
    # The extra bytes add up to one whole frame, so the file's size alone suggests four bare frames.
    data, _ = y4m_bytes("mono", 2, 2, markers=[b"FRAME\n", b"FRAME Itpp\n", b"FRAME Xa=\xff\n"])
    rebuilt, samples = round_trip(data)
    assert (rebuilt, len(samples)) == (data, 3)


def test_a_window_of_a_long_clip_reads_little_of_it():
    class Counting(io.BytesIO):
        reads = 0

        def read(self, size=-1):
            self.reads += 1
            return super().read(size)

        def readline(self, size=-1):
            self.reads += 1
            return super().readline(size)

    file = Counting(y4m_bytes("mono", 4, 4, 2000)[0])
    source = open_source(file)
    source.read(0, (slice(1500, 1501), slice(0, 4), slice(0, 4)))
    assert len(source.recipe()) < 80
    assert file.reads < 30


@pytest.mark.parametrize(
    ("spoil", "error", "message"),
    [
        (lambda data: data[:-1], Damaged, "cut off in frame 2, which has 179 of its 180 bytes"),
        (lambda data: data + b"FRA", Damaged, "cut off in the header of frame 3"),
        (lambda data: data + b"trailing", Damaged, "frame 3 does not start with FRAME"),
        (lambda data: data.replace(b"FRAME", b"FRAMF", 1), Damaged, "frame 0 does not start"),
        (lambda data: data.replace(b"W12", b"W0"), Damaged, "width"),
        (lambda data: data.replace(b"W12", b"W2000000000"), Damaged, "past the limit"),
        (lambda data: data[:20], Damaged, "no end"),
        (lambda data: data.replace(b"C420jpeg", b"C411"), NotCodable, "411"),
        (lambda data: data[: data.index(b"FRAME")], NotCodable, "no frames"),
    ],
)
def test_a_bad_clip_is_named_with_its_cause(spoil, error, message):
    with pytest.raises(error, match=message):
        round_trip(spoil(y4m_bytes()[0]))


def test_a_bad_marker_is_found_wherever_it_is():
    markers = [b"FRAME\n"] * 100
    markers[51] = b"FRAMF\n"
    with pytest.raises(Damaged, match="frame 51"):
        round_trip(y4m_bytes("mono", 2, 2, 100, markers)[0])


def test_a_recipe_refuses_other_arrays():
    source = open_source(io.BytesIO(y4m_bytes()[0]))
    with pytest.raises(BadRecipe):
        rebuild("y4m", source.recipe(), [source.read(0)[1:]], io.BytesIO())


def test_a_large_gop_is_rebuilt_a_tile_at_a_time(monkeypatch, tmp_path):
    data, _ = y4m_bytes("420jpeg", 255, 250, 40)
    source = open_source(io.BytesIO(data))
    samples = source.read(0)
    asked = []

    class Tiled:
        shape, dtype, chunks = samples.shape, samples.dtype, (32, 42, 43, 6)

        def __getitem__(self, window):
            asked.append(window)
            return samples[window].copy()

    monkeypatch.setattr(windows, "BUDGET", 400_000)
    with (tmp_path / "out").open("wb") as out:
        tracemalloc.start()
        rebuild("y4m", source.recipe(), [Tiled()], out)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert (tmp_path / "out").read_bytes() == data
    assert sum(samples[window].size for window in asked) == samples.size
    assert peak < samples[:32].nbytes / 3


def test_ffmpeg_reads_what_the_stream_writer_writes():
    data, frames = y4m_bytes("420jpeg", 12, 10)
    file = io.BytesIO(data)
    header = read_header(file)
    out = io.BytesIO()
    write_stream(out, Header.new(12, 10, header.colour, 30), read_frames(file, header))
    out.seek(0)
    with av.open(out) as container:
        assert container.streams.video[0].average_rate == 30
        decoded = [frame.to_ndarray().tobytes() for frame in container.decode(video=0)]
    assert decoded == [b"".join(plane.tobytes() for plane in frame) for frame in frames]


def test_the_stream_reader_and_writer_refuse_bad_frames():
    file = io.BytesIO(y4m_bytes()[0][:-5])
    with pytest.raises(Damaged, match="cut off in frame 2"):
        list(read_frames(file, read_header(file)))
    with pytest.raises(ValueError, match="shapes"):
        write_stream(io.BytesIO(), Header.new(4, 4), [[np.zeros((4, 4), "u1")]])
    with pytest.raises(TypeError):
        write_stream(io.BytesIO(), Header.new(4, 4, "mono"), [[np.zeros((4, 4), "u2")]])


def test_real_clips_come_back(corpus):
    clips = sorted(corpus.glob("*/video/*.y4m"))
    assert clips
    for path in clips:
        assert round_trip(path.read_bytes())[0] == path.read_bytes(), path.name
