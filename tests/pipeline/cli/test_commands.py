"""The commands' output and exit status, and real files through all of them."""

import shutil

import pytest
from support.archives import causes, state, write, write_png
from support.stills import assert_same_png, assert_same_tiff

from jirei.pipeline.cli import main

pytestmark = pytest.mark.usefixtures("serial")


@pytest.fixture
def jirei(capsys):
    def run(*words):
        status = main(list(map(str, words)))
        return status, *capsys.readouterr()

    return run


def test_a_round_trip_on_the_command_line(site, jirei):
    write_png(site.source / "a\x1b[31m.png", 40, 40)
    write(site.source / "labels.csv", b"a,b\n")
    status, out, _ = jirei("compress", site.source, site.archive, "--profile", "fast")
    assert status == 0
    assert out.startswith("2 files archived")
    assert "1 file kept as bytes: not an image" in out

    status, out, _ = jirei("verify", site.archive, "--against", site.source)
    assert status == 0
    assert "not in bytes" not in out
    assert out.endswith("The source is safe to delete.\n")

    assert jirei("restore", site.archive, site.out)[:2] == (0, "2 files restored\n")
    assert state(site.out) == state(site.source)


def test_failures_are_named_and_set_the_exit_status(site, jirei):
    write_png(site.source / "a.png", 40, 40)
    write(site.source / "cut.png", (site.source / "a.png").read_bytes()[:100])
    status, _, log = jirei("compress", site.source, site.archive, "--profile", "fast")
    assert status == 1
    assert "cut.png" in log
    assert "2/2 files, 1 failed" in log

    write(site.source / "late.txt", b"")
    status, out, _ = jirei("verify", site.archive, "--against", site.source)
    assert status == 1
    assert "late.txt: it is not in the archive" in out
    assert out.endswith("Do NOT delete the source.\n")

    write(site.out / "a.png", b"mine")
    status, _, log = jirei("restore", site.archive, site.out)
    assert status == 1
    assert "--force" in log
    assert jirei("restore", site.archive, site.out, "--force", "--only", "a.*")[0] == 0
    assert jirei("restore", site.source, site.out)[0] == 2


def test_the_reference_profile_takes_its_options_and_keeps_what_it_cannot_code(site, jirei):
    write_png(site.source / "a.png", 24, 24)
    write(site.source / "deep.pgm", b"P5 4 4 65535\n" + bytes(32))
    flags = ["--profile", "reference", "--window", "8", "--examples", "8", "--region", "12", "--force-coding"]
    status, out, _ = jirei("compress", site.source, site.archive, *flags)
    assert status == 0
    assert "1 file kept as bytes: the reference profile codes 8-bit samples" in out
    assert set(site.open().tiles("a.png")[0].regions["width"]) == {12}
    site.assert_round_trip()


def test_real_files_of_every_kind_come_back(site, corpus):
    def large(folder, names):
        return [name for name in names if (corpus / folder / name).stat().st_size > 50_000]

    shutil.copytree(corpus / "formats", site.source, ignore=large, dirs_exist_ok=True)
    result = site.compress(force_coding=True)
    assert all(name.startswith("png/x") for name in causes(result))  # the PNG suite's damaged files
    assert site.restore().ok
    files = list(site.open().files())
    assert len(files) == sum(path.is_file() for path in site.source.rglob("*")) > 200
    for file in files:
        original, copy = ((folder / file.path).read_bytes() for folder in (site.source, site.out))
        if original != copy:
            (assert_same_png if file.format.startswith("png") else assert_same_tiff)(original, copy)


def test_ls_names_the_runs_of_each_version_and_takes_a_glob_from_the_top(site, jirei):
    for text in (b"one", b"two!", b"two!", b"three"):
        write(site.source / "a/notes.txt", text)
        write(site.source / "b/a/notes.txt", b"other")
        jirei("compress", site.source, site.archive)
    lines = jirei("ls", site.archive, "/a", "--all-versions")[1].splitlines()
    assert [" ".join(line.split()[1:-1]) for line in lines] == ["run 1", "runs 2-3", "runs 4-now"]


def test_recoding_says_when_it_changes_the_profile(site, jirei):
    write(site.source / "notes.txt", b"text")
    jirei("compress", site.source, site.archive, "--profile", "swift")
    assert "recoding" not in jirei("compress", site.source, site.archive, "--profile", "swift", "--recode")[2]
    said = jirei("compress", site.source, site.archive, "--recode")[2]
    assert "recoding with the default profile, though the last run had --profile swift" in said
