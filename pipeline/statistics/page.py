"""The report on an archive, section by section."""

from collections.abc import Sequence

from jirei.pipeline.archive.reading.file_costs import FileCost
from jirei.pipeline.report import charts
from jirei.pipeline.report.page import Listing, Page, Section
from jirei.pipeline.statistics import summary
from jirei.pipeline.statistics.totals import AS_BYTES, Statistics, bits_per_sample

COLUMNS = (
    ("file", None),
    ("format", None),
    ("depth", None),
    ("source bytes", 0),
    ("stored bytes", 0),
    ("saved, %", 1),
    ("bits/sample", 3),
    ("CPU s", 2),
)


def archive_page(name: str, found: Statistics, files: Sequence[FileCost], gallery: Section) -> Page:
    figures = []
    if bits := [each for each in map(bits_per_sample, files) if each is not None]:
        figures.append(charts.histogram("What the coded files cost", "bits per sample", bits))
    if savings := [saved for file in files if file.format and (saved := _saved(file)) is not None]:
        figures.append(charts.histogram("What they saved", "share of the source file, %", savings))
    rows = [
        (
            file.path,
            file.format.partition("+")[0] or AS_BYTES,
            file.dtype,
            file.source_bytes,
            file.stored_bytes,
            _saved(file),
            bits_per_sample(file),
            file.cpu_seconds,
        )
        for file in files
    ]
    spread = [summary.percentile_table(found), *summary.extreme_tables(found)]
    sections = [
        Section("Over the files", figures=figures, tables=spread),
        Section("Breakdown", tables=summary.breakdown_tables(found)),
        gallery,
        Section("Every file", "Click a heading to sort.", listing=Listing(COLUMNS, rows)),
    ]
    return Page(
        name, summary.headline(found), sections, ["To compare with other codecs, run jirei bench on the source."]
    )


def _saved(file: FileCost) -> float | None:
    return 100 * (1 - file.stored_bytes / file.source_bytes) if file.source_bytes else None
