"""Whole trees go in and come back."""

import os
import shutil
import zlib
from pathlib import Path

import fsspec
import imagecodecs
import numpy as np
import pytest
import tifffile
from support.archives import causes, commit_records, picture, read_png, state, write, write_npy, write_png
from support.names import HOSTILE_NAMES

from jirei.codec import Prior
from jirei.codec.learning import prior
from jirei.datasets import MissingExtra
from jirei.pipeline import JobError, compress, open_archive, restore, verify
from jirei.pipeline.archive.layout.records import Record
from jirei.pipeline.archive.reading.contents import digest_of
from jirei.pipeline.ingest import batch, incremental


@pytest.mark.usefixtures("serial")
def test_the_longest_file_goes_first_though_it_has_the_fewest_bytes(site, coded):
    write_npy(site.source / "a.npy", 130, 100)
    write(site.source / "z.png", imagecodecs.png_encode(np.zeros((1000, 1000), "u1"), level=1))
    assert 2**12 < (site.source / "z.png").stat().st_size < 13_000
    site.compress()
    assert coded == [(1000, 1000), (130, 100)]


def test_a_mixed_tree_comes_back_with_its_names_times_modes_and_links(site):
    source = site.source
    for name in [*HOSTILE_NAMES, "a.png", "猫/é é.PNG", "zarr.json/__init__"]:
        write_png(source / name, 12, 12)
    tifffile.imwrite(source / "a.tif", picture(130, 40, dtype="u2"))
    write(source / "photo.png", imagecodecs.jpeg8_encode(picture(16, 16)))
    write(source / "empty", b"")
    write(source / "private/run.sh", b"#!/bin/sh\n")
    (source / "private/run.sh").chmod(0o700)
    (source / "nothing/here").mkdir(parents=True)
    (source / "loop").symlink_to(".")
    (source / "dangling").symlink_to("/no/such/place")
    os.utime(source / "a.tif", ns=(0, 1_234_567_891_234_567_891))
    os.utime(source / "private", ns=(0, 10**18))
    result = site.compress()
    assert result.ok
    assert result.kept["the file is empty"] == 1
    site.assert_round_trip()


def test_one_file_is_a_source(site):
    samples = write_png(site.source / "a.png", 20, 20)
    write(site.source / "other.txt", b"not wanted")
    assert compress(site.source / "a.png", site.archive, "fast", client=site.client).files == 1
    assert verify(site.archive, site.source / "a.png", client=site.client).safe_to_delete
    assert np.array_equal(site.open()["a.png"], samples)


def test_a_file_that_coding_would_enlarge_is_kept_unless_coding_is_forced(site):
    noise = np.random.default_rng(0).integers(0, 256, (40, 40), "u1")
    write(site.source / "noise.pgm", b"P5 40 40 255\n" + noise.tobytes())
    assert site.compress().kept == {"coding would make it larger": 1}
    site.assert_round_trip()
    shutil.rmtree(site.archive)
    assert site.compress(force_coding=True).kept == {}
    assert np.array_equal(site.open()["noise.pgm"], noise)


def test_a_damaged_image_is_kept_and_named_and_a_pipe_is_named(site):
    write_png(site.source / "good.png", 20, 20)
    write(site.source / "cut.png", (site.source / "good.png").read_bytes()[:90])
    os.mkfifo(site.source / "pipe")
    failures = causes(site.compress())
    assert failures.keys() == {"cut.png", "pipe"}
    assert "kept as its bytes" in failures["cut.png"]
    assert causes(site.verify(against=True)).keys() == {"pipe"}
    (site.source / "pipe").unlink()
    site.assert_round_trip()


def test_a_reader_that_trips_or_would_not_give_the_bytes_back_loses_nothing(site, monkeypatch):
    write_npy(site.source / "a.npy", 30, 30)
    with monkeypatch.context() as patch:
        patch.setattr(
            "jirei.datasets.formats.exactness.rebuild", lambda format, recipe, arrays, out: out.write(b"other")
        )
        assert site.compress().kept == {"it would not come back byte for byte": 1}
        write_npy(site.source / "b.npy", 30, 31)
        patch.setattr(batch, "open_file", lambda *_: 1 / 0)
        assert "ZeroDivisionError" in causes(site.compress())["b.npy"]
    site.assert_round_trip()


def test_a_file_whose_reader_was_missing_is_coded_once_it_is_installed(site, monkeypatch):
    def missing(*_):
        raise MissingExtra("install jirei[dicom]")

    write_png(site.source / "a.png", 20, 20)
    with monkeypatch.context() as patch:
        patch.setattr(batch, "open_file", missing)
        patch.setattr(incremental, "open_file", missing)
        assert site.compress().kept == {"install jirei[dicom]": 1}
        assert site.compress().unchanged == 1
    assert site.compress().files == 1
    assert "a.png" in site.open()


def test_an_archive_inside_its_source_is_not_swallowed(site):
    site.archive = site.source / "sub/a.zarr"
    write_png(site.source / "sub/a.png", 20, 20)
    site.compress()
    assert (site.compress().files, [row.path for row in site.open().files()]) == (0, ["sub/a.png"])
    verified = site.verify(against=True)
    assert verified.ok
    assert verified.archive_in_source
    assert not verified.safe_to_delete


