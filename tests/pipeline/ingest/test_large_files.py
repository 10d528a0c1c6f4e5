"""Files that are spread over tasks, and arrays made of many files."""

import shutil

import imagecodecs
import numpy as np
import pytest
import tifffile
import zarr
from support.archives import causes, data_objects, flip, objects, picture, shards, state, write, write_npy, write_png
from support.clips import account, container_bytes, y4m_bytes
from support.stores import write_ome

from jirei.datasets.formats.png.reader import PngSource
from jirei.pipeline import JobError
from jirei.pipeline.archive.coding import coded_files
from jirei.pipeline.archive.reading import contents
from jirei.pipeline.ingest import batch, spooling
from jirei.pipeline.planning import effort

pytestmark = pytest.mark.usefixtures("small_tasks")


def test_splitting_changes_no_byte(site, monkeypatch):
    write_png(site.source / "a.png", 150, 140, 3)
    write_npy(site.source / "b.npy", 5, 40, 50, dtype=">u2")
    tifffile.imwrite(site.source / "c.tif", picture(150, 140), tile=(32, 32), compression="zlib")
    write(site.source / "d.y4m", y4m_bytes(width=60, height=50, count=5)[0])
    monkeypatch.setattr(spooling, "BAND_BYTES", 10_000)
    assert site.compress(force_coding=True, tile=16, gop=2).tasks > 40
    site.assert_round_trip()
    split = data_objects(site.archive)
    assert not (site.archive / "_jirei/store/work").exists()
    shutil.rmtree(site.archive)
    monkeypatch.setattr(effort, "TASK_EFFORT", 10**7)
    assert site.compress(force_coding=True, tile=16, gop=2).tasks < 5
    assert {key: data for key, data in data_objects(site.archive).items() if "/packs/" not in key} == {
        key: data for key, data in split.items() if "/packs/" not in key
    }


def test_a_source_with_no_random_access_is_not_decoded_for_each_task(site, monkeypatch):
    write_png(site.source / "a.png", 150, 140)
    passes, bands = [], PngSource.bands
    monkeypatch.setattr(PngSource, "bands", lambda *args: passes.append(1) or bands(*args))
    site.compress(force_coding=True, tile=16)
    assert len(shards(site.archive / "a.png")) == 9
    assert len(passes) == 2  # for the codec, and to see that it rebuilds the file


def test_a_clip_in_a_container_is_spread_over_tasks(site):
    data = write(site.source / "a.mkv", container_bytes(size=(64, 48), times=range(7)))
    assert site.compress(tile=32, gop=3, force_coding=True).kept == {}
    assert len(shards(site.archive / "a.mkv")) == 12
    assert site.verify(against=True).safe_to_delete
    site.restore()
    assert account((site.out / "a.mkv").read_bytes()) == account(data)


@pytest.mark.parametrize("make", [write_npy, write_png])
def test_a_run_is_carried_on_inside_a_file(site, coded, make):
    make(site.source / "a", 192, 192)

    def stop():
        if len(coded) >= 80:
            raise JobError("stopped")

    coded.hook = stop
    with pytest.raises(JobError, match="stopped"):
        site.compress(force_coding=True, tile=16)
    assert list(site.open()) == []
    assert not (site.archive / "a/zarr.json").exists()
    site.client.submit(int, pure=False).result()
    done = shards(site.archive / "a")
    flip(done[0])
    coded.hook = None
    result = site.compress(force_coding=True, tile=16)
    assert 2 <= result.resumed_shards < 9
    assert len(coded) <= 80 + 1 + 16 * (9 - result.resumed_shards)
    site.assert_round_trip()


def test_a_big_file_that_changes_midway_leaves_the_old_version(site, coded):
    old = write_npy(site.source / "a.npy", 128, 192)
    site.compress(force_coding=True, tile=16)
    before = data_objects(site.archive)
    write_npy(site.source / "a.npy", 128, 192, seed=1)
    coded.clear()

    def meddle():
        if len(coded) >= 20:
            coded.hook = None
            write_npy(site.source / "a.npy", 128, 192, seed=2)

    coded.hook = meddle
    assert "changed while it was read" in causes(site.compress(force_coding=True, tile=16))["a.npy"]
    assert np.array_equal(site.open()["a.npy"], old)
    assert site.forget().freed_bytes
    assert data_objects(site.archive) == before


