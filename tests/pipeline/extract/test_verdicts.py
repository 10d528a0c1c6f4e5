"""`verify` passes nothing that `restore` would fail, and vouches for no file that it has not compared."""

import os

import pytest
from support.archives import causes, commit_records, write, write_npy, write_png

from jirei.pipeline import verify
from jirei.pipeline.archive.history import merge
from jirei.pipeline.archive.history.catalogue import find_head
from jirei.pipeline.archive.layout.records import Record
from jirei.pipeline.archive.reading import contents
from jirei.pipeline.archive.storage.store import Store
from jirei.pipeline.extract import decode_plan, verification

pytestmark = pytest.mark.usefixtures("serial", "small_tasks")


@pytest.fixture
def big(site):
    write_npy(site.source / "a.npy", 64, 192)
    site.compress(tile=16, force_coding=True)


def commit(site, record):
    commit_records(site.archive, [record])


@pytest.mark.usefixtures("big")
@pytest.mark.parametrize("room", [True, False])
def test_a_big_file_is_rebuilt_without_its_source(site, monkeypatch, room):
    monkeypatch.setattr(verification, "_has_room", lambda *_: room)
    decoded, decode = [], contents.decode_payloads
    monkeypatch.setattr(contents, "decode_payloads", lambda *args: decoded.append(1) or decode(*args))
    assert site.verify().ok
    assert len(decoded) == (48 if room else 96)
    monkeypatch.setattr(contents, "rebuild", lambda format, recipe, arrays, out: out.write(b"other"))
    assert "checksum of the original" in causes(site.verify())["a.npy"]
    assert causes(site.verify()) == causes(site.restore())


@pytest.mark.usefixtures("big")
def test_a_file_that_cannot_be_rebuilt_for_want_of_room_does_not_pass(site, monkeypatch):
    monkeypatch.setattr(verification, "MOST_SAMPLES_ALONE", 100)
    assert site.verify().ok
    monkeypatch.setattr(verification, "SPARE_ROOM", 1e18)
    assert "TMPDIR" in causes(site.verify())["a.npy"]


@pytest.mark.parametrize("kind", ["file", "link"])
def test_a_path_below_a_file_or_a_link_does_not_pass(site, kind):
    write(site.source / "a/b.txt", b"b")
    site.compress()
    commit(site, Record("a", kind, digest=contents.digest_of(b""), target="elsewhere" * (kind == "link")))
    assert not site.restore().ok
    assert f"a as a {kind}" in causes(site.verify())["a/b.txt"]


@pytest.mark.parametrize("absent_at_first", [False, True])
def test_a_file_that_changes_after_its_turn_is_not_safe_to_delete(site, monkeypatch, absent_at_first):
    write(site.source / "a.txt", b"old")
    site.compress()
    if absent_at_first:
        (site.source / "a.txt").unlink()
    walk = verification.Walk

    def meddle(*args, **options):
        write(site.source / "a.txt", b"newer")
        return walk(*args, **options)

    monkeypatch.setattr(verification, "Walk", meddle)
    verified = site.verify(against=True)
    assert "changed" in causes(verified)["a.txt"]
    assert not verified.safe_to_delete


def test_a_file_that_was_out_of_sight_at_its_turn_is_not_safe_to_delete(site, monkeypatch):
    write(site.source / "a.txt", b"a")
    write(site.source / "b.txt", b"b")
    site.compress()
    monkeypatch.setattr(verification, "has_file", lambda tree, path: path == "a.txt")
    assert "1 file of the source turned up too late" in causes(site.verify(against=True))["."]


def test_every_range_of_the_catalogue_is_decoded_once(site, monkeypatch):
    monkeypatch.setattr(merge, "PAGE_FILES", 2)
    monkeypatch.setattr(decode_plan, "RANGE_RECORDS", 3)
    for number in range(12):
        write(site.source / f"{number % 3}/{number}.txt", b"%d" % number)
    (site.source / "1/link").symlink_to("1.txt")
    site.compress()
    assert len(find_head(Store(site.archive)).pages) > 4
    assert (site.verify().files, site.restore().files) == (12, 12)
    site.assert_round_trip()


def test_a_touched_file_and_a_restored_copy_are_safe_to_delete(site):
    write_png(site.source / "a.png", 20, 20)
    site.compress()
    os.utime(site.source / "a.png", (1, 1))
    site.restore()
    assert site.verify(against=True).safe_to_delete
    assert verify(site.archive, site.out).safe_to_delete
