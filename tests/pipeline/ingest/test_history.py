"""Whatever `compress` is given, the earlier bytes still come back. And content is stored once."""

import json
import os
import pickle
import shutil

import numpy as np
import pytest
import zarr
from support.archives import causes, disk_bytes, objects, picture, write, write_noise, write_pgm, write_png

from jirei.pipeline import JobError, ls, runs
from jirei.pipeline.cli import main

pytestmark = pytest.mark.usefixtures("serial")


def test_a_name_that_is_used_again_keeps_both_pictures(site):
    first = write_pgm(site.source / "IMG_0001.pgm")
    site.compress()
    second = write_pgm(site.source / "IMG_0001.pgm", seed=1)
    result = site.compress()
    assert (result.run, result.replaced) == (2, 1)
    assert (site.restored(1), site.restored()) == ({"IMG_0001.pgm": first}, {"IMG_0001.pgm": second})
    assert (site.verify().files, site.verify().earlier_versions) == (1, 1)


def test_a_second_source_that_passes_for_the_first_destroys_nothing(site, tmp_path):
    write(site.source / "LICENSE", b"MIT")
    write_pgm(site.source / "0001.pgm")
    write_pgm(site.source / "only-here.pgm", seed=1)
    site.compress()
    one, site.source = objects(site.source), tmp_path / "other"
    write(site.source / "LICENSE", b"MIT")
    write_pgm(site.source / "0001.pgm", seed=2)
    site.compress(prune=True)
    assert (site.restored(1), site.restored(2)) == (one, objects(site.source))
    assert [(run["added"], run["changed"], run["removed"]) for run in runs(site.archive)] == [(3, 0, 0), (0, 1, 1)]


def test_an_emptied_source_with_a_stray_file_destroys_nothing(site):
    write_pgm(site.source / "day/a.pgm")
    write(site.source / "b.txt", b"b")
    site.compress()
    before = objects(site.source)
    shutil.rmtree(site.source)
    write(site.source / ".DS_Store", b"x")
    assert site.compress(prune=True).pruned == 2
    assert site.restored(1) == before


def test_a_stump_that_no_reader_can_judge_destroys_nothing(site):
    whole = {name: write_noise(site.source / name, size) for name, size in (("a.tar", 30_000), ("a.dpx", 300_000))}
    site.compress()
    for name in whole:
        os.truncate(site.source / name, 10_000)
    site.compress()
    assert site.restored(1) == whole


def fill(folder):
    write_pgm(folder / "big.pgm", 400, 400)
    write_noise(folder / "blob", 400_000)
    for number in range(5):
        write_pgm(folder / f"small{number}.pgm", 64, 64, seed=number)
        write_pgm(folder / f"clip/f{number}.pgm", 64, 64, seed=10 + number)
    zarr.create_array(folder / "cube.zarr", shape=(4, 64, 64), dtype="u1", chunks=(1, 64, 64))[:3] = picture(3, 64, 64)


@pytest.mark.parametrize("split", [False, True])
@pytest.mark.parametrize("move", [os.rename, shutil.copytree])
def test_a_renamed_or_copied_folder_is_not_coded_or_stored_again(site, coded, move, split, request):
    if split:
        request.getfixturevalue("small_tasks")
    options = {"sequences": ["f*.pgm"], "tile": 64, "gop": 2, "prune": True}
    fill(site.source / "old")
    site.compress(**options)
    size = disk_bytes(site.archive)
    coded.clear()
    move(site.source / "old", site.source / "new")
    assert site.compress(**options).ok
    assert coded == []
    assert disk_bytes(site.archive) < 1.05 * size
    assert np.array_equal(zarr.open(site.archive)["new/big.pgm"][:], picture(400, 400))
    assert site.open().tiles("new/big.pgm")
    site.forget(before=2)
    assert site.repair().ok
    site.assert_round_trip()


