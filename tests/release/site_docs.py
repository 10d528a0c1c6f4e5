"""Every example in the manual, on small made-up data: `make test-docs`. It takes some minutes."""

import json
import subprocess

import pytest
from support.manual import PAGES, blocks, make_command, run_page

WITH_EXAMPLES = [page for page in PAGES if any(block.language in ("sh", "python") for block in blocks(page))]


@pytest.mark.parametrize("page", WITH_EXAMPLES)
def test_the_examples_run(page, tmp_path):
    assert run_page(page, tmp_path)


def test_the_bench_on_its_own_corpus(tmp_path):
    subprocess.run([*make_command(), "corpus-bench"], cwd=tmp_path, check=True)
    results = json.loads((tmp_path / "build/bench/results.json").read_text())
    measured = {each["codec"] for file in results["files"] for each in file["measurements"] if each["status"] == "ok"}
    assert measured > {"png", "jpeg-xl-9", "x265", "jirei-max"}
    for_floats_or_jpeg = {"pcodec", "jpeg-xl-transcoding", "lepton"}  # of which this corpus has none
    assert {codec["name"] for codec in results["codecs"]} - measured == for_floats_or_jpeg
    assert results["answer"][0] in (tmp_path / "build/bench/report.html").read_text()
