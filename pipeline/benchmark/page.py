"""The bench's report, section by section."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

from jirei.pipeline.benchmark import summary
from jirei.pipeline.benchmark.efficiency import SYMBOLS
from jirei.pipeline.benchmark.rankings import Curve, by_kind, curve_sets, head_to_head, rankings
from jirei.pipeline.benchmark.results import Results
from jirei.pipeline.benchmark.source_statistics import BLOCK, SEGMENT
from jirei.pipeline.report import charts
from jirei.pipeline.report.page import Figure, Listing, Page, Section
from jirei.pipeline.report.tables import Table
from jirei.pipeline.terminal import counted

MOST_CURVES = 8  # in a chart, before each family gets its own
ANCHORS = ("jpeg-420", "h264-cabac")  # drawn in every family's chart, to compare across them


def bench_page(results: Results, gallery: Section) -> Page:
    settings = [[codec.name, codec.family, codec.settings] for codec in results.codecs]
    sections = [
        *_size_and_speed(results),
        Section("By folder", tables=summary.folder_tables(results)),
        Section("Reading", tables=[summary.reads_table(results)]),
        Section("Over the files", figures=_distributions(results), tables=[summary.losses_table(results)]),
        gallery,
        Section(
            "Every file",
            f"Bits per sample, and {results.lead}'s size against the best other codec. Click a heading to sort.",
            listing=_listing(results),
        ),
        Section(
            "Rate and distortion",
            "Lossy codecs, as means over files at each quality. A chart's codecs all took the same files.",
            figures=[*_rate_distortion(results)],
            tables=summary.lossy_tables(results),
        ),
        Section(
            "Arithmetic coders",
            f"Entropy over bits written, for {SYMBOLS:,} independent binary symbols at each point.",
            figures=[*_efficiency(results)],
        ),
        Section(
            "Source statistics",
            "The samples before any coding. Each plane counts by its size, at zero mean and unit variance.",
            figures=[*_source(results)],
            tables=[summary.entropy_table(results)],
        ),
        Section("Left out or failed", tables=summary.trouble_tables(results)),
        Section(
            "Settings",
            "Every size is of bytes that were decoded and compared. Still-image codecs take clips a frame and a plane "
            "at a time, and video codecs are not charged for a container.",
            tables=[Table("", ["codec", "family", "settings"], settings, words=(0, 1, 2))],
        ),
    ]
    machine = "; ".join(f"{name} {value}" for name, value in results.machine.items())
    return Page(
        results.corpus, summary.headline(results), sections, [summary.job_sentence(results), results.credit, machine]
    )


def _size_and_speed(results: Results) -> Iterator[Section]:
    for kind, files in by_kind(results).items():
        found, figures = rankings(results, files), []
        for action in ("encode", "decode"):
            points = {
                ranking.codec: (time, ranking.bits_per_sample)
                for ranking in found
                if ranking.bits_per_sample and (time := getattr(ranking, f"{action}_microseconds"))
            }
            if points:
                axis = f"CPU time to {action}, µs per sample"
                figures.append(charts.scatter(f"Size against time to {action}", axis, "bits per sample", points))
        table = summary.codec_table(results, kind, files)
        untitled = replace(table, title="", notes=[summary.legend(results), *table.notes])
        text = f"Means over {counted(len(files), 'file')}. Lower is smaller, and left is faster."
        yield Section(kind, text, [untitled], figures)


def _distributions(results: Results) -> list[Figure]:
    figures = []
    if bits := [file.bits(file.exact[results.lead]) for file in results.files if results.lead in file.exact]:
        figures.append(charts.histogram(f"What {results.lead} spends", "bits per sample", bits))
    if margins := [100 * (pair.ratio - 1) for pair in head_to_head(results)]:
        axis = "difference in size, % (jirei wins left of the line)"
        figures.append(charts.histogram("Against each file's best other codec", axis, margins, mark=0))
    return figures


def _listing(results: Results) -> Listing:
    names = [codec.name for codec in results.codecs if any(codec.name in file.exact for file in results.files)]
    margins = {pair.file.path: 100 * (pair.ratio - 1) for pair in head_to_head(results)}
    rows: list[Sequence[str | float | None]] = [
        [
            file.path,
            file.samples,
            margins.get(file.path),
            *(file.bits(file.exact[name]) if name in file.exact else None for name in names),
            file.statistics["entropy"],
            file.statistics["residual_entropy"],
        ]
        for file in results.files
    ]
    columns = [("file", None), ("samples", 0), ("vs best, %", 1), *((name, 3) for name in names)]
    return Listing([*columns, ("entropy", 2), ("residual entropy", 2)], rows)


def _rate_distortion(results: Results) -> Iterator[Figure]:
    for each in curve_sets(results):
        panels: dict[str, list[Curve]] = defaultdict(list)
        for curve in each.curves:
            panels[_panel(curve, each.curves)].append(curve)
        for family, curves in panels.items():
            shown = [*(curve for curve in each.curves if curve.codec in ANCHORS and curve not in curves), *curves]
            title = f"{family}{each.kind}, {counted(each.files, 'file')}"
            psnr = {curve.codec: (curve.bits_per_sample, curve.psnr) for curve in shown}
            ssim = {curve.codec: (curve.bits_per_sample, curve.ssim) for curve in shown if curve.ssim}
            for name, axis, series in (("PSNR", "PSNR, dB", psnr), ("SSIM", "SSIM", ssim)):
                if series:
                    yield charts.lines(
                        f"{name}: {title}", "bits per sample", axis, series, logarithmic="x", markers=True
                    )


def _panel(curve: Curve, curves: Sequence[Curve]) -> str:
    """The start of the title of the curve's chart. Small families share one."""
    if len(curves) <= MOST_CURVES:
        return ""
    kin = [each for each in curves if each.family == curve.family]
    if len(kin) < 3:
        return "other codecs on "
    parts = -(-len(kin) // MOST_CURVES)
    return f"{curve.family} codecs{f' ({kin.index(curve) * parts // len(kin) + 1})' * (parts > 1)} on "


def _efficiency(results: Results) -> Iterator[Figure]:
    for caption, static in (("Coders that learn the probability", False), ("Coders that are told it", True)):
        curves = [curve for curve in results.efficiency if curve.coder.endswith("-static") == static]
        if series := {
            curve.coder.removesuffix("-static"): (curve.probabilities, curve.efficiencies) for curve in curves
        }:
            yield charts.lines(
                caption, "probability of the rarer symbol", "efficiency", series, logarithmic="x", floor=0.88
            )


def _source(results: Results) -> Iterator[Figure]:
    source = results.source_statistics
    if curves := {name: (range(len(curve)), curve) for name, curve in source["autocorrelation"].items() if curve}:
        yield charts.lines("Autocorrelation", "distance in samples", "correlation", curves, markers=True)
    spectra = {
        name: ([step / SEGMENT for step in range(len(curve))], [max(power, 1e-9) for power in curve])
        for name, curve in source["power_spectrum"].items()
    }
    if spectra:
        yield charts.lines("Power spectrum", "cycles per sample", "power (white noise: 1)", spectra, logarithmic="y")
    remaining = {}
    for name, curve in source["energy_compaction"].items():
        gain = source["coding_gain_db"][name]
        left = [max(100 * (1 - share), 1e-4) for share in curve[: BLOCK**2 // 2]]
        remaining[name if gain is None else f"{name}, gain {gain:.2f} dB"] = (range(1, len(left) + 1), left)
    if remaining:
        caption = f"Energy compaction in blocks of {BLOCK} × {BLOCK}"
        yield charts.lines(caption, "coefficients kept", "energy lost, %", remaining, logarithmic="y")