@pytest.mark.parametrize("then", ["passes", "is deleted"])
def test_a_shard_that_cannot_be_coded_fails_its_file_alone(site, coded, then):
    write_npy(site.source / "a.npy", 128, 192)
    write(site.source / "b.txt", b"b")
    coded.hook = lambda: len(coded) < 40 or 1 / 0
    assert "ZeroDivisionError" in causes(site.compress(force_coding=True, tile=16))["a.npy"]
    assert [row.path for row in site.open().files()] == ["b.txt"]
    assert not (site.archive / "a.npy/zarr.json").exists()
    coded.hook = None
    if then == "passes":
        assert site.compress(force_coding=True, tile=16).resumed_shards >= 1
        site.assert_round_trip()
    else:
        (site.source / "a.npy").unlink()
        site.compress()
        site.forget()
        assert not (site.archive / "a.npy").exists()
    assert not (site.archive / "_jirei/store/work").exists()


def test_big_files_fall_back_to_their_bytes_late(site, monkeypatch):
    monkeypatch.setattr(coded_files, "BYTES_PER_TILE", 5000)
    monkeypatch.setattr(batch, "WHOLE_FILE_BYTES", 1000)
    noise = np.random.default_rng(0).integers(0, 256, (128, 192), "u1")
    write(site.source / "noise.pgm", b"P5 192 128 255\n" + noise.tobytes())
    write(site.source / "cut.png", imagecodecs.png_encode(picture(128, 192))[:-300])
    blob = write(site.source / "blob", noise.tobytes()[:-3])
    result = site.compress(tile=16)
    assert (result.files, causes(result).keys()) == (3, {"cut.png"})
    assert result.source_bytes == sum(path.stat().st_size for path in site.source.iterdir())
    assert result.kept["coding would make it larger"] == 1
    site.forget()
    assert len(shards(site.archive / "noise.pgm")) == 5
    assert zarr.open(site.archive)["blob"][:].tobytes() == blob
    site.assert_round_trip()
    flip(shards(site.archive / "blob")[1])
    assert site.compress().repaired == 1
    assert site.verify().ok


def test_a_big_file_that_would_not_come_back_the_same_is_kept_as_bytes(site, monkeypatch):
    write_npy(site.source / "a.npy", 128, 192)
    monkeypatch.setattr(
        "jirei.datasets.formats.exactness.rebuild", lambda format, recipe, arrays, out: out.write(b"other")
    )
    assert site.compress(tile=16).kept == {"it would not come back byte for byte": 1}
    site.assert_round_trip()


def test_verify_and_restore_find_a_big_files_faults(site):
    write_png(site.source / "a.png", 128, 192)
    site.compress(force_coding=True, tile=16, parity=0)
    samples = picture(128, 192)
    samples[-1, -1] ^= 1
    write(site.source / "a.png", imagecodecs.png_encode(samples))
    assert "samples differ" in causes(site.verify(against=True))["a.png"]
    shards(site.archive / "a.png")[3].unlink()
    assert "is missing" in causes(site.restore())["a.png"]
    assert list(site.out.iterdir()) == []


def write_frames(folder, numbers, seed=0):
    return np.stack([write_png(folder / f"f_{number:02}.png", 40, 36, seed=seed + number) for number in numbers])


def test_numbered_frames_are_one_clip_and_each_gop_is_decoded_once(site, monkeypatch):
    frames = write_frames(site.source / "shot", range(7))
    write(site.source / "shot/notes.txt", b"notes")
    options = {"sequences": ["*.png"], "gop": 3, "tile": 20}
    assert site.compress(**options).files == 8
    assert np.array_equal(zarr.open(site.archive)["shot/f_##.png"][:], frames)
    archive = site.open()
    assert np.array_equal(archive["shot/f_##.png"], frames)
    assert np.array_equal(archive["shot/f_04.png"], frames[4])
    assert {row.clip for row in archive.files()} == {"", "shot/f_##.png"}
    assert len(archive.tiles("shot/f_##.png")) == 12
    for again in (options, {}):
        assert site.compress(**again).unchanged == 8
    decoded, decode = [], contents.decode_payloads
    monkeypatch.setattr(contents, "decode_payloads", lambda *args: decoded.append(1) or decode(*args))
    site.restore()
    assert len(decoded) == 12
    site.assert_round_trip()

    write_frames(site.source / "shot", [2, 7], seed=50)
    assert site.compress(**options).ok
    assert site.open()["shot/f_##.png"].shape[0] == 8
    site.assert_round_trip()
    (site.archive / "shot/f_##.png/c.1.0.0").unlink()
    assert not site.verify().ok
    assert site.compress(**options).ok
    site.assert_round_trip()


