"""What lies in an archive, as zarr and `open_archive` show it."""

import json
import pickle
import subprocess
import sys
import warnings
from urllib.parse import unquote_to_bytes

import dask.array
import numpy as np
import pytest
import tifffile
import zarr
from PIL import Image
from support.archives import packs, picture, shards, write, write_npy, write_png
from support.clips import y4m_bytes

from jirei.codec.container.tiling import tile_shape
from jirei.pipeline import JobError, open_archive
from jirei.pipeline.archive.layout.grid import shard_shape
from jirei.pipeline.archive.reading import contents
from jirei.pipeline.archive.storage.names import escape, order, raw

UNFIT = ["zarr.json", ".zarray", "__x", "a\\b", "caf\udce9", "_jirei", "...", "%41", "a\nb", "ZARR.JSON"]


def test_names_are_escaped_reversibly_and_only_where_needed():
    for name in ["a.png", "50% off", "猫 é", ".hidden", "_x", "a?b"]:
        assert escape(name) == name
    for name in UNFIT:
        assert escape(name).startswith("%")
        assert unquote_to_bytes(escape(name)[1:]) == raw(name)
    assert len(escape("\udce9" * 200)) < 255
    assert escape("\udce9" * 200) != escape("\udce9" * 201)


def test_a_folder_sorts_just_before_its_content():
    assert sorted(["a.png", "a/z", "a", "a b"], key=order) == ["a", "a/z", "a b", "a.png"]


@pytest.mark.parametrize(
    ("shape", "axes", "expected"),
    [
        ((20000, 20000), "yx", (2000, 4000)),
        ((4096, 4096, 3), "yxc", (1024, 2048, 3)),
        ((512, 768, 3), "yxc", (512, 768, 3)),
        ((100, 2048, 2048), "tyx", (32, 512, 683)),
    ],
)
def test_shards_gather_the_tiles_of_stills_but_not_of_clips(shape, axes, expected):
    assert sorted(shard_shape(shape, tile_shape(shape, axes), axes)) == sorted(expected)


def test_zarr_reads_every_array_and_walks_the_archive_without_a_warning(site):
    colour = write_png(site.source / "cats/big.png", 150, 131, 3)
    odd = {name: write_png(site.source / "odd" / name, 130, 9) for name in UNFIT}
    pages = [picture(140, 20, dtype="u2"), picture(30, 135, seed=1)]
    for page in pages:
        tifffile.imwrite(site.source / "pages.tif", page, append=True, metadata=None)
    blob = write(site.source / "blob.bin", np.random.default_rng(0).bytes(300_001))
    assert site.compress(tile=32, force_coding=True).ok

    with warnings.catch_warnings(action="error"):
        root = zarr.open_group(site.archive, mode="r")
        members = dict(root.members(max_depth=None))
    array = members["cats/big.png"]
    assert array.chunks == (30, 27, 3)
    assert len(shards(site.archive / "cats/big.png")) == 4
    assert np.array_equal(array[:], colour)
    assert np.array_equal(dask.array.from_zarr(array)[100:, 5:].compute(scheduler="sync"), colour[100:, 5:])
    for name, samples in odd.items():
        assert np.array_equal(members[f"odd/{escape(name)}"][:], samples)
    for name, page in enumerate(pages):
        assert np.array_equal(members[f"pages.tif/{name}"][:], page)
        assert np.array_equal(site.open()["pages.tif"][str(name)], page)
    assert members["blob.bin"][:].tobytes() == blob
    site.assert_round_trip()


def test_a_new_process_reads_a_window_without_importing_jirei(site):
    samples = write_png(site.source / "a.png", 140, 140)
    site.compress(tile=64)
    script = "import sys, zarr; print(zarr.open(sys.argv[1])['a.png'][50:53, 90:99].tolist())"
    answer = subprocess.run([sys.executable, "-c", script, site.archive], capture_output=True, check=True)
    assert json.loads(answer.stdout) == samples[50:53, 90:99].tolist()


def test_small_things_share_a_pack(site):
    images = {f"tiny/{number}.png": write_png(site.source / f"tiny/{number}.png", 16, 16, 3) for number in range(20)}
    write(site.source / "labels.csv", b"name,label\n" * 100)
    site.compress()
    assert len(packs(site.archive)) == 1
    assert sorted(path.name for path in site.archive.iterdir()) == ["_jirei", "zarr.json"]
    archive = site.open()
    assert set(archive) == set(images)
    assert all(np.array_equal(archive[name], samples) for name, samples in images.items())
    assert archive.read_bytes("labels.csv") == b"name,label\n" * 100
    assert "labels.csv" not in archive
    assert "tiny" not in archive


def test_lazy_arrays_index_like_numpy_and_decode_only_what_is_touched(site, monkeypatch):
    samples = write_npy(site.source / "a.npy", 140, 90, 3)
    site.compress(tile=48)
    decoded, decode = [], contents.decode_payloads
    monkeypatch.setattr(contents, "decode_payloads", lambda *args: decoded.append(1) or decode(*args))
    array = site.open()["a.npy"]
    assert np.array_equal(array[:10, :10], samples[:10, :10])
    assert len(decoded) == 1
    keys = np.s_[5, -1, ..., ::-3, 7:3, ([3, 100],), (..., 1), (None, 4, slice(9, 80, 7)), (3, 4, 2), ([1, 5], [7, 2])]
    for key in keys:
        assert np.array_equal(array[key], samples[key])
    assert np.array_equal(pickle.loads(pickle.dumps(array))[60:], samples[60:])
    assert np.array_equal(dask.array.from_array(array, array.chunks).compute(scheduler="threads"), samples)
    with pytest.raises(IndexError):
        array[140]


