import numpy as np
import pytest
import zarr
from distributed import Client
from ome_zarr_models.v05 import Image as OmeImage
from ome_zarr_models.v05 import ImageLabel
from PIL import Image, PngImagePlugin
from support.clips import account, container_bytes, round_trip, y4m_bytes
from support.stores import ramp, write_ome

from jirei.codec import zarr_codec
from jirei.datasets.formats.video import clip, coded_clip, coded_video
from jirei.pipeline import compress, decode_file, encode_file, open_archive, restore, verify


@pytest.fixture(scope="module")
def client():
    with Client(
        processes=False, n_workers=1, threads_per_worker=1, dashboard_address="127.0.0.1:0", set_as_default=False
    ) as client:
        yield client


class Trip:
    def __init__(self, folder, client):
        self.source, self.archive, self.restored = (folder / name for name in ("source", "a.zarr", "restored"))
        self.source.mkdir()
        self.client = client

    def compress(self, **options):
        return compress(self.source, self.archive, profile="fast", client=self.client, **options)

    def run(self, **options):
        """Compress, verify and restore, and return each file's row."""
        assert self.compress(**options).ok
        assert verify(self.archive, against=self.source, client=self.client).safe_to_delete
        assert restore(self.archive, self.restored, client=self.client).ok
        assert times(self.restored) == times(self.source)
        return {row.path: row for row in open_archive(self.archive).files()}

    def same(self, path):
        return (self.restored / path).read_bytes() == (self.source / path).read_bytes()


