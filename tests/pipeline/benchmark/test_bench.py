import csv
import json
import subprocess
import sys
import threading
from dataclasses import replace
from statistics import fmean

import imagecodecs
import numpy as np
import pytest
from distributed import Client
from support.contenders import photo
from support.names import HOSTILE_NAMES
from support.scenes import write_panning

from jirei.codec import encode
from jirei.datasets.tree.listing import Tree
from jirei.pipeline import JobError, bench, compress, sense, stats
from jirei.pipeline.benchmark import contenders, summary
from jirei.pipeline.benchmark.corpus import CorpusFile
from jirei.pipeline.benchmark.inputs import read
from jirei.pipeline.benchmark.rankings import by_folder, by_kind, curve_sets, head_to_head, rankings
from jirei.pipeline.benchmark.regression import Baseline
from jirei.pipeline.benchmark.still_peers import Png
from jirei.pipeline.cli import main
from jirei.pipeline.report.tables import as_text


@pytest.fixture
def few_photos(tmp_path):
    (folder := tmp_path / "photos").mkdir()
    for seed in range(2):
        (folder / f"{seed}.png").write_bytes(imagecodecs.png_encode(photo(40, 40, seed=seed), level=0))
    return folder


def test_each_file_is_measured_left_out_or_named_as_damaged(bench_results):
    kinds = {file.path: (file.kind, file.samples) for file in bench_results.files}
    assert kinds == dict.fromkeys(HOSTILE_NAMES, ("8-bit stills", 40 * 48)) | {
        "grey/large.png": ("8-bit stills", 136 * 144),
        "grey/deep.png": ("16-bit stills", 32 * 32),
        "colour/rgb.png": ("8-bit stills", 48 * 40 * 3),
        "colour/palette.png": ("8-bit stills", 48 * 40 * 3),
        "other/clip.y4m": ("8-bit clips and stacks", 3 * 48 * 32),
        "other/lossy.jpg": ("JPEG files", 48 * 40 * 3),
        "other/cells.zarr": ("8-bit stills", 40 * 40),
    }
    left_out = {file.path for file in bench_results.left_out}
    assert left_out == {"other/labels.csv", "other/empty", "other/link"}
    assert list(bench_results.failures) == ["other/cut.png"]
    assert not bench_results.ok


def test_sizes_are_those_of_the_real_streams(bench_results):
    file = next(file for file in bench_results.files if file.path == "colour/rgb.png")
    assert file.exact["jirei-default"].bytes == len(encode(photo(48, 40, 3)))
    assert file.exact["png"].bytes == len(imagecodecs.png_encode(photo(48, 40, 3), level=9))
    assert {each.codec: each.status for each in file.measurements if each.status != "ok"} == {
        "ffv1": "cannot take",
        "grey-only": "cannot take",
        "liar": "failed",
    }


def test_a_figure_is_a_mean_over_files_and_never_over_only_some(bench_results):
    files = by_kind(bench_results)["8-bit stills"]
    table = {ranking.codec: ranking for ranking in rankings(bench_results, files)}
    assert table["png"].bits_per_sample == pytest.approx(fmean(8 * f.exact["png"].bytes / f.samples for f in files))
    assert table["jpeg-xl-7"].encode_ratio == table["jpeg-xl-7"].decode_ratio == 1
    assert (table["grey-only"].files, table["grey-only"].bits_per_sample) == (len(files) - 2, None)
    assert "liar" not in table
    folders = by_folder(bench_results)
    assert set(folders) == {".", "grey", "colour", "other"}
    grey = {ranking.codec: ranking.bits_per_sample for ranking in rankings(bench_results, folders["grey"])}
    assert grey["webp"] is None  # one of them has 16 bits
    assert grey["grey-only"] > 0


def test_the_files_that_jirei_does_not_win_are_named(bench_results, bench_out):
    lost = [
        file.path
        for file in bench_results.files
        if any(each.bytes <= file.exact["jirei-default"].bytes for each in [*file.exact.values()][1:])
    ]
    assert json.loads((bench_out / "results.json").read_text())["not_won"] == lost
    assert len(head_to_head(bench_results)) == len(bench_results.files) - 1  # none of these peers takes the JPEG


def test_lossy_codecs_get_curves(bench_results):
    (curve,) = curve_sets(bench_results)[0].curves
    assert curve.codec == "coarse"
    assert curve.bits_per_sample[0] > curve.bits_per_sample[1]
    assert curve.psnr[0] > curve.psnr[1]


