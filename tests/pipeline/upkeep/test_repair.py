"""Damage, with the source gone."""

import os
import shutil

import numpy as np
import pytest
import zarr
from support.archives import (
    causes,
    copy_archive,
    flip,
    objects,
    packs,
    picture,
    write,
    write_noise,
    write_pgm,
    zero_block,
)

from jirei.pipeline import JobError, ls
from jirei.pipeline.cli import main

pytestmark = pytest.mark.usefixtures("serial")


def two_runs(site, **options):
    """The tree of each. No object of a run has over a quarter of its bytes."""
    options |= {"sequences": ["f*.pgm"], "prune": True}
    for number in range(5):
        write_noise(site.source / f"blobs/{number}", 270_000, seed=number)
    for seed, name in enumerate(["x/a.pgm", "x/b.pgm"]):
        write_pgm(site.source / name, seed=seed)
    for number in range(2):
        write_pgm(site.source / f"f{number}.pgm", 30, 30, seed=number)
    write_noise(site.source / "packed", 20_000)
    zarr.create_group(site.source / "g.zarr", attributes={"by": "me"})
    site.compress(**options)
    first = objects(site.source)
    write_pgm(site.source / "x/a.pgm", 130, 20, seed=7)
    (site.source / "x/b.pgm").rename(site.source / "c.pgm")
    site.compress(**options)
    second = objects(site.source)
    shutil.rmtree(site.source)
    return first, second


@pytest.mark.parametrize(("damage", "parity"), [(flip, 1), (zero_block, 1), (os.unlink, 30)])
def test_damage_to_any_one_object_is_noticed_and_undone(site, tmp_path, damage, parity):
    trees = two_runs(site, parity=parity)
    sound = copy_archive(site.archive, tmp_path / "sound")
    for key in objects(sound):
        if "/runs/" in key or key.endswith("/lock") or key.startswith(("blobs/1", "blobs/2", "blobs/3")):
            continue
        copy_archive(sound, site.archive)
        damage(site.archive / key)
        assert not site.verify().ok, key
        assert site.repair().failures == [], key
        assert site.verify().failures == [], key
        if key.endswith(("zarr.json", "c.0.0")) and not key.startswith("_jirei"):
            assert (site.archive / key).read_bytes() == (sound / key).read_bytes()
        else:
            assert (site.restored(1), site.restored(2)) == trees, key


def test_restore_heals_in_memory(site, caplog):
    trees = two_runs(site)
    for path in (site.archive / "blobs/0/c.0.0", site.archive / "x/a.pgm/c.0.0", *packs(site.archive)):
        copy_archive(site.archive, sound := site.archive.with_name("sound"))
        zero_block(path)
        before = objects(site.archive)
        assert site.restored(1) == trees[0]
        assert objects(site.archive) == before
        copy_archive(sound, site.archive)
    assert "read from the parity" in caplog.text


@pytest.mark.parametrize(
    "patterns",
    [
        ["_jirei/store/catalogue*"],
        ["_jirei/records/*/**/*"],
        ["_jirei/store/log/*"],
        ["_jirei/store/journal/*"],
        ["_jirei/store/parity/*"],
        ["_jirei/store/catalogue*", "_jirei/records/**/*", "**/zarr.json", "_jirei/store/runs/*"],
        ["_jirei/store/catalogue*", "_jirei/records/**/*", "**/zarr.json", "_jirei/store/log/*"],
    ],
    ids=str,
)
def test_all_that_is_derived_is_rebuilt(site, patterns):
    trees = two_runs(site)
    for path in [path for pattern in patterns for path in site.archive.glob(pattern) if path.is_file()]:
        path.unlink(missing_ok=True)
    assert not site.verify().ok
    assert site.repair().failures == []
    assert site.verify().failures == []
    assert (site.restored(1), site.restored(2)) == trees
    root = zarr.open(site.archive, mode="r")
    assert np.array_equal(root["x/a.pgm"][:], picture(130, 20, seed=7))
    assert root["g.zarr"].attrs["by"] == "me"
    assert (site.repair().healed, site.repair().rebuilt, site.repair().protected) == (0, 0, 0)


def test_compress_does_not_hide_a_lost_page(site):
    write_pgm(site.source / "a.pgm")
    site.compress()
    tree = objects(site.source)
    (page,) = site.archive.glob("_jirei/records/1-*")
    shutil.rmtree(page)
    assert "jirei repair" in causes(site.verify())["_jirei"]
    (site.source / "a.pgm").unlink()
    site.compress()
    assert site.verify().ok
    assert site.restored() == tree


def test_what_cannot_be_healed_is_named_until_it_is_forgotten(site, capsys):
    first, second = two_runs(site)
    (site.archive / "blobs/0/c.0.0").unlink()
    site.source.mkdir()
    for _ in range(2):
        assert main(["repair", str(site.archive)]) == 1
        assert "lost: blobs/0: " in capsys.readouterr().out
        assert site.compress().ok
        site.forget()
        assert causes(site.verify()).keys() == {"blobs/0"}
    assert [file.path for file in site.forget(lost=True).files] == ["blobs/0"]
    assert site.verify().failures == []
    del first["blobs/0"], second["blobs/0"]
    assert (site.restored(1), site.restored(2)) == (first, second)


def test_lost_records_stay_on_record_and_their_data_is_not_taken_for_leftovers(site):
    write_pgm(site.source / "a.pgm")
    site.compress(parity=0)
    (site.source / "a.pgm").unlink()
    write(site.source / "b.txt", b"b")
    shutil.rmtree(site.archive / "_jirei/records")
    (manifest,) = site.archive.glob("_jirei/store/journal/*")
    manifest.rename(spare := site.archive.with_name("spare"))
    for _ in range(2):
        site.compress()
        assert not site.repair().ok
        assert not site.verify().ok
    with pytest.raises(JobError, match="nothing is forgotten"):
        site.forget()
    spare.rename(manifest)
    assert site.repair().ok
    assert site.verify().ok
    assert [file["path"] for file in ls(site.archive)] == ["a.pgm", "b.txt"]


def test_a_second_name_is_made_again_from_the_first_and_the_first_from_the_second(site):
    for name in ("a.pgm", "b.pgm"):
        write_pgm(site.source / name)
    site.compress(parity=0)
    for name in ("a.pgm", "b.pgm"):
        (site.archive / name / "c.0.0").unlink()
        assert site.repair().healed == 1
        assert (site.archive / "a.pgm/c.0.0").samefile(site.archive / "b.pgm/c.0.0")


def test_repair_adds_the_parity_that_is_missing(site):
    write_pgm(site.source / "a.pgm")
    site.compress(parity=0)
    assert not list(site.archive.glob("_jirei/store/parity/*"))
    assert site.repair(parity=1).protected == 2
    flip(site.archive / "a.pgm/c.0.0")
    assert site.repair().healed == 1


def test_the_scrub_heals_from_the_parity_before_it_codes_anything(site, coded):
    write_pgm(site.source / "a.pgm")
    write_pgm(site.source / "b.pgm", 20, 20)
    site.compress()
    coded.clear()
    for path in (site.archive / "a.pgm/c.0.0", *packs(site.archive)):
        flip(path)
    assert (site.compress().repaired, coded) == (2, [])
    assert site.verify().ok