def test_copies_within_one_run_are_coded_once(site, coded):
    fill(site.source / "a")
    site.compress(sequences=["f*.pgm"])
    alone = len(coded)
    shutil.rmtree(site.archive)
    for name in "bc":
        shutil.copytree(site.source / "a", site.source / name)
    site.compress(sequences=["f*.pgm"])
    assert len(coded) == 2 * alone
    site.assert_round_trip()


def test_files_that_differ_only_where_the_fingerprint_does_not_look_are_told_apart(site):
    data = bytearray(write_noise(site.source / "a", 100_000))
    data[20_000] ^= 1
    for name in "bc":
        write(site.source / name, data)
    assert site.compress().files == 3
    assert site.restored() == objects(site.source)


@pytest.mark.parametrize("consolidated", [False, True])
def test_an_open_zarr_handle_never_reads_zeros(site, consolidated):
    old = write_png(site.source / "1.png", 160, 160)
    site.compress()
    if consolidated:
        with pytest.warns(UserWarning, match="Consolidated"):
            zarr.consolidate_metadata(site.archive)
    handles = [(zarr.open(site.archive, mode="r")["1.png"], old)]
    for seed in (1, 2, 3):
        new = write_png(site.source / "1.png", 160, 160, seed=seed)
        site.compress()
        handles.append((zarr.open_group(site.archive, mode="r", use_consolidated=False)["1.png"], new))
        assert np.array_equal(zarr.open(site.archive, mode="r")["1.png"][...], old if consolidated else new)
    assert all(np.array_equal(handle[...], samples) for handle, samples in handles)


def test_an_array_keeps_a_standard_key_encoding_until_a_shard_is_replaced(site):
    def encoding(frames):
        for number in frames:
            write_pgm(site.source / f"f{number}.pgm", 20, 20, seed=number)
        site.compress(sequences=["*.pgm"], gop=2)
        return json.loads((site.archive / "f#.pgm/zarr.json").read_text())["chunk_key_encoding"]["name"]

    assert [encoding([0, 1]), encoding([2, 3]), encoding([4]), encoding([5])] == [*["default"] * 3, "jirei.tagged"]
    assert np.array_equal(zarr.open(site.archive)["f#.pgm"][5], picture(20, 20, seed=5))
    assert [site.open(run=run)["f#.pgm"].shape[0] for run in (1, 2, 3, 4)] == [2, 4, 5, 6]


@pytest.mark.parametrize(("dtype", "fill", "mark"), [("i2", -9999, -9999), ("f4", np.nan, "AAAAAAAA+H8=")])
def test_an_arrays_fill_value_is_carried(site, dtype, fill, mark):
    source = zarr.create_array(site.source / "a", shape=(20, 20), dtype=dtype, fill_value=fill, zarr_format=2)
    source[:10] = 1
    site.compress()
    stored = zarr.open(site.archive)["a"]
    assert np.array_equal(stored.fill_value, fill, equal_nan=True)
    assert stored.attrs["_FillValue"] == mark
    assert np.array_equal(stored[:], source[:], equal_nan=True)


def test_an_opened_archive_keeps_its_run(site):
    write_pgm(site.source / "a.pgm", 20, 20)
    write(site.source / "b.txt", b"b")
    site.compress()
    archive = site.open()
    sent = pickle.dumps(archive)
    write_pgm(site.source / "a.pgm", 20, 20, seed=1)
    site.compress()
    for one in (archive, pickle.loads(sent)):
        assert (one.run, list(one)) == (1, ["a.pgm"])
        assert np.array_equal(one["a.pgm"], picture(20, 20))
    with pytest.raises(JobError, match="has no run 3"):
        site.open(run=3)


def test_sources_under_their_own_prefixes_do_not_meet(site, tmp_path):
    cards = {}
    for seed, name in enumerate(["cards/a", "cards/b"]):
        site.source = tmp_path / f"card{seed}"
        cards[f"{name}/IMG.pgm"] = write_pgm(site.source / "IMG.pgm", seed=seed)
        write(site.source / "old/note.txt", name.encode())
        assert site.compress(into=name, prune=True).ok
        assert site.verify(against=True, into=name).safe_to_delete
    shutil.rmtree(site.source / "old")
    assert site.compress(into="cards/b/", prune=True).pruned == 1
    assert site.restored() == cards | {"cards/a/old/note.txt": b"cards/a"}
    assert not site.verify(against=True, into="cards/a").safe_to_delete
    for prefix, cause in (("../x", "takes a folder"), ("/x", "takes a folder"), ("cards/a/IMG.pgm/x", "as a file")):
        with pytest.raises(JobError, match=cause):
            site.compress(into=prefix)


