import csv
import json
import sys
from statistics import fmean

import imagecodecs
import pytest
from support.contenders import photo
from support.names import HOSTILE_NAMES

from jirei.pipeline import ClusterOptions, compress, stats
from jirei.pipeline.cli import main
from jirei.pipeline.report.groups import sub_folders
from jirei.pipeline.report.output import write_csv
from jirei.pipeline.runtime.runner import open_runner


def bytes_under(folder):
    return [path.stat().st_size for path in folder.rglob("*") if path.is_file() and not path.is_symlink()]


def test_totals_are_what_the_disk_says(messy_archive, messy_corpus, capsys):
    assert main(["stats", str(messy_archive), "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["files"] == len(bytes_under(messy_corpus))
    assert found["source_bytes"] == sum(bytes_under(messy_corpus))
    assert found["stored_bytes"] == sum(bytes_under(messy_archive))
    for breakdown in ("by_folder", "by_format", "by_depth"):
        groups = found[breakdown].values()
        assert sum(group["stored_bytes"] for group in groups) + found["overhead_bytes"] == found["stored_bytes"]
        assert sum(group["samples"] for group in groups) == found["samples"]
    assert set(found["by_folder"]) == {".", "grey", "colour", "other"}
    assert found["by_depth"]["uint16"]["samples"] == 32 * 32
    assert found["by_format"]["kept as bytes"]["files"] == sum(found["kept_as_bytes"].values()) >= 4


def test_the_csv_has_the_rows_behind_the_figures(messy_archive, tmp_path):
    found = stats(messy_archive, csv=tmp_path / "files.csv")
    with open(tmp_path / "files.csv", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    bits = {row["path"]: 8 * int(row["stored_bytes"]) / int(row["samples"]) for row in rows if int(row["samples"])}
    assert len(rows) == found.files
    assert "'=cmd().png" in bits
    assert found.bits_per_sample == pytest.approx(fmean(bits.values()))
    assert found.best[0].bits_per_sample == found.percentiles["0"] == min(bits.values())
    assert found.worst[0].bits_per_sample == found.percentiles["100"] == max(bits.values())


def test_no_pixels_are_read(messy_corpus, tmp_path, report_client):
    compress(messy_corpus / "grey/large.png", tmp_path / "a.zarr", client=report_client)
    before = stats(tmp_path / "a.zarr")
    (shard,) = (path for path in (tmp_path / "a.zarr/large.png").rglob("*") if path.name != "zarr.json")
    shard.write_bytes(bytes(shard.stat().st_size))
    assert stats(tmp_path / "a.zarr", html=tmp_path / "page.html") == before
    assert "cannot be shown" in (tmp_path / "page.html").read_text()


def test_names_stay_text_in_the_terminal(messy_corpus, tmp_path, report_client, capsys):
    compress(messy_corpus, tmp_path / "a.zarr", only=HOSTILE_NAMES, client=report_client)
    assert main(["stats", str(tmp_path / "a.zarr")]) == 0
    printed = capsys.readouterr().out
    assert r"grey/[red]\x1b[31m\n$x^$.png" in printed
    assert r"grey/caf\xe9.png" in printed
    assert printed.replace("\n", "").isprintable()


def test_an_empty_archive_has_statistics(tmp_path, report_client):
    (tmp_path / "source").mkdir()
    compress(tmp_path / "source", tmp_path / "a.zarr", client=report_client)
    found = stats(tmp_path / "a.zarr", html=tmp_path / "page.html")
    assert (found.files, found.bits_per_sample, found.best) == (0, None, [])
    assert "0 files" in (tmp_path / "page.html").read_text()


def test_a_report_without_its_extra_names_it(messy_archive, tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "jinja2", None)
    assert main(["stats", str(messy_archive), "--html", str(tmp_path / "page.html")]) == 2
    assert "`report` extra" in capsys.readouterr().err
    assert main(["stats", str(messy_archive)]) == 0


def test_a_folder_that_is_no_archive_exits_2(tmp_path, capsys):
    assert main(["stats", str(tmp_path)]) == 2
    assert str(tmp_path) in capsys.readouterr().err


def test_no_cell_can_start_a_formula(tmp_path):
    write_csv(
        tmp_path / "a.csv", ["cell"], [[cell] for cell in ("=1", "+1", "-1", "@a", " =1", "\t=1", "'a", "a=", -1)]
    )
    cells = (tmp_path / "a.csv").read_text().splitlines()[1:]
    assert cells == ["'=1", "'+1", "'-1", "'@a", "' =1", r"\t=1", "''a", "a=", "-1"]


def test_folders_are_cut_below_the_one_that_holds_everything():
    assert sub_folders(["a/b/1", "a/bc/d/2", "a/3"]) == ["a/b", "a/bc", "a"]
    assert sub_folders(["a/b/1", "2"]) == ["a", "."]


@pytest.mark.parametrize(
    ("flags", "expected"),
    [([], None), (["--memory", "2GB"], ClusterOptions(memory="2GB")), (["--wait", "5"], ClusterOptions(wait=5))],
)
def test_every_cluster_flag_reaches_the_runner(messy_archive, monkeypatch, flags, expected):
    given = []
    monkeypatch.setattr(
        "jirei.pipeline.statistics.stats.open_runner", lambda *options: given.append(options) or open_runner(*options)
    )
    assert main(["stats", str(messy_archive), *flags]) == 0
    assert given == [(expected, None)]


def test_cluster_flags_that_make_no_sense_exit_2(messy_archive, capsys):
    assert main(["stats", str(messy_archive), "--jobs", "2"]) == 2
    assert "needs --cluster" in capsys.readouterr().err


def test_a_tiny_file_does_not_sway_the_printed_bits_per_sample(tmp_path, report_client, capsys):
    (source := tmp_path / "source").mkdir()
    (source / "photo.png").write_bytes(imagecodecs.png_encode(photo(120, 120)))
    (source / "icon.png").write_bytes(imagecodecs.png_encode(photo(2, 2)))
    (source / "notes.txt").write_text("no samples")
    compress(source, tmp_path / "a.zarr", client=report_client)
    found = stats(tmp_path / "a.zarr")
    overall = 8 * found.by_format["png"].stored_bytes / (120 * 120 + 2 * 2)
    assert found.overall_bits_per_sample == found.by_folder["."].overall_bits_per_sample == overall
    assert found.bits_per_sample > 3 * overall
    assert main(["stats", str(tmp_path / "a.zarr")]) == 0
    printed = capsys.readouterr().out
    assert f"take {overall:.3f} bits each" in printed
    assert printed.count(f"{overall:.3f}") == 4  # and by folder, format and depth
