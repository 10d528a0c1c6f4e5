"""A good version in the archive outlives a source that is damaged, decayed or another dataset altogether."""

import builtins
import errno
import os
import shutil

import numpy as np
import pytest
import zarr
from support.archives import causes, data_objects, flip, objects, picture, state, write, write_npy, write_png
from support.stills import with_pillow

from jirei.datasets.tree.listing import Tree
from jirei.pipeline import JobError, compress
from jirei.pipeline.cli import main
from jirei.pipeline.ingest import batch

pytestmark = pytest.mark.usefixtures("serial")

HARMS = {
    "cut": lambda data: data[: len(data) * 3 // 4],
    "emptied": lambda data: b"",
    "zeroed": lambda data: bytes(len(data)),
    "headless": lambda data: b"?" * 64 + data[64:],
}


def assert_restores(site, expected):
    shutil.rmtree(site.out, ignore_errors=True)
    assert site.restore().failures == []
    assert {path: found[2] for path, found in state(site.out).items()} == {
        path: found[2] for path, found in expected.items()
    }


@pytest.mark.parametrize("harm", HARMS)
@pytest.mark.parametrize("split", [False, True])
def test_a_damaged_file_never_replaces_a_good_one(site, request, monkeypatch, harm, split):
    if split:
        request.getfixturevalue("small_tasks")
        monkeypatch.setattr(batch, "WHOLE_FILE_BYTES", 100)
    write_png(site.source / "array.png", 130, 40)
    write_png(site.source / "packed.png", 30, 30)
    write_npy(site.source / "plain.npy", 130, 10)
    write(site.source / "lossy.jpg", with_pillow(picture(60, 60), "JPEG"))
    assert site.compress(tile=30, force_coding=True).ok
    good, stored = state(site.source), data_objects(site.archive)
    for path in site.source.iterdir():
        path.write_bytes(HARMS[harm](path.read_bytes()))
    for _ in range(2):  # every night, until somebody sees to it
        failures = causes(site.compress(tile=30, prune=True))
        assert failures.keys() == good.keys()
        assert all("the archive keeps its version" in cause for cause in failures.values())
    assert data_objects(site.archive) == stored
    assert causes(site.verify(against=True)).keys() == good.keys()
    assert_restores(site, good)
    assert site.compress(trust_source=True).files == len(good)
    site.assert_round_trip()


def test_the_command_says_so_and_restoring_the_file_ends_it(site, capsys):
    write_png(site.source / "a.png", 30, 30)
    command = ["compress", str(site.source), str(site.archive), "--profile", "fast"]
    assert main(command) == 0
    flip(site.source / "a.png")
    assert main(command) == 1
    assert "a.png: it is damaged now" in capsys.readouterr().err
    assert main(["restore", str(site.archive), str(site.source), "--only", "a.png", "--force"]) == 0
    assert main(command) == 0
    write(site.source / "a.png", b"text")
    assert (main(command), main([*command, "--trust-source"])) == (1, 0)


def test_a_side_file_may_change_in_any_way_but_to_nothing(site):
    path = site.source / "labels.csv"
    for data, taken in [(b"", True), (b"a,b", True), (b"c,d,e", True), (bytes(5), False), (b"", False), (b"f", True)]:
        write(path, data)
        assert site.compress().ok == taken
        assert (site.open().read_bytes("labels.csv") == data) == taken


def test_a_file_with_no_good_version_is_kept_as_it_is(site):
    write_png(site.source / "a.png", 30, 30)
    whole = (site.source / "a.png").read_bytes()
    for length in (0, 200, 100):
        write(site.source / "a.png", whole[:length])
        assert ["kept as its bytes" in cause for _, cause in site.compress().failures] == [True] * bool(length)
        assert site.open().read_bytes("a.png") == whole[:length]


@pytest.mark.parametrize("harm", ["cut", "headless"])
def test_a_damaged_frame_or_chunk_leaves_its_clip_and_its_array_whole(site, harm):
    for number in range(3):
        write_png(site.source / f"f{number}.png", 20, 20, seed=number)
    samples = picture(20, 40)
    zarr.create_array(site.source / "z", data=samples, chunks=(20, 20))
    assert site.compress(sequences="f*.png").ok
    good = state(site.source)
    for path in (site.source / "f1.png", site.source / "z/c/0/1"):
        path.write_bytes(HARMS[harm](path.read_bytes()))
    write_png(site.source / "f3.png", 20, 20)
    assert {"f1.png", "z/c/0/1"} <= causes(site.compress(sequences="f*.png")).keys()
    assert site.restore().ok
    assert state(site.out)["f1.png"] == good["f1.png"]
    assert (site.out / "f3.png").exists()
    assert np.array_equal(zarr.open(site.out / "z", mode="r")[:], samples)


def test_zarr_metadata_may_change_but_not_break(site):
    array = zarr.create_array(site.source / "z", data=picture(20, 20))
    site.compress()
    array.attrs["note"] = "new"
    assert site.compress().ok
    path = site.source / "z/zarr.json"
    good = path.read_bytes()
    path.write_bytes(good[:50])
    assert "no longer zarr metadata" in causes(site.compress())["z/zarr.json"]
    assert site.open().read_bytes("z/zarr.json") == good


@pytest.mark.parametrize("way", ["batch", "split", "clip"])
def test_bytes_that_decay_are_not_coded_again(site, request, monkeypatch, way):
    if way == "split":
        request.getfixturevalue("small_tasks")
    for number in range(2):
        write_npy(site.source / f"f{number}.npy", 130, 20, seed=number)
    options = {"sequences": ["f*.npy"] * (way == "clip"), "tile": 16, "force_coding": True}
    site.compress(**options)
    good, entry, before = state(site.source), Tree.entry, Tree(site.source).entry("f1.npy")
    flip(site.source / "f1.npy")
    monkeypatch.setattr(Tree, "entry", lambda tree, path: before if path == "f1.npy" else entry(tree, path))
    assert "nothing wrote to it" in causes(site.compress("default", recode=True, **options))["f1.npy"]
    assert_restores(site, good)


def test_another_source_adds_its_files_and_neither_replaces_nor_prunes(site, tmp_path):
    other = tmp_path / "card"
    for number in range(3):
        write_png(site.source / f"day/{number}.png", 20, 20, seed=number)
        write_png(other / f"day/{number + 1}.png", 20, 20, seed=9 + number)
    write_png(site.source / "night/0.png", 130, 5)
    site.compress()
    expected = state(other) | state(site.source)
    for _ in range(2):
        failures = causes(compress(other, site.archive, "fast", prune=True))
        assert failures.keys() == {".", "day/1.png", "day/2.png"}
        assert "left 2 files" in failures["."]
        assert "another source" in failures["day/1.png"]
    assert_restores(site, expected)
    assert compress(other, site.archive, "fast", prune=True, trust_source=True).ok
    assert_restores(site, state(other))


@pytest.mark.parametrize("move", [os.rename, shutil.copytree])
def test_a_source_in_a_new_place_is_known_by_its_files(site, tmp_path, move):
    for number in range(4):
        write_png(site.source / f"{number}.png", 20, 20, seed=number)
    site.compress()
    move(site.source, tmp_path / "moved")
    site.source = tmp_path / "moved"
    write_png(site.source / "0.png", 20, 21)
    (site.source / "1.png").unlink()
    assert site.compress().failures == []
    assert site.compress(prune=True).pruned == 1
    site.assert_round_trip()


def test_a_source_of_empty_folders_is_neither_pruned_to_nor_safe_to_delete(site):
    write(site.source / "mount/a.txt", b"a")
    site.compress()
    (site.source / "mount/a.txt").unlink()
    with pytest.raises(JobError, match="not mounted"):
        site.compress(prune=True)
    verified = site.verify(against=True)
    assert (verified.ok, verified.safe_to_delete) == (True, False)


@pytest.mark.parametrize("scrub", [True, False])
def test_records_that_the_disk_will_not_give_just_now_are_not_given_up(site, monkeypatch, scrub):
    write(site.source / "a.txt", b"only copy")
    write(site.source / "c.txt", b"c")
    site.compress()
    (site.source / "a.txt").unlink()
    write(site.source / "b.txt", b"b")
    before, real = objects(site.archive / "_jirei/records"), open

    def failing(path, *others, **options):
        if "/entries/c." in str(path) or "/journal/" in str(path):
            raise OSError(errno.EIO, os.strerror(errno.EIO))
        return real(path, *others, **options)

    with monkeypatch.context() as patch:
        patch.setattr(builtins, "open", failing)
        with pytest.raises(JobError, match="cannot be read"):
            site.compress(scrub=scrub)
    assert objects(site.archive / "_jirei/records") == before
    assert site.compress().ok
    assert site.open().read_bytes("a.txt") == b"only copy"
