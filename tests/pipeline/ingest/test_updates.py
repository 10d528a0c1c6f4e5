"""Running again: after changes, after damage, and beside another job."""

import errno
import itertools
import json
import os
import shutil
import subprocess
import sys
import threading

import numpy as np
import pytest
import tifffile
import zarr
from support.archives import causes, data_objects, flip, objects, packs, shards, state, write, write_npy, write_png

from jirei.codec import CorruptError
from jirei.pipeline import JobError
from jirei.pipeline.archive.history import merge
from jirei.pipeline.archive.history.head import find_head
from jirei.pipeline.archive.storage import lease
from jirei.pipeline.archive.storage.store import Store
from jirei.pipeline.ingest import batch
from jirei.pipeline.planning import walk


def test_only_new_and_changed_files_are_coded(site, coded):
    write_png(site.source / "same.png", 130, 10)
    write_png(site.source / "touched.png", 130, 11)
    write_npy(site.source / "changed.npy", 130, 12)
    site.compress()
    cost = site.open().tiles("touched.png")[0].cpu_seconds
    coded.clear()
    os.utime(site.source / "touched.png", ns=(0, 10**18))
    before = (site.source / "changed.npy").stat()
    samples = write_npy(site.source / "changed.npy", 130, 12, seed=1)
    os.utime(site.source / "changed.npy", ns=(before.st_atime_ns, before.st_mtime_ns))  # the same size and time
    write_png(site.source / "new.png", 130, 13)
    result = site.compress()
    assert (result.files, result.unchanged, sorted(coded)) == (2, 2, [(130, 12), (130, 13)])
    assert site.open().tiles("touched.png")[0].cpu_seconds == cost
    assert np.array_equal(zarr.open(site.archive)["changed.npy"][:], samples)
    site.assert_round_trip()
    assert site.compress("default").files == 0
    assert site.compress("default", recode=True).files == 4
    assert site.compress("default", recode=True).files == 0


def test_a_run_with_nothing_to_do_needs_no_cluster(site):
    write_png(site.source / "a/b.png", 130, 10)
    site.compress()
    script = (
        "import sys; from jirei.pipeline.cli import main; status = main(sys.argv[1:]);"
        "print(status, sorted({'dask', 'distributed', 'zarr', 'numba', 'fsspec'} & set(sys.modules)))"
    )
    command = [sys.executable, "-c", script, "compress", site.source, site.archive]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    assert lines == ["0 files archived; 1 unchanged", "0 []"]


@pytest.mark.usefixtures("serial")
def test_a_file_may_move_between_a_pack_an_array_and_a_group(site):
    def pages(path):
        path.unlink(missing_ok=True)
        for side in (130, 140):
            tifffile.imwrite(path, np.zeros((side, 9), "u1"), append=True, metadata=None)

    path = site.source / "a"
    stills = [lambda side=side: write_png(path, side, 9) for side in (130, 140, 9)]
    grouped, kept = lambda: pages(path), lambda: write(path, bytes(300_000))
    versions = [(grouped, 5), (kept, 2), (grouped, 5), (stills[0], 2), (stills[1], 2), (stills[2], 0)]
    for change, count in versions:
        change()
        site.compress(trust_source=True)
        site.forget(before=len(site.open().runs()))
        assert sum(key.startswith("a/") for key in objects(site.archive)) == count
        site.assert_round_trip()


@pytest.mark.usefixtures("serial")
@pytest.mark.parametrize("versions", [1, 2])
def test_an_array_of_one_dimension_gives_way_to_a_file_of_several_pages(site, versions):
    path = site.source / "a"
    for version in range(versions):
        zarr.create_array(path, data=np.arange(300) + version, chunks=(100,), overwrite=True)
        assert site.compress().ok
    shutil.rmtree(path)
    for side in (130, 140):
        tifffile.imwrite(path, np.zeros((side, 9), "u1"), append=True, metadata=None)
    assert "--prune" in causes(site.compress())["a"]
    assert site.compress(prune=True).failures == []
    assert zarr.open(site.archive)["a/1"].shape == (140, 9)
    site.assert_round_trip()


def test_files_gone_from_the_source_stay_until_pruned(site):
    write_png(site.source / "old/big.png", 130, 10)
    write(site.source / "old/secret.txt", b"a secret")
    write(site.source / "stays.txt", b"stays" * 5)
    site.compress()
    shutil.rmtree(site.source / "old")
    site.compress()
    assert site.restore().files == 3
    assert site.compress(prune=True).pruned == 2
    assert "old" not in zarr.open(site.archive)
    assert site.open(run=2).read_bytes("old/secret.txt") == b"a secret"
    site.forget(before=3)
    assert not (site.archive / "old").exists()
    assert not any(b"a secret" in data for data in objects(site.archive).values())
    shutil.rmtree(site.out)
    site.assert_round_trip()


def test_prune_spares_what_it_cannot_see(site, monkeypatch):
    write(site.source / "shut/a.txt", b"a")
    site.compress()
    lstat = os.lstat

    def denied(path, **options):
        if str(path).endswith("shut/a.txt"):
            raise PermissionError(errno.EACCES, "Permission denied")
        return lstat(path, **options)

    with monkeypatch.context() as patch:
        patch.setattr(os, "lstat", denied)
        assert site.compress(prune=True).pruned == 0
    shutil.rmtree(site.source / "shut")
    with pytest.raises(JobError, match="source is empty"):
        site.compress(prune=True)
    assert site.open().read_bytes("shut/a.txt") == b"a"


