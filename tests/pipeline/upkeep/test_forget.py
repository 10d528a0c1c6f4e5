"""`forget` destroys what it is told to, all of it, and nothing else."""

import io

import pytest
import zarr
from support.archives import disk_bytes, flip, objects, picture, write, write_noise, write_pgm

from jirei.pipeline import JobError, runs
from jirei.pipeline.cli import main

pytestmark = pytest.mark.usefixtures("serial")


@pytest.fixture
def trees(site):
    found = []
    write_noise(site.source / "stays", 3000)
    for seed in (1, 2, 3):
        write_noise(site.source / "packed", 5000, seed)
        write_noise(site.source / "sharded", 300_000, seed)
        site.compress()
        found.append(objects(site.source))
    return found


def holds(site, data):
    return any(data[-200:] in stored for stored in objects(site.archive).values())


def test_the_bytes_of_a_forgotten_version_are_gone(site, trees):
    size, before = disk_bytes(site.archive), objects(site.archive)
    listed = site.forget(before=2, dry_run=True)
    assert objects(site.archive) == before
    done = site.forget(before=2)
    assert listed.files == done.files == [("packed", 1, 5000, False), ("sharded", 1, 300_000, False)]
    assert listed.freed_bytes == done.freed_bytes == pytest.approx(size - disk_bytes(site.archive), rel=0.05)
    assert [holds(site, tree[name]) for tree in trees for name in ("packed", "sharded")] == [False] * 2 + [True] * 4
    assert [site.restored(run) for run in (1, 2, 3)] == [{"stays": trees[0]["stays"]}, *trees[1:]]
    assert [run["run"] for run in runs(site.archive)] == [1, 2, 3]
    assert site.verify().ok
    assert site.forget(before=2).is_empty


def test_only_limits_it_and_what_stays_keeps_its_parity(site, trees):
    site.forget(before=3, only="pack*")
    del trees[0]["packed"], trees[1]["packed"]
    for path in [*site.archive.glob("_jirei/store/packs/*"), *site.archive.glob("sharded/c.*")]:
        flip(path)
        assert site.repair().healed == 1
    assert [site.restored(run) for run in (1, 2, 3)] == trees


def test_without_flags_it_frees_only_leftovers(site, trees):
    write_pgm(site.source / "a.pgm")
    site.compress()
    site.compress("default", recode=True)
    zarr.create_array(site.archive / "mine", data=picture(4, 4), chunk_key_encoding={"name": "v2"})
    write(site.archive / "README", b"somebody's")
    result = site.forget()
    assert (result.files, len(list(site.archive.glob("a.pgm/c.*")))) == ([], 1)
    assert (site.archive / "mine/0.0").exists()
    assert (site.archive / "README").exists()
    assert [site.restored(run) for run in (1, 2, 3, 4)] == [*trees, objects(site.source)]


@pytest.mark.usefixtures("trees")
@pytest.mark.parametrize(("answer", "status", "left"), [("", 2, 3), ("n\n", 0, 3), ("y\n", 0, 1)])
def test_it_lists_and_asks(site, monkeypatch, capsys, answer, status, left):
    monkeypatch.setattr("sys.stdin", io.StringIO(answer))
    assert main(["forget", str(site.archive), "--before", "3"]) == status
    assert "would forget sharded of run 2" in capsys.readouterr().out
    assert len(list(site.archive.glob("sharded/c.*"))) == left


@pytest.mark.usefixtures("trees")
def test_a_run_that_does_not_exist_or_a_list_that_is_stale_destroys_nothing(site):
    with pytest.raises(JobError, match="has no run 4"):
        site.forget(before=4)
    listed = site.forget(before=3, dry_run=True)
    site.compress()
    with pytest.raises(JobError, match="has changed since"):
        site.forget(before=3, expect=listed.state)
    assert len(list(site.archive.glob("sharded/c.*"))) == 3


def test_a_clip_with_a_lost_gop_keeps_its_other_frames(site):
    frames = {f"f{number}.pgm": write_pgm(site.source / f"f{number}.pgm", 30, 30, seed=number) for number in range(4)}
    site.compress(sequences=["*.pgm"], gop=2, parity=0)
    (site.archive / "f#.pgm/c.0.0.0").unlink()
    assert [file.path for file in site.forget(lost=True).files] == ["f0.pgm", "f1.pgm"]
    assert site.verify().failures == []
    assert site.restored() == {name: frames[name] for name in ("f2.pgm", "f3.pgm")}
    assert site.compress(sequences=["*.pgm"], gop=2).ok
    site.assert_round_trip()


def test_an_open_archive_reads_on_after_its_packs_were_rewritten(site, trees):
    archive = site.open()
    site.forget(before=3)
    assert archive.read_bytes("stays") == trees[2]["stays"]