def test_a_growing_clip_codes_only_the_gops_that_changed(site, coded):
    options = {"sequences": ["*.png"], "gop": 2, "tile": 20}
    write_frames(site.source, range(7))
    site.compress(**options)
    first = site.open().tiles("f_##.png")[0]
    coded.clear()
    write_frames(site.source, [3, 7, 8], seed=50)
    assert site.compress(**options).ok
    assert len(coded) == 3 * 4
    again = site.open().tiles("f_##.png")[0]
    assert (again.cpu_seconds, again.regions.tobytes()) == (first.cpu_seconds, first.regions.tobytes())
    site.assert_round_trip()


def test_a_zarr_array_that_grows_sideways_keeps_its_old_shards(site, coded):
    array = zarr.create_array(site.source / "a", data=picture(4, 20, 40), chunks=(1, 20, 20))
    site.compress(gop=2, tile=20)
    coded.clear()
    array.append(picture(4, 20, 20, seed=9), axis=2)
    assert site.compress(gop=2, tile=20).ok
    assert len(coded) == 2
    assert np.array_equal(zarr.open(site.archive)["a"][:], array[:])
    assert site.verify(against=True).safe_to_delete


def test_frames_that_were_deleted_from_the_source_survive_new_ones(site):
    old = write_frames(site.source, range(4))
    site.compress(sequences=["*.png"])
    for number in range(3):
        (site.source / f"f_{number:02}.png").unlink()
    new = write_frames(site.source, range(4, 6))
    assert site.compress(sequences=["*.png"]).files == 2
    assert np.array_equal([site.open()[f"f_{number:02}.png"][:] for number in range(6)], [*old, *new])
    assert site.compress(sequences=["*.png"], prune=True).pruned == 3
    assert np.array_equal(site.open()["f_##.png"], [old[3], *new])
    site.assert_round_trip()


@pytest.mark.parametrize("sequences", [["*.png"], []])
def test_the_frames_of_a_damaged_clip_are_made_safe_with_or_without_the_flag(site, sequences):
    write_frames(site.source, range(4))
    site.compress(sequences=["*.png"], gop=2, parity=0)
    flip(shards(site.archive / "f_##.png")[0])
    assert causes(site.restore()).keys() == {"f_00.png", "f_01.png"}
    assert site.compress(sequences=sequences, gop=2).ok
    assert causes(site.verify(against=True)).keys() == (set() if sequences else {"f_##.png"})
    assert site.restore().ok
    assert state(site.out) == state(site.source)


def test_frames_that_make_no_clip_are_archived_one_by_one(site):
    write_frames(site.source, range(4))
    write_png(site.source / "f_04.png", 9, 9)
    assert site.compress(sequences=["*.png"], gop=2).files == 5
    site.forget()
    assert not (site.archive / "f_##.png").exists()
    assert site.compress(sequences=["*.png"], gop=2).tasks == 0
    site.assert_round_trip()


@pytest.mark.parametrize(("version", "inside"), [("0.4", "img.zarr"), ("0.5", "")])
def test_an_ome_zarr_image_is_one_in_the_archive_and_comes_back(site, version, inside):
    original = write_ome(site.source / inside, version)
    assert site.compress().ok
    stored = zarr.open_group(site.archive / inside, mode="r")
    assert stored.attrs["ome"]["version"] == "0.5"
    assert site.compress().tasks == 0
    assert site.verify(against=True).safe_to_delete
    assert site.restore().ok
    restored = zarr.open_group(site.out / inside, mode="r")
    for name in ("0", "1", "labels/nuclei/0"):
        assert stored[name].metadata.dimension_names == tuple("czyx")
        for copy in (stored[name], restored[name], site.open()[f"{inside}/{name}".lstrip("/")]):
            assert np.array_equal(copy[:], original[name][:])
    assert objects(site.out).keys() == objects(site.source).keys()
    assert restored.attrs.asdict() == original.attrs.asdict()