def test_one_file_and_a_zarr_store_can_go_under_a_prefix(site, tmp_path):
    zarr.create_group(site.source, attributes={"by": "me"}).create_array("a", data=picture(20, 20))
    assert site.compress(into="x").ok
    assert zarr.open(site.archive)["x"].attrs["by"] == "me"
    site.source = tmp_path / "one.pgm"
    write_pgm(site.source)
    assert site.compress(into="y").files == 1
    assert site.verify(against=True, into="y").safe_to_delete
    assert set(site.open()) >= {"x/a", "y/one.pgm"}


def test_what_is_excluded_is_neither_archived_nor_pruned(site, capsys):
    for name in ("a.txt", "x/b.tmp", "x/cache/c.txt", "cache/d.txt", "gone/e.tmp"):
        write(site.source / name, name.encode())
    site.compress(exclude=["cache/"])
    shutil.rmtree(site.source / "gone")
    assert site.compress(exclude=["*.tmp", "/cache"], prune=True).pruned == 0
    assert site.restored().keys() == {"a.txt", "x/b.tmp", "x/cache/c.txt", "gone/e.tmp"}
    assert causes(site.verify(against=True)).keys() == {"cache", "cache/d.txt"}
    assert main(["verify", str(site.archive), "--against", str(site.source), "--exclude", "cache"]) == 0
    assert "Do NOT delete the source: 2 files excluded" in capsys.readouterr().out


def test_a_dry_run_tells_what_a_run_does_and_writes_nothing(site, caplog):
    for name in "abc":
        write(site.source / name, name.encode())
    assert site.compress(dry_run=True).files == 3
    assert not site.archive.exists()
    site.compress()
    write(site.source / "a", b"A")
    (site.source / "b").rename(site.source / "d")
    before = objects(site.archive)
    with caplog.at_level("INFO", "jirei"):
        planned = site.compress(prune=True, dry_run=True)
    assert objects(site.archive) == before
    assert {"would replace a", "would prune b", "would add d"} <= set(caplog.messages)
    for result in (planned, site.compress(prune=True)):
        assert (result.files, result.unchanged, result.replaced, result.pruned) == (2, 1, 1, 1)


def test_runs_and_ls_on_the_command_line(site, capsys):
    def jirei(*words):
        assert main([words[0], str(site.archive), *words[1:]]) == 0
        return capsys.readouterr().out

    write(site.source / "x/a\x1b.txt", b"one")
    write(site.source / "b.txt", b"")
    site.compress()
    write(site.source / "x/a\x1b.txt", b"three")
    assert main(["compress", str(site.source), str(site.archive)]) == 0
    assert "`jirei forget --before 2` frees it" in capsys.readouterr().out
    assert [(run["run"], run["added"], run["changed"]) for run in json.loads(jirei("runs", "--json"))] == [
        (1, 2, 0),
        (2, 0, 1),
    ]
    assert [line.split()[0] for line in jirei("runs").splitlines()[-2:]] == ["1", "2"]
    assert jirei("ls", "x").split() == ["5", "x/a\\x1b.txt"]
    assert [one["size"] for one in json.loads(jirei("ls", "x/*", "--all-versions", "--json"))] == [3, 5]
    assert json.loads(jirei("ls", "none", "--json")) == []
    (empty, first) = ls(site.archive, run=1)
    assert empty["sha256"] == "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855"
    assert (first["size"], first["run"], first["until"]) == (3, 1, 2)
    jirei("restore", str(site.out), "--run", "1")
    assert (site.out / "x/a\x1b.txt").read_bytes() == b"one"