def write_shuffled(path, seed=0):
    """A smooth picture under a palette in no order, and its indices."""
    shuffle = np.random.default_rng(seed).permutation(256).astype("u1")
    image = Image.fromarray(indices := shuffle[picture(140, 130)])
    image.putpalette(np.repeat(np.argsort(shuffle).astype("u1"), 3).tobytes())
    image.save(path)
    return indices


@pytest.mark.parametrize("name", ["a.png", "a.tif", "a.bmp"])
def test_a_sorted_palette_is_read_as_the_files_own_indices(site, name):
    indices = write_shuffled(site.source / name)
    site.compress(tile=64)
    assert next(site.open().files()).format.endswith("+sorted")
    assert np.array_equal(site.open()[name], indices)
    assert np.array_equal(zarr.open(site.archive)[name][:], indices)
    assert np.array_equal(zarr.open(site.archive)[name][100:, 3:9], indices[100:, 3:9])


def test_a_clip_of_palette_frames_holds_each_files_own_indices(site):
    frames = [write_shuffled(site.source / f"f{number}.png", seed=number) for number in range(2)]
    site.compress(sequences=["f*.png"])
    assert np.array_equal(site.open()["f#.png"], frames)
    assert np.array_equal(zarr.open(site.archive)["f#.png"][:], frames)
    site.assert_round_trip()


def test_a_shard_of_a_clip_is_one_tile_of_one_gop_and_planes_have_their_true_size(site):
    data, frames = y4m_bytes(width=45, height=31, count=7)
    write(site.source / "clip.y4m", data)
    result = site.compress(gop=3, tile=24)
    assert result.samples == sum(plane.size for frame in frames for plane in frame)
    stored = zarr.open(site.archive)["clip.y4m"]
    assert stored.shape == (7, 16, 23, 6)
    assert stored.shards == stored.chunks == (3, 8, 12, 6)
    for plane, expected in zip(site.open()["clip.y4m"].planes, map(np.stack, zip(*frames, strict=True)), strict=True):
        assert np.array_equal(pickle.loads(pickle.dumps(plane)), expected)
        assert np.array_equal(plane[4, 3:10, 5:], expected[4, 3:10, 5:])
    site.assert_round_trip()


def test_records_are_zarr_arrays_that_add_up(site):
    write_png(site.source / "a.png", 140, 140, 3)
    write_png(site.source / "b.png", 20, 20)
    write(site.source / "notes.txt", b"hello")
    result = site.compress(tile=128)
    archive = site.open()
    files = {row.path: row for row in archive.files()}
    assert [row.storage for row in files.values()] == ["array", "pack", "bytes"]
    assert sum(row.stored_bytes for row in files.values()) == result.stored_bytes
    in_tree = sum(path.stat().st_size for path in (site.archive / "a.png").iterdir())
    assert 0 <= files["a.png"].stored_bytes - in_tree < 32  # the recipe
    assert archive.stored_bytes() == sum(path.stat().st_size for path in site.archive.rglob("*") if path.is_file())

    tiles = archive.tiles("a.png")
    assert [tile.window[1] for tile in tiles] == [slice(0, 70), slice(70, 140)] * 2
    for tile in tiles:
        assert (tile.regions["height"] * tile.regions["width"]).sum() == tile.samples
        assert tile.regions["bits"].sum() == pytest.approx(8 * tile.bytes, rel=0.1)
        assert tile.cpu_seconds > 0

    ((_, page),) = zarr.open_group(site.archive / "_jirei/records", mode="r").groups()
    table = {
        name: dict(zip(page[name].attrs["columns"], page[name][:], strict=True))
        for name in ("files", "tiles", "regions")
    }
    assert json.loads(page["entries"][0].tobytes())["path"] == list(files)
    assert table["files"]["samples"].tolist() == [140 * 140 * 3, 400, 0]
    assert table["tiles"]["bytes"][:4].tolist() == [tile.bytes for tile in tiles]
    assert table["tiles"]["regions"].sum() == len(table["regions"]["bits"])


def test_each_run_leaves_a_summary(site):
    write_png(site.source / "a.png", 20, 20)
    write(site.source / "bad.png", (site.source / "a.png").read_bytes()[:70])
    site.compress()
    site.compress()
    first, second = site.open().runs()
    assert (first["status"], first["files"], first["failures"][0]["path"]) == ("partial", 2, "bad.png")
    assert (second["status"], second["files"], second["unchanged"]) == ("done", 0, 2)


def test_a_later_format_and_a_plain_folder_are_refused(site, monkeypatch):
    with pytest.raises(JobError, match="not a jirei archive"):
        open_archive(site.source)
    with monkeypatch.context() as patch:
        patch.setattr("jirei.pipeline.archive.schema.FORMAT", 3)
        site.compress()
    for command in (site.open, site.compress, site.verify, site.restore):
        with pytest.raises(JobError, match="format version 3"):
            command()