def times(folder):
    return {path.relative_to(folder): path.stat().st_mtime_ns for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def trip(tmp_path, client):
    return Trip(tmp_path, client)


def test_clips_are_coded_and_come_back(trip, monkeypatch):
    monkeypatch.setattr(coded_clip, "_LONGEST_RUN", 4)  # so that long-gop.mkv has no random access
    data, frames = y4m_bytes("420p10", 71, 53, 9)
    clips = {
        "odd.y4m": data,
        "film.mkv": container_bytes(size=(96, 64), times=range(9), audio="flac", options={"g": "3"}),
        "long-gop.mkv": container_bytes(size=(16, 16), times=range(9)),
        "camera.avi": container_bytes("avi", "rawvideo", "bgr24", times=range(9)),
    }
    for name, data in clips.items():
        (trip.source / name).write_bytes(data)
    rows = trip.run(gop=4, tile=48, force_coding=True)
    assert all(rows[name].format and trip.same(name) for name in clips)
    for plane, wanted in zip(open_archive(trip.archive)["odd.y4m"].planes, frames[5], strict=True):
        assert np.array_equal(plane[5], wanted)


def test_a_clip_that_comes_back_in_other_packets_is_listed_as_equivalent(trip, monkeypatch):
    monkeypatch.setattr(coded_video, "_choices", lambda *arguments: [{"level": "3", "slices": "9"}])
    data = container_bytes(audio="flac")
    (trip.source / "film.mkv").write_bytes(data)
    trip.run(force_coding=True)
    assert list(verify(trip.archive, against=trip.source, client=trip.client).equivalent) == ["film.mkv"]
    assert account((trip.restored / "film.mkv").read_bytes()) == account(data)


def test_a_film_with_much_sound_keeps_it_beside_its_frames(trip, monkeypatch, tmp_path):
    monkeypatch.setattr(clip, "_MOST_HELD", 10_000)
    monkeypatch.setattr(coded_video, "_choices", lambda *arguments: [{"level": "3", "slices": "9"}])
    films = {
        "film.mkv": container_bytes(audio="pcm_s24le"),
        "tape.avi": container_bytes("avi", "rawvideo", "bgr24", audio="pcm_s16le"),
    }
    for name, data in films.items():
        (trip.source / name).write_bytes(data)
    rows = trip.run(gop=4, force_coding=True)
    assert account((trip.restored / "film.mkv").read_bytes()) == account(films["film.mkv"])
    assert trip.same("tape.avi")
    for name, data in films.items():
        frames = round_trip(data)[1]
        assert (trip.archive / name / "outside").is_dir()
        assert rows[name].samples == frames.size
        assert np.array_equal(open_archive(trip.archive)[name], frames)
        assert np.array_equal(zarr.open(trip.archive, mode="r")[name], frames)
        encode_file(trip.source / name, tmp_path / "one.jri", "fast")
        decode_file(tmp_path / "one.jri", tmp_path / name)
        assert (tmp_path / name).read_bytes() == (trip.restored / name).read_bytes()


def test_a_cut_clip_keeps_its_bytes_and_is_reported(trip):
    (trip.source / "cut.y4m").write_bytes(y4m_bytes()[0][:-7])
    (trip.source / "cut.mkv").write_bytes(container_bytes()[:-900])
    failures = trip.compress().failures
    assert sorted(failure.path for failure in failures if "cut off" in failure.cause) == ["cut.mkv", "cut.y4m"]
    restore(trip.archive, trip.restored, client=trip.client)
    assert all(map(trip.same, ["cut.mkv", "cut.y4m"]))


def test_one_frame_read_through_zarr_decodes_only_its_gop(trip, monkeypatch):
    data, frames = y4m_bytes("mono", 48, 40, 40)
    (trip.source / "clip.y4m").write_bytes(data)
    assert trip.compress(gop=8).ok
    decoded = []
    decode_tile = zarr_codec.decode_tile
    monkeypatch.setattr(zarr_codec, "decode_tile", lambda *given: decoded.append(decode_tile(*given)) or decoded[-1])
    assert np.array_equal(zarr.open(trip.archive, mode="r")["clip.y4m"][21], frames[21][0])
    (tile,) = decoded
    assert np.array_equal(tile, [frame[0] for frame in frames[16:24]])


def write_frames(folder, count=6, shape=(40, 44, 3)):
    folder.mkdir(exist_ok=True)
    still = np.random.default_rng(0).integers(0, 200, shape, np.uint8)
    frames = np.stack([still] * count)
    for number, frame in enumerate(frames):
        frame[number] = 255
        text = PngImagePlugin.PngInfo()
        text.add_text("exposure", str(number))
        Image.fromarray(frame).save(folder / f"f{number + 7}.png", pnginfo=text)
    return frames


def test_numbered_frames_are_one_clip_and_each_comes_back(trip, tmp_path):
    frames = write_frames(trip.source / "shot")
    (trip.source / "shot" / "notes.txt").write_text("take two")
    rows = trip.run(sequences=["*.png"], gop=4, tile=32)
    assert np.array_equal(zarr.open(trip.archive, mode="r")["shot/f##.png"], frames)
    for number, frame in enumerate(frames):
        name = f"shot/f{number + 7}.png"
        with Image.open(trip.restored / name) as image:
            assert (image.text, np.array_equal(image, frame)) == ({"exposure": str(number)}, True)
        assert np.array_equal(open_archive(trip.archive)[name], frame)
    assert sum(row.stored_bytes for row in rows.values()) < frames.nbytes * 0.7
    assert restore(trip.archive, tmp_path / "one", only=["shot/f9.png"], client=trip.client).files == 1


def test_a_clip_follows_its_frames_from_run_to_run(trip):
    write_frames(trip.source, 4)
    assert trip.compress(sequences=["*.png"]).ok
    assert trip.compress(sequences=["*.png"]).files == 0
    frames = write_frames(trip.source, 5)
    trip.run(sequences=["*.png"])
    assert np.array_equal(zarr.open(trip.archive, mode="r")["f##.png"], frames)


def test_frames_that_make_no_clip_are_coded_alone(trip):
    write_frames(trip.source, 3)
    write_frames(trip.source, 1, (9, 9))
    rows = trip.run(sequences=["*.png"], force_coding=True)
    assert [(row.format, row.clip) for row in rows.values()] == [("png", "")] * 3


@pytest.mark.parametrize(("version", "folder"), [("0.2", "old.zarr"), ("0.4", ""), ("0.5", "a/i.zarr")])
def test_an_ome_image_is_valid_in_the_archive_and_comes_back_as_it_was(trip, version, folder):
    original = write_ome(trip.source / folder, version)
    rows = trip.run()
    inside = zarr.open_group(trip.archive / folder, mode="r")
    assert OmeImage.from_zarr(inside).ome_attributes.version == "0.5"
    ImageLabel.from_zarr(inside["labels/nuclei"])
    assert inside.attrs["operator"] == "Zoë"
    restored = zarr.open_group(trip.restored / folder, mode="r")
    for path in ("0", "1", "labels/nuclei/0"):
        assert inside[path].metadata.dimension_names[-1] == "x"
        assert np.array_equal(inside[path], original[path])
        assert np.array_equal(restored[path], original[path])
    metadata = [path for path in rows if path.endswith((".zattrs", ".zarray", ".zgroup", "zarr.json"))]
    assert all(map(trip.same, metadata))
    assert all(row.format == "zarr" for path, row in rows.items() if path not in metadata)


def test_an_array_that_is_the_whole_source(trip):
    values = ramp((50, 60), "f4")
    zarr.create_array(trip.source, data=values, chunks=(16, 16), shards=(32, 32), attributes={"unit": "K"})
    trip.run(tile=24)
    inside = open_archive(trip.archive)["array"]
    assert (inside.attrs, np.array_equal(inside, values)) == ({"unit": "K"}, True)
    assert np.array_equal(zarr.open(trip.restored), values)


def test_arrays_that_are_not_images_and_broken_chunks_lose_nothing(trip):
    root = zarr.open_group(trip.source / "s.zarr", mode="w")
    root.create_array("spectrum", data=np.arange(8) * 1j)
    root.create_array("broken", data=ramp((8, 8)), chunks=(4, 8))
    root.create_array("blank", shape=(9, 9), dtype="u1", fill_value=3)
    (trip.source / "s.zarr/broken/c/1/0").write_bytes(b"not zstd")
    (failure,) = trip.compress().failures
    assert "broken" in failure.path
    restore(trip.archive, trip.restored, client=trip.client)
    assert all(map(trip.same, times(trip.source)))
    assert np.array_equal(open_archive(trip.archive)["s.zarr/blank"], np.full((9, 9), 3))
