"""Writing reports and CSV files."""

import contextlib
import csv
import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TextIO

from jirei.pipeline.terminal import safe

FORMULA_MARKS = ("=", "+", "-", "@", "'")  # the quote too, so that the guard can be undone


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[TextIO]:
    """A text file that takes the place of `path` only once it is whole. Devices and links are written through."""
    target = Path(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    direct = target.is_symlink() or (target.exists() and not target.is_file())
    partial = target if direct else target.with_name(f".{os.getpid()}.partial")
    try:
        with partial.open("w", encoding="utf-8", newline="") as file:
            yield file
        if not direct:
            partial.replace(target)
    finally:
        if not direct:
            partial.unlink(missing_ok=True)


def write_csv(path: str | os.PathLike[str], columns: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """Text that a spreadsheet would run as a formula gets a quote in front."""
    with replacing(path) as file:
        writer = csv.writer(file)
        writer.writerow(columns)
        writer.writerows([_inert(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)


def _inert(text: str) -> str:
    text = safe(text)
    return f"'{text}" if text.lstrip().startswith(FORMULA_MARKS) else text
