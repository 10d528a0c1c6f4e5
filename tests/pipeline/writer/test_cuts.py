"""A job is killed, or sleeps until another has taken over, at each write and delete that it makes."""

import contextlib
import itertools
import shutil

import numpy as np
import pytest
import zarr
from support.archives import copy_archive, flip, objects, packs, picture, write, write_pgm
from support.cuts import before_each_change, killed_at
from support.release import PINNED

from jirei.pipeline import JobError, runs
from jirei.pipeline.archive.storage import lease

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("serial")]


def cuts(site, command):
    """After each, the archive is as a kill has left it."""
    start = copy_archive(site.archive, site.archive.with_name("start")) if site.archive.exists() else None
    for allowed in itertools.count():
        shutil.rmtree(site.archive, ignore_errors=True)
        if start:
            copy_archive(start, site.archive)
        if not killed_at(site.archive, allowed, command):
            assert allowed > 15
            return
        yield allowed


def edit(site, seed):
    write_pgm(site.source / "a.pgm", 130, 10, seed=seed)
    write_pgm(site.source / "b.pgm", 9, 9, seed=seed)
    write(site.source / "stays.txt", b"stays")
    for path in site.source.glob("x/*"):
        path.unlink()
    write_pgm(site.source / f"x/{seed}.pgm", 130, 5)
    return objects(site.source)


def test_the_first_compress(site):
    tree = edit(site, 1)
    for allowed in cuts(site, site.compress):
        assert site.compress().ok, allowed
        assert site.verify(against=True).failures == [], allowed
        assert site.restored() == tree


def test_a_later_compress(site):
    old = edit(site, 1)
    site.compress()
    new = edit(site, 2)
    for allowed in cuts(site, lambda: site.compress(prune=True)):
        assert site.restored(1) == old
        assert all(data in (old.get(name), new.get(name)) for name, data in site.restored().items())
        shown = zarr.open(site.archive, mode="r")["a.pgm"][:]
        assert any(np.array_equal(shown, picture(130, 10, seed=seed)) for seed in (1, 2))
        assert site.verify().failures == [], allowed
        assert site.compress(prune=True).ok
        assert site.verify(against=True).failures == [], allowed
        assert (site.restored(1), site.restored()) == (old, new)
        assert "x/1.pgm" not in zarr.open(site.archive, mode="r")
        assert site.repair().protected == 0


def test_forget(site):
    trees = []
    for seed in (1, 2):
        trees.append(edit(site, seed))
        site.compress(prune=True)
    for allowed in cuts(site, lambda: site.forget(before=2)):
        assert site.restored(2) == trees[1]
        assert site.restored(1) in (trees[0], {"stays.txt": b"stays"})
        assert site.verify().failures == [], allowed
        site.forget(before=2)
        assert site.verify().failures == [], allowed
        assert (site.restored(1), site.restored(2)) == ({"stays.txt": b"stays"}, trees[1])
        assert site.forget(before=2, dry_run=True).is_empty, allowed
        assert len(list(site.archive.glob("a.pgm/c.*"))) == 1


def test_repair(site):
    tree = edit(site, 1)
    site.compress()
    for path in (site.archive / "a.pgm/c.0.0", *packs(site.archive), *site.archive.glob("_jirei/store/journal/*1-*")):
        flip(path)
    for path in (*site.archive.glob("_jirei/store/catalogue*"), site.archive / "a.pgm/zarr.json"):
        path.unlink()
    for allowed in cuts(site, site.repair):
        assert site.repair().failures == [], allowed
        assert site.verify().failures == [], allowed
        assert site.restored() == tree


def test_the_upgrade(site):
    shutil.unpack_archive(PINNED / "0.1.0/archive.zip", site.archive)
    files = list(site.open().files())
    for allowed in cuts(site, site.repair):
        assert list(site.open().files()) == files
        assert site.repair().failures == [], allowed
        assert list(site.open().files()) == files
        assert len(runs(site.archive)) == 1
    assert site.verify().failures == []


@pytest.mark.parametrize("sleeper", ["compress", "forget"])
def test_a_job_that_wakes_after_its_lease_was_taken_over_does_no_harm(site, monkeypatch, sleeper):
    monkeypatch.setattr(lease, "_flock", lambda store: contextlib.nullcontext(False))
    monkeypatch.setattr(lease, "_wait_for_expiry", lambda *_: True)
    monkeypatch.setattr("jirei.pipeline.archive.storage.lease.time.sleep", lambda seconds: None)
    for seed in (1, 2):
        second = edit(site, seed)
        site.compress(prune=True)
    start = copy_archive(site.archive, site.archive.with_name("start"))
    for allowed in itertools.count(1):
        copy_archive(start, site.archive)
        edit(site, 3)
        changes, taken = itertools.count(), {}

        def sleep(path, changes=changes, taken=taken, allowed=allowed):
            if next(changes) == allowed:
                taken["tree"] = edit(site, 1)  # the very bytes that `forget` is deleting
                taken["run"] = site.compress(prune=True).run

        with contextlib.suppress(JobError), before_each_change(site.archive, sleep):
            site.compress(prune=True) if sleeper == "compress" else site.forget(before=2)
        if not taken:
            break
        assert (site.restored(2), site.restored(taken["run"]), site.restored()) == (second, *[taken["tree"]] * 2)
        assert site.repair().failures == [], allowed
        assert site.verify().failures == [], allowed
    assert allowed > 15
