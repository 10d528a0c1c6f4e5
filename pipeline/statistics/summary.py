"""An archive's statistics in sentences and tables, for the terminal and the page alike."""

from collections.abc import Mapping

from jirei.pipeline.report.tables import ABSENT, Table, number, saving
from jirei.pipeline.statistics.totals import Statistics, Totals
from jirei.pipeline.terminal import counted, duration, size

MOST_ROWS = 15


def headline(found: Statistics) -> list[str]:
    sentences = [
        f"The archive holds {counted(found.files, 'file')} in {size(found.stored_bytes)} instead of "
        f"{size(found.source_bytes)}, {saving(found.source_bytes, found.stored_bytes)}."
    ]
    if found.overall_bits_per_sample is not None:
        sentences.append(
            f"Its {found.samples:,} samples take {found.overall_bits_per_sample:.3f} bits each, and coding them took "
            f"{duration(found.cpu_seconds)} of CPU time."
        )
    return [*sentences, f"Records, parity and earlier versions account for {size(found.overhead_bytes)}."]


def percentile_table(found: Statistics) -> Table:
    rows = [["bits/sample", *map(number, found.percentiles.values())]] if found.percentiles else []
    return Table("Percentiles over files", ["", *(f"{point}%" for point in found.percentiles)], rows)


def breakdown_tables(found: Statistics) -> list[Table]:
    reasons = [[f"{count:,}", reason] for reason, count in found.kept_as_bytes.items()]
    tables = [
        _breakdown("folder", found.by_folder),
        _breakdown("format", found.by_format),
        _breakdown("depth", found.by_depth),
        Table("Kept as bytes", ["files", "reason"], reasons, words=(1,)),
    ]
    return [table.shortened(MOST_ROWS, "--json") for table in tables]


def extreme_tables(found: Statistics) -> list[Table]:
    return [
        Table(
            title,
            ["file", "source", "stored", "bits/sample"],
            [
                [file.path, size(file.source_bytes), size(file.stored_bytes), number(file.bits_per_sample)]
                for file in files
            ],
        )
        for title, files in (("Best files", found.best), ("Worst files", found.worst))
    ]


def _breakdown(what: str, groups: Mapping[str, Totals]) -> Table:
    rows = [
        [
            name,
            f"{group.files:,}",
            size(group.source_bytes),
            size(group.stored_bytes),
            f"{1 - group.stored_bytes / group.source_bytes:.1%}" if group.source_bytes else ABSENT,
            number(group.overall_bits_per_sample),
        ]
        for name, group in groups.items()
    ]
    return Table(f"By {what}", [what, "files", "source", "stored", "saved", "bits/sample"], rows)


def for_terminal(found: Statistics) -> list[str | Table]:
    return [*headline(found), percentile_table(found), *breakdown_tables(found), *extreme_tables(found)]
