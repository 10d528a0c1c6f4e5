import html
import json
import re
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image
from support.browser import BROWSER, chromium

from jirei.codec.container.tiling import REGION
from jirei.pipeline import open_archive, stats
from jirei.pipeline.report import maps
from jirei.pipeline.report.page import Section, write_page
from jirei.pipeline.statistics.page import archive_page
from jirei.pipeline.statistics.totals import summarise

# Uses the page as a reader would, and leaves what it saw where --dump-dom shows it.
PROBE = """<script>
const seen = { errors: [] };
addEventListener("error", (event) => seen.errors.push(event.message));
addEventListener("securitypolicyviolation", (event) => seen.errors.push(event.blockedURI));
addEventListener("load", () => {
  const column = (n) => [...document.querySelectorAll(`#listing td:nth-child(${n})`)].map((cell) => cell.textContent);
  const sorter = document.querySelectorAll("#listing th button")[1];
  seen.title = document.title;
  seen.headline = document.querySelector("h1").textContent;
  seen.sections = [...document.querySelectorAll("h2")].map((heading) => heading.textContent);
  seen.imageWidths = [...document.images].map((image) => image.naturalWidth);
  seen.overflow = document.documentElement.scrollWidth - document.documentElement.clientWidth;
  seen.names = column(1);
  sorter.click();
  seen.ascending = column(2);
  sorter.click();
  seen.descending = column(2);
  document.getElementById("filter").value = "RGB";
  document.getElementById("filter").dispatchEvent(new Event("input"));
  seen.filtered = column(1);
  document.body.dataset.seen = JSON.stringify(seen);
});
</script>"""


def in_browser(page, folder):
    (folder / "probed.html").write_text(page.read_text("utf-8").replace("</head>", f"{PROBE}</head>"), "utf-8")
    dom = chromium(folder / "probed.html", folder, "--dump-dom", "--window-size=500,900").decode()
    return json.loads(html.unescape(re.search(r'data-seen="([^"]*)"', dom)[1]))


@pytest.mark.skipif(BROWSER is None, reason="there is no Chromium on PATH: install the package chromium")
def test_the_report_works_offline_in_a_narrow_browser(bench_results, bench_out, tmp_path):
    seen = in_browser(bench_out / "report.html", tmp_path)
    assert seen["errors"] == []
    assert seen["title"].startswith("jirei: corpus")
    assert seen["headline"].startswith("jirei stores")
    assert {"8-bit stills", "Where the bits go", "Rate and distortion", "Source statistics"} <= set(seen["sections"])
    assert len(seen["imageWidths"]) > 12
    assert all(seen["imageWidths"])
    assert seen["overflow"] == 0
    assert "grey/<script>document.title='taken'</script>.png" in seen["names"]
    samples = [f"{count:,}" for count in sorted(file.samples for file in bench_results.files)]
    assert seen["ascending"] == seen["descending"][::-1] == samples
    assert seen["filtered"] == ["colour/rgb.png"]


def test_no_name_becomes_markup_and_nothing_is_fetched(messy_archive, tmp_path, report_client):
    stats(messy_archive, html=tmp_path / "page.html", client=report_client)
    page = (tmp_path / "page.html").read_text("utf-8")
    assert "document.title" in page
    assert "<script>document.title" not in page
    assert "<img src=x" not in page
    assert all(target.startswith(("data:", "#")) for target in re.findall(r'(?:src|href)="([^"]*)"', page))
    assert "Bits per sample: " in page  # a heat map's caption


def test_the_page_stays_light_with_20000_files(messy_archive, tmp_path):
    one = next(file for file in open_archive(messy_archive).files() if file.samples)
    files = [replace(one, path=f"class-{i % 1000}/{i:06}.png", stored_bytes=500 + i % 977) for i in range(20_000)]
    write_page(archive_page("many", summarise(files, 10**8), files, Section("")), tmp_path / "page.html")
    assert (tmp_path / "page.html").stat().st_size < 2_000_000
    assert (tmp_path / "page.html").read_text("utf-8").count("<tr") < 100


def test_maps_put_each_region_where_it_is():
    regions = np.zeros(3, REGION)
    regions[["channel", "x", "height", "width", "bits"]] = [(0, 0, 8, 8, 64), (1, 0, 8, 8, 192), (0, 8, 4, 8, 256)]
    regions["parameters"][2, 1] = -0.5
    painted = maps.paint(regions, np.array([1, 3, 8]), (16, 8), (4, 2))
    np.testing.assert_array_equal(painted, [[2, 2, 8, 8], [2, 2, np.nan, np.nan]])
    assert [figure.caption for figure in maps.figures(Image.new("L", (16, 8)), regions)] == [
        "16 × 8 pixels",
        "Bits per sample: 2.00 (dark) to 8.00 (bright)",
        "Region parameter 2: -0.5 (blue) to 0.5 (red)",
    ]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("dtype", ["?", "u1", "i2", "f4"])
@pytest.mark.parametrize(("channels", "folded"), [(1, False), (2, False), (4, False), (6, True), (30, False)])
def test_any_frame_has_a_thumbnail(dtype, channels, folded):
    frame = np.zeros((2, 4, channels), dtype)
    frame[:, 2:] = 1 if dtype == "?" else 120
    picture = np.asarray(maps.displayable(frame, folded).convert("L"))
    assert picture.shape == ((4, 8) if folded else (2, 4))
    assert picture[0, 0] != picture[0, -1]
