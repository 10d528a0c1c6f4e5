"""Writing reports and CSV files."""

import codecs
import contextlib
import csv
import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from jirei.pipeline.files import output_file
from jirei.pipeline.terminal import safe

FORMULA_MARKS = ("=", "+", "-", "@", "'")  # the quote too, so that the guard can be undone


@contextlib.contextmanager
def text_output(path: str | os.PathLike[str]) -> Iterator[codecs.StreamWriter]:
    """An `output_file` for UTF-8 text. Its folder is made if need be."""
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    with output_file(Path(path)) as file:
        yield codecs.getwriter("utf-8")(file)


def write_csv(path: str | os.PathLike[str], columns: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """Text that a spreadsheet would run as a formula gets a quote in front."""
    with text_output(path) as file:
        writer = csv.writer(file)
        writer.writerow(columns)
        writer.writerows([_inert(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)


def _inert(text: str) -> str:
    text = safe(text)
    return f"'{text}" if text.lstrip().startswith(FORMULA_MARKS) else text
