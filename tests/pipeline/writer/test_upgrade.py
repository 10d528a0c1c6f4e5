"""An archive of format 1."""

import json
import shutil

import pytest
import zarr
from support.archives import data_objects, flip, objects, write_pgm
from support.release import PINNED

from jirei.pipeline import ls, runs

pytestmark = pytest.mark.usefixtures("serial")


@pytest.fixture(autouse=True)
def _released(site):
    shutil.unpack_archive(PINNED / "0.1.0/archive.zip", site.archive)


def test_reading_changes_nothing(site):
    before = objects(site.archive)
    assert site.verify().ok
    assert site.forget(dry_run=True).files == []
    assert site.compress(dry_run=True).ok
    assert {file["sha256"] for file in ls(site.archive)} == {None}
    assert [(run["run"], run["added"]) for run in runs(site.archive)] == [(1, len(list(site.open().files())))]
    assert objects(site.archive) == before


def test_the_first_write_makes_its_tree_run_1_and_rewrites_no_shard(site):
    tree, before = site.restored(), data_objects(site.archive)
    files = {key: (site.archive / key).stat().st_ino for key in before if key != "zarr.json"}
    new = write_pgm(site.source / "new.pgm")
    assert site.compress().run == 2
    assert {key: (site.archive / key).stat().st_ino for key in files} == files
    assert (site.restored(1), site.restored(2)) == (tree, tree | {"new.pgm": new})
    assert site.verify().failures == []
    for head in site.archive.glob("_jirei/store/catalogue*.json"):  # at which release 0.1 stops
        assert json.loads(head.read_text()).keys() == {"format", "crc32c", "catalogue"}
        assert json.loads(head.read_text())["format"] == 2


def test_repair_adds_its_parity_and_can_then_rebuild_its_metadata(site):
    assert site.repair().protected > 20
    before = data_objects(site.archive)
    flip(site.archive / "large.bin/c.0.0")
    for path in site.archive.rglob("zarr.json"):
        path.unlink()
    assert site.repair().ok
    assert data_objects(site.archive) == before
    assert zarr.open(site.archive)["v2.zarr"].attrs["operator"] == "none"


def test_its_lost_head_is_rebuilt_from_its_pages(site):
    tree = site.restored()
    for head in site.archive.glob("_jirei/store/catalogue*.json"):
        head.unlink()
    assert site.repair().ok
    assert site.restored() == tree


def test_only_an_exact_record_stands_in_for_a_duplicate(site, tmp_path):
    shutil.unpack_archive(PINNED / "0.1.0/source.tar.xz", tmp_path / "pinned")
    for name in ("a.ppm", "sharded.png"):
        shutil.copy(tmp_path / "pinned/source/stills" / name, site.source)
    assert site.compress().duplicates == 1