def test_a_name_that_changes_its_kind_pushes_nothing_out_without_prune(site):
    source = site.source
    for name in ("file", "folder/a.png", "linked"):
        write_png(source / name, 130, 10)
    site.compress()
    before = state(source)
    (source / "file").unlink()
    (source / "linked").unlink()
    shutil.rmtree(source / "folder")
    write_png(source / "file/a.png", 130, 11)
    write_png(source / "folder", 130, 12)
    (source / "linked").symlink_to("folder")
    assert causes(site.compress()).keys() == {"file", "file/a.png", "folder", "linked"}
    site.restore()
    assert state(site.out) == before
    assert site.compress(prune=True).ok
    shutil.rmtree(site.out)
    site.assert_round_trip()


def test_the_catalogue_grows_in_pages_and_only_touched_ones_are_rewritten(site, monkeypatch):
    monkeypatch.setattr(merge, "PAGE_FILES", 8)
    monkeypatch.setattr(walk, "SPAN", 10)
    for number in range(0, 200, 2):
        write(site.source / f"{number:03}.txt", b"%d" % number)
    site.compress()
    before = {page.name for page in find_head(Store(site.archive)).pages}
    write(site.source / "101.txt", b"new")
    assert site.compress().unchanged == 100
    after = {page.name for page in find_head(Store(site.archive)).pages}
    assert len(before) > 5
    assert len(before - after) == 1
    assert {path.name for path in (site.archive / "_jirei/records").iterdir() if path.is_dir()} == after
    site.assert_round_trip()


def test_a_file_that_changes_while_it_is_read_is_left_out(site, monkeypatch):
    old = write_npy(site.source / "a.npy", 130, 10)
    site.compress()
    write_npy(site.source / "a.npy", 130, 10, seed=1)
    require_unchanged = batch.require_unchanged

    def meddle(tree, seen):
        write_npy(site.source / "a.npy", 130, 11)
        require_unchanged(tree, seen)

    monkeypatch.setattr(batch, "require_unchanged", meddle)
    assert "changed while it was read" in causes(site.compress())["a.npy"]
    assert np.array_equal(site.open()["a.npy"], old)


@pytest.mark.parametrize("damage", [os.unlink, flip, lambda path: flip(path, -7), lambda path: os.truncate(path, 9)])
def test_a_damaged_shard_is_named_and_only_its_tiles_are_coded_again(site, coded, damage):
    samples = write_png(site.source / "a.png", 160, 160)
    write_png(site.source / "b.png", 130, 10)
    site.compress(tile=20, parity=0)
    before = data_objects(site.archive)
    damage(shards(site.archive / "a.png")[-1])
    failures = causes(site.verify())
    assert failures.keys() == {"a.png"}
    assert "tile " in failures["a.png"]
    assert "a.png/c.1.1" in failures["a.png"]
    assert np.array_equal(site.open()["a.png"][:80], samples[:80])
    if "index" not in failures["a.png"]:  # jirei reads by the record, and needs no index
        with pytest.raises(CorruptError, match=r"a\.png: tile"):
            site.open()["a.png"][:]
        assert causes(site.restore()).keys() == {"a.png"}
        assert [path.name for path in site.out.iterdir()] == ["b.png"]
    assert site.compress(scrub=False).repaired == 0
    coded.clear()
    assert site.compress().repaired == 1
    assert len(coded) <= 16
    assert data_objects(site.archive) == before


def test_a_shard_of_another_file_is_not_taken_for_this_ones(site):
    write_png(site.source / "a.png", 130, 10)
    write_png(site.source / "b.png", 130, 10, seed=1)
    site.compress(parity=0)
    shutil.copy(site.archive / "b.png/c.0.0", site.archive / "a.png/c.0.0")
    assert causes(site.restore()).keys() == {"a.png"}


def test_a_flipped_bit_in_a_pack_costs_one_file(site):
    for number in range(5):
        write_png(site.source / f"{number}.png", 20, 20, seed=number)
    site.compress(parity=0)
    flip(*packs(site.archive))
    assert causes(site.verify()).keys() == causes(site.restore()).keys() == {"2.png"}
    assert site.compress().files == 1
    site.assert_round_trip()


def test_a_second_job_is_refused(site):
    site.compress()
    with lease.locked(Store(site.archive)), pytest.raises(JobError, match=f"another job .process {os.getpid()}"):
        site.compress()
    assert site.compress().ok


def test_a_lease_from_another_host_holds_while_it_is_renewed(site, monkeypatch):
    monkeypatch.setattr(lease, "RENEW_SECONDS", 0.1)
    site.compress()
    store, over = Store(site.archive), threading.Event()

    def renew():
        for beat in itertools.count():
            store.put(
                lease.LEASE, json.dumps({"run": "theirs", "host": "far", "machine": "far", "beat": beat}).encode()
            )
            renewed.set()
            if over.wait(0.01):
                return

    renewed, holder = threading.Event(), threading.Thread(target=renew)
    holder.start()
    try:
        renewed.wait()
        with pytest.raises(JobError, match="on far"):
            site.compress()
    finally:
        over.set()
        holder.join()
    monkeypatch.setattr(lease, "PATIENCE_SECONDS", 0.1)
    assert site.compress().ok


def test_a_job_that_has_lost_its_lock_writes_nothing_more(site, coded):
    write_png(site.source / "a.png", 130, 10)
    coded.hook = lambda: Store(site.archive).put(lease.LEASE, b'{"run": "another"}')
    with pytest.raises(JobError, match="no longer holds the lock"):
        site.compress()
    assert not (site.archive / "a.png").exists()
