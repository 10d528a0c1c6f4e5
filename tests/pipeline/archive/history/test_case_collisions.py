"""An archive on a disk that takes different names for one."""

import os

import numpy as np
import pytest
import zarr
from support.archives import causes, data_objects, write_png

from jirei.pipeline import compress
from jirei.pipeline.archive.history.case_collisions import NameFolding, probe
from jirei.pipeline.archive.storage.store import Store
from jirei.pipeline.ingest import run

pytestmark = pytest.mark.usefixtures("serial")


@pytest.fixture(autouse=True)
def _blind_disk(monkeypatch):
    monkeypatch.setattr(run, "probe", lambda store: NameFolding(case=True, accents=True))


def test_the_probe_tells_case_from_accents(tmp_path):
    store = Store(tmp_path)
    assert not probe(store)
    made = tmp_path / "_jirei/store/partial/a\u00e9"
    made.with_name("ae\u0301").symlink_to(made)
    assert probe(store) == NameFolding(accents=True)
    made.with_name("A\u00e9").symlink_to(made)
    assert probe(store) == NameFolding(case=True, accents=True)


def test_the_second_spelling_in_a_run_fails(site):
    write_png(site.source / "A.png", 130, 9)
    write_png(site.source / "a.png", 130, 9, seed=1)
    assert causes(site.compress()).keys() == {"a.png"}
    assert list(site.open()) == ["A.png"]


@pytest.mark.parametrize(
    ("first", "second", "blamed"),
    [
        ("a.png", "A.png", "A.png"),
        ("z/caf\u00e9.png", "z/cafe\u0301.png", "z/cafe\u0301.png"),
        ("z/cats/a.png", "z/Cats/a.png", "z/Cats"),
    ],
)
def test_a_name_from_an_earlier_run_keeps_its_place_until_it_is_pruned(site, tmp_path, first, second, blamed):
    write_png(site.source / "z/b/deep/other.png", 9, 9)
    write_png(site.source / first, 130, 9)
    site.compress()
    before = data_objects(site.archive)
    site.source = tmp_path / "later"
    samples = write_png(site.source / second, 130, 9, seed=1)
    assert causes(site.compress()).keys() == {blamed}
    assert data_objects(site.archive) == before
    assert not site.verify(against=True).safe_to_delete
    assert site.compress(prune=True, trust_source=True).ok
    assert list(site.open()) == [second]
    assert np.array_equal(site.open()[second], samples)


def test_a_source_of_one_file_is_checked_too(site):
    write_png(site.source / "a.png", 130, 9)
    site.compress()
    write_png(site.source / "A.png", 130, 9, seed=1)
    assert causes(compress(site.source / "A.png", site.archive, "fast")).keys() == {"A.png"}


def test_prune_frees_a_name_that_the_source_still_answers_to(site, monkeypatch):
    write_png(site.source / "A.png", 130, 9)
    site.compress()
    (site.source / "A.png").rename(site.source / "a.png")
    lstat = os.lstat
    monkeypatch.setattr(os, "lstat", lambda path, **options: lstat(str(path).replace("A.png", "a.png"), **options))
    assert site.compress(prune=True).ok
    assert list(site.open()) == ["a.png"]


def test_clips_and_zarr_arrays_do_not_share_a_place(site):
    for name in ("F1.png", "F2.png", "f3.png", "f4.png"):
        write_png(site.source / name, 9, 9)
    group = zarr.create_group(site.source / "s.zarr")
    for name in "Xx":
        group.create_array(name, data=np.full((9, 9), 7, "u1"))
    assert causes(site.compress(sequences=["*.png"])).keys() == {"s.zarr/x"}
    assert {row.clip for row in site.open().files()} == {"", "F#.png", "s.zarr/X"}
    assert {"f3.png", "f4.png"} <= set(site.open())