def test_the_main_job_really_ran_and_left_nothing_behind(bench_results, bench_out, messy_archive):
    archived = stats(messy_archive)
    job = bench_results.main_job
    assert (job.files, job.source_bytes) == (archived.files, archived.source_bytes)
    assert job.stored_bytes == pytest.approx(archived.stored_bytes, rel=0.05)
    assert {path.name for path in bench_out.iterdir()} == {"report.html", "results.csv", "results.json"}


def test_names_stay_text_in_the_terminal_and_the_csv_and_exact_in_json(bench_results, bench_out):
    bench_results = type(bench_results)(**vars(bench_results) | {"failures": dict.fromkeys(HOSTILE_NAMES, "cause")})
    text = as_text(summary.for_terminal(bench_results))
    assert r"grey/[red]\x1b[31m\n$x^$.png" in text
    assert text.replace("\n", "").isprintable()
    with open(bench_out / "results.csv", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert "'=cmd().png" in {row["path"] for row in rows}
    assert all(bool(row["bytes"]) == (row["status"] == "ok") for row in rows)
    assert {file["path"] for file in json.loads((bench_out / "results.json").read_text())["files"]} > set(HOSTILE_NAMES)


def test_a_baseline_notices_one_byte(bench_results, bench_out):
    baseline = Baseline.load(bench_out / "results.json")
    assert baseline.regressions(bench_results) == []
    sizes = next(sizes for (path, _), sizes in baseline.sizes.items() if path == "grey/large.png")
    sizes["jirei-default"] -= 1
    assert len(baseline.regressions(bench_results)) == 1
    sizes["jirei-default"] //= 2
    assert "grey/large.png" in baseline.regressions(bench_results)[1]
    assert "nothing was checked" in Baseline("other.json", {}).regressions(bench_results)[0]


@pytest.mark.parametrize("content", ["", "[]", '{"files": 3}', '{"files": [{}]}'])
def test_a_bad_baseline_stops_the_run_before_it_starts(tmp_path, few_photos, content):
    (tmp_path / "old.json").write_text(content)
    with pytest.raises(JobError, match=r"old\.json: this is not a results\.json"):
        bench(few_photos, baseline=tmp_path / "old.json")


def test_the_command_exits_1_when_sizes_got_worse(few_photos, report_client, capsys):
    out = few_photos / "out"  # inside the corpus, and so not to be measured on the second run
    command = ["bench", str(few_photos), "--codecs", "png", "--out", str(out)]
    command += ["--scheduler", report_client.scheduler.address]
    assert main(command) == 0
    assert "jirei stores 2 files in" in capsys.readouterr().out
    document = json.loads((out / "results.json").read_text())
    document["files"][0]["measurements"][0]["bytes"] -= 50
    (out / "results.json").write_text(json.dumps(document))
    assert main([*command, "--baseline", str(out / "results.json")]) == 1
    printed = capsys.readouterr().out
    assert "jirei-default on 0.png" in printed
    assert "jirei stores 2 files in" in printed


def test_wrong_samples_from_jirei_fail_the_run(few_photos, report_client, monkeypatch):
    monkeypatch.setattr(contenders, "decode", lambda data, prior: np.zeros((40, 40), np.uint8))
    results = bench(few_photos, codecs="png", client=report_client)
    assert results.failures == dict.fromkeys(["0.png", "1.png"], "jirei-default: it gave back other samples")


def test_a_sample_projects_the_whole_archive(tmp_path, report_client):
    (source := tmp_path / "many").mkdir()
    for seed in range(120):
        (source / f"{seed}.png").write_bytes(imagecodecs.png_encode(photo(24 + seed % 17, 32, seed=seed), level=0))
    results = bench(source, codecs="png", sample=12, client=report_client)
    compress(source, tmp_path / "a.zarr", client=report_client)
    whole, projection = stats(tmp_path / "a.zarr"), results.projection
    assert len(results.files) == results.main_job.files == 12
    assert (projection.files, projection.source_bytes) == (120, whole.source_bytes)
    assert projection.stored_bytes.low < whole.stored_bytes < projection.stored_bytes.high
    assert projection.stored_bytes.value == pytest.approx(whole.stored_bytes, rel=0.1)
    assert projection.core_hours.value > 0
    assert "95% interval" in summary.headline(results)[0]


def test_a_huge_file_is_measured_on_its_middle(messy_corpus, monkeypatch):
    monkeypatch.setattr("jirei.pipeline.benchmark.inputs.MAX_SAMPLES", 1000)  # many bands
    reading = read(Tree(messy_corpus), CorpusFile("grey/large.png", 0), 2500)
    ((array, axes),) = reading.pictures
    top, left = (136 - array.shape[0]) // 2, (144 - array.shape[1]) // 2
    assert (reading.excerpt, axes) == (True, "yx")
    assert 2000 < array.size <= 2500
    assert np.array_equal(array, photo(136, 144)[top : top + array.shape[0], left : left + array.shape[1]])


def test_a_corpus_with_no_pictures_still_gets_a_report(tmp_path, report_client):
    (tmp_path / "notes.txt").write_text("no pictures")
    results = bench(tmp_path / "notes.txt", tmp_path / "out", client=report_client)
    assert results.ok
    assert "no codecs were compared" in (tmp_path / "out/report.html").read_text()


def test_without_the_report_extra_the_figures_still_come(few_photos, tmp_path, report_client, monkeypatch, caplog):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    bench(few_photos, tmp_path / "out", codecs="png", client=report_client)
    assert {path.name for path in (tmp_path / "out").iterdir()} == {"results.csv", "results.json"}
    assert "needs matplotlib: install jirei's `report` extra" in caplog.text


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["no-such-folder"], "no such folder"),
        ([".", "--codecs", "gif"], "no codec or family 'gif'"),
        ([".", "--profile", "best"], "no profile 'best'"),
        (["."], "no files to measure"),
        ([".", "--out", __file__], "test_bench.py is a file: name a folder"),
    ],
)
def test_wrong_usage_exits_2(arguments, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["bench", *arguments]) == 2
    assert message in capsys.readouterr().err