def test_places_that_are_not_archives_are_left_alone(site):
    write(site.source / "a.txt", b"a")
    write(site.archive / "thesis.tex", b"mine")
    before = state(site.archive)
    with pytest.raises(JobError, match="not empty"):
        site.compress()
    assert state(site.archive) == before
    for place in (site.source, site.source.parent):
        with pytest.raises(JobError, match="folder of its own"):
            compress(site.source, place)
    with pytest.raises(JobError, match="no such file"):
        compress(site.source / "absent", site.out)


def test_restore_keeps_different_files_unless_forced_and_can_be_repeated(site):
    samples = write_png(site.source / "a.png", 20, 20)
    write(site.source / "b.txt", b"archived")
    write(site.source / "c.txt", b"archived")
    site.compress()
    write_png(site.out / "a.png", 20, 20, seed=1)
    write(site.out / "b.txt", b"precious")
    before = state(site.out)
    assert causes(site.restore()).keys() == {"a.png", "b.txt"}
    assert {name: value for name, value in state(site.out).items() if name != "c.txt"} == before
    assert site.restore(force=True).ok
    assert np.array_equal(read_png(site.out / "a.png"), samples)
    assert site.restore().ok
    assert state(site.out) == state(site.source)


def test_restore_takes_only_what_matches(site):
    for name in ["cats/1.txt", "cats/deep/2.txt", "dogs/1.txt", "dogs/1.csv", "[a].txt"]:
        write(site.source / name, b"x")
    site.compress()
    assert site.restore(only=["cats/", "*.csv", "[a].txt"]).files == 4
    assert not (site.out / "dogs/1.txt").exists()
    with pytest.raises(JobError, match="matches birds"):
        site.restore(only="birds")


def test_restore_never_writes_outside_its_folder(site, tmp_path):
    (outside := tmp_path / "outside").mkdir()
    write(site.source / "through/a.txt", b"x")
    site.compress()
    names = ["../escaped", str(outside / "absolute"), "link/a", "a/../../escaped"]
    records = [Record(name, digest=digest_of(b"")) for name in names] + [Record("link", "link", target=str(outside))]
    commit_records(site.archive, records)
    site.out.mkdir()
    (site.out / "through").symlink_to(outside)
    for _ in range(2):
        assert causes(site.restore(force=True)).keys() == {*names, "link", "through", "through/a.txt"} - {"link/a"}
    assert list(outside.iterdir()) == []
    assert not (tmp_path / "escaped").exists()


def test_verify_says_when_the_source_must_stay(site):
    write_png(site.source / "a.png", 40, 40)
    write_png(site.source / "b.png", 40, 40)
    write(site.source / "c.txt", b"one")
    write(site.source / "gone.txt", b"one")
    (site.source / "link").symlink_to("a.png")
    site.compress()
    (site.source / "gone.txt").unlink()
    verified = site.verify(against=True)
    assert (verified.safe_to_delete, verified.equivalent, verified.compared) == (True, [], 3)
    assert not site.verify().safe_to_delete

    write_png(site.source / "b.png", 40, 40, seed=1)
    before = (site.source / "c.txt").stat()
    write(site.source / "c.txt", b"two")
    os.utime(site.source / "c.txt", ns=(before.st_atime_ns, before.st_mtime_ns))
    write(site.source / "new/d.txt", b"")
    (site.source / "link").unlink()
    (site.source / "link").symlink_to("b.png")
    verified = site.verify(against=True)
    assert causes(verified).keys() == {"b.png", "c.txt", "new", "new/d.txt", "link"}
    assert not verified.safe_to_delete


def test_a_custom_prior_is_stored_once_and_found_by_readers(site, monkeypatch, custom_prior):
    samples = write_png(site.source / "a.png", 130, 20)
    write_png(site.source / "b.png", 20, 20)
    site.compress(prior=custom_prior)
    assert [path.read_bytes() for path in site.archive.rglob("*.prior")] == [custom_prior.data]
    monkeypatch.setattr(prior, "_registered", {})
    assert np.array_equal(site.open()["a.png"], samples)
    monkeypatch.setattr(prior, "_registered", {})
    site.assert_round_trip()
    next(site.archive.rglob("*.prior")).unlink()
    assert causes(site.verify()).keys() == {"a.png", "b.png"}
    assert site.compress().ok
    site.assert_round_trip()


@pytest.fixture
def custom_prior():
    shipped = next(
        path for path in (Path(prior.__file__).parent).rglob("*.prior") if Prior.load(path).profile == "fast"
    )
    body = bytearray(shipped.read_bytes()[:-4])
    body[-2] ^= 1
    return Prior(bytes(body) + zlib.crc32(body).to_bytes(4, "little"))


def test_source_and_archive_may_be_urls(site):
    memory, root = fsspec.filesystem("memory"), f"memory://{site.source.parent.name}"
    samples = write_png(site.source / "x/a[1].png", 130, 20)
    memory.pipe_file(f"{root}/source/x/a[1].png", (site.source / "x/a[1].png").read_bytes())
    memory.pipe_file(f"{root}/source/b.txt", b"text")
    source, archive = f"{root}/source", f"{root}/a.zarr"
    try:
        assert compress(source, archive, "fast", client=site.client).files == 2
        assert compress(source, archive, "fast", client=site.client).unchanged == 2
        assert verify(archive, source, client=site.client).safe_to_delete
        memory.rm_file(f"{root}/source/b.txt")
        assert compress(source, archive, "fast", prune=True, client=site.client).pruned == 1
        assert np.array_equal(open_archive(archive)["x/a[1].png"], samples)
        assert restore(archive, site.out, client=site.client).files == 1
    finally:
        memory.rm(root, recursive=True)
