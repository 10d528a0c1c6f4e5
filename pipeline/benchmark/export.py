"""results.json and results.csv."""

import json
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

from jirei.pipeline.benchmark.measure import Measurement
from jirei.pipeline.benchmark.rankings import by_folder, by_kind, curve_sets, head_to_head, rankings
from jirei.pipeline.benchmark.results import FileResult, Results
from jirei.pipeline.benchmark.summary import headline
from jirei.pipeline.report.output import text_output, write_csv

FILE_COLUMNS = ("path", "kind", "format", "source_bytes", "samples", "excerpt")
RESULT_COLUMNS = ("bytes", "bits_per_sample", "bits_per_pixel", "encode_seconds", "decode_seconds", "psnr", "ssim")


def _fields(record: Any) -> dict[str, Any]:
    if not is_dataclass(record):
        raise TypeError(f"{type(record).__name__} has no JSON form")
    return {field.name: getattr(record, field.name) for field in fields(record)}


def write_json(results: Results, path: Path) -> None:
    document = {
        "answer": headline(results),
        "by_kind": {name: rankings(results, files) for name, files in by_kind(results).items()},
        "by_folder": {name: rankings(results, files) for name, files in by_folder(results).items()},
        "not_won": [pair.file.path for pair in head_to_head(results) if pair.ratio >= 1],
        "rate_distortion": curve_sets(results),
        **_fields(results),
    }
    with text_output(path) as file:
        file.write(json.dumps(document, default=_fields, allow_nan=False))
        file.write("\n")


def _figures(file: FileResult, each: Measurement) -> list[float | None]:
    sizes = [each.bytes, file.bits(each), file.bits_per_pixel(each)]
    return [*sizes, each.encode_seconds, each.decode_seconds, each.psnr, each.ssim]


def write_rows(results: Results, path: Path) -> None:
    """A row for each file, codec and quality. Its figures are empty unless its status is `ok`."""
    rows = (
        [
            *(getattr(file, column) for column in FILE_COLUMNS),
            each.codec,
            each.quality,
            each.status,
            *(_figures(file, each) if each.status == "ok" else [None] * len(RESULT_COLUMNS)),
            each.note,
        ]
        for file in results.files
        for each in file.measurements
    )
    write_csv(path, [*FILE_COLUMNS, "codec", "quality", "status", *RESULT_COLUMNS, "note"], rows)
