"""Links, read-only folders and sparse files."""

import os
import stat

import numpy as np
import pytest
from support.archives import write, write_pgm

from jirei.pipeline.atomic import atomic_write
from jirei.pipeline.cli import main
from jirei.pipeline.extract import destination

pytestmark = pytest.mark.usefixtures("serial")


def test_verify_names_each_link_that_leads_outside(site, tmp_path, capsys):
    write(site.source / "x/a.txt", b"a")
    write(tmp_path / "data/raw", b"raw")
    targets = {"raw": tmp_path / "data", "x/up": "../../data/raw", "unmounted": "/no/such", "inside": "x/a.txt"}
    for name, target in targets.items():
        (site.source / name).symlink_to(target)
    site.compress()
    assert [link.path for link in site.verify(against=True).outside_links] == ["raw", "unmounted", "x/up"]
    assert main(["verify", str(site.archive), "--against", str(site.source)]) == 0
    assert "not archived: x/up -> ../../data/raw" in capsys.readouterr().out


@pytest.mark.parametrize("only", [None, "locked/a.pgm"])
def test_a_restore_writes_into_its_own_read_only_folder(site, monkeypatch, only):
    data = write_pgm(site.source / "locked/a.pgm")
    (site.source / "locked").chmod(0o555)
    site.compress()
    site.restore()
    (folder := site.out / "locked").chmod(0o755)
    (folder / "a.pgm").unlink()
    folder.chmod(0o555)

    def as_an_ordinary_user(target, *others, **options):
        if not os.stat(os.path.dirname(target)).st_mode & stat.S_IWUSR:
            raise PermissionError(13, "Permission denied")
        return atomic_write(target, *others, **options)

    monkeypatch.setattr(destination, "atomic_write", as_an_ordinary_user)
    assert site.restore(only=only).failures == []
    assert (folder / "a.pgm").read_bytes() == data
    assert stat.S_IMODE(folder.stat().st_mode) == 0o555


@pytest.mark.parametrize("end", [b"", b"end"])
def test_long_runs_of_zeros_come_back_as_holes(site, end):
    with open(path := site.source / "disk.img", "wb") as file:
        file.write(b"start")
        file.seek(2**26 + 12345)
        file.truncate()
        file.write(end)
    if path.stat().st_blocks > 2**11:
        pytest.skip("this disk has no holes")
    site.compress()
    assert site.restored() == {"disk.img": path.read_bytes()}
    assert (site.out / "disk.img").stat().st_blocks * 512 < 2**17


def test_a_sparse_file_holds_what_was_written_in_any_order(tmp_path):
    random, expected = np.random.default_rng(0), bytearray()
    with atomic_write(str(tmp_path / "a"), sparse=True) as file:
        for _ in range(200):
            at, size = int(random.integers(len(expected) + 50_000)), int(random.integers(1, 300_000))
            data = bytes(size) if random.random() < 0.6 else random.bytes(size // 9) + bytes(size)
            file.seek(at)
            file.write(data)
            expected += bytes(max(at - len(expected), 0))
            expected[at : at + len(data)] = data
    assert (tmp_path / "a").read_bytes() == expected
