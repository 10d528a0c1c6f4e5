"""Tables as data, which the terminal and the page both show, and the files that programs read."""

import contextlib
import csv
import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

from rich.cells import cell_len

from jirei.pipeline.terminal import safe, size

ABSENT = "-"
FORMULA_MARKS = ("=", "+", "-", "@", "'")  # the quote too, so that the guard can be undone
WIDEST_COLUMN = 60  # a longer cell pushes its own row out, not the whole table


@dataclass(frozen=True)
class Table:
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()
    words: tuple[int, ...] = (0,)  # the columns that hold words; the others hold numbers

    def text(self) -> str:
        lines = [[safe(cell) for cell in row] for row in (self.columns, *self.rows)]
        widths = [min(max(map(cell_len, column)), WIDEST_COLUMN) for column in zip(*lines, strict=True)]

        def pad(column: int, cell: str) -> str:
            padding = " " * (widths[column] - cell_len(cell))
            return cell + padding if column in self.words else padding + cell

        body = ["  ".join(pad(*cell) for cell in enumerate(line)).rstrip() for line in lines]
        return "\n".join([safe(self.title), *(f"  {line}" for line in (*body, *map(safe, self.notes)))])


def as_text(parts: Iterable[str | Table]) -> str:
    """Sentences and tables for a terminal. Tables with no rows are left out."""
    return "\n\n".join(safe(p) if isinstance(p, str) else p.text() for p in parts if isinstance(p, str) or p.rows)


def number(value: float | None, form: str = ".3f") -> str:
    return ABSENT if value is None or value != value else format(value, form)


def saving(source_bytes: float, stored_bytes: float) -> str:
    """`saving 1.20 MB (35.0%)`, or what it costs instead."""
    share = f" ({abs(1 - stored_bytes / source_bytes):.1%})" if source_bytes else ""
    verb = "saving" if stored_bytes <= source_bytes else "which is larger by"
    return f"{verb} {size(abs(source_bytes - stored_bytes))}{share}"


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