def test_list_names_every_codec(capsys):
    assert main(["bench", "--list"]) == 0
    listed = {line.split()[0]: line for line in capsys.readouterr().out.splitlines()[2:]}
    assert list(listed) == [codec.name for codec in contenders.every_codec()]
    assert "JPEG files" in listed["lepton"]
    assert "stills" not in listed["lepton"]


def test_a_few_kept_bytes_are_not_called_none(bench_results):
    job = replace(bench_results.main_job, source_bytes=10**6, kept_bytes={"a reason": 2})
    assert summary.headline(replace(bench_results, main_job=job))[1].startswith("<0.1% of the bytes are kept")


def test_the_usual_run_imports_neither_classic_coders_nor_optional_libraries():
    script = (
        "import sys, jirei.pipeline.cli.commands.bench, jirei.pipeline.cli.commands.stats\n"
        "jirei.pipeline.benchmark.contenders.choose(None, ['peers'])\n"
        "print(*sys.modules)"
    )
    loaded = set(
        subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    )
    assert not loaded & {"matplotlib", "skimage", "av"}
    baselines = {name.partition(".baselines.")[2] for name in loaded if name.startswith("jirei.codec.baselines.")}
    assert baselines == {"ffmpeg", "lossy", "lossy.bases", "lossy.grid"}  # what the peers and the statistics share


def test_the_peers_are_tried_while_the_kernels_compile(few_photos, monkeypatch):
    tried, encode_png = threading.Event(), Png.encode
    monkeypatch.setattr(Png, "encode", lambda *arguments: (tried.set(), encode_png(*arguments))[1])
    waits = []
    monkeypatch.setattr(contenders, "warm_up", lambda settings: waits.append(tried.wait(60)))
    options = {"n_workers": 1, "threads_per_worker": 2, "dashboard_address": "127.0.0.1:0", "set_as_default": False}
    with Client(processes=False, **options) as client:
        assert bench(few_photos, codecs="png", client=client).ok
    assert set(waits) == {True}


def test_progress_counts_every_trial_once(messy_corpus, report_client, caplog):
    with caplog.at_level("INFO", "jirei"):
        results = bench(messy_corpus / "other", codecs="png,ffv1", client=report_client, progress=True)
    trials = 3 * (len(results.files) + len(results.left_out) - 1 + len(results.failures))  # a link is never offered
    assert f"compare: {trials}/{trials} trials, 1 failed" in caplog.text


def test_sensing_is_charged_for_what_the_command_writes(tmp_path, report_client):
    write_panning(clip := tmp_path / "clip.y4m", colour="420jpeg", frames=10)
    results = bench(clip, codecs="sensing", client=report_client)
    curves = {curve.codec: curve for curve in curve_sets(results)[0].curves}
    examples, plain = curves.pop("sensing-examples"), curves.pop("sensing-zero-fill")
    assert not curves
    for rate, bits in zip(examples.qualities, examples.bits_per_pixel, strict=True):
        sent = sense(clip, tmp_path / "clip.jrs", rate=rate)
        assert bits == pytest.approx(sent.bits_per_pixel, abs=8 * 50 / sent.pixels)  # less the Y4M header
    assert all(ours > theirs + 3 for ours, theirs in zip(examples.psnr, plain.psnr, strict=True))
    assert f"{examples.bits_per_pixel[0]:.3f}" in as_text(summary.for_terminal(results))
