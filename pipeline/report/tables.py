"""Tables as data, which the terminal and the page both show."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from rich.cells import cell_len

from jirei.pipeline.terminal import safe, size

ABSENT = "-"
WIDEST_COLUMN = 60  # a longer cell pushes its own row out, not the whole table


@dataclass(frozen=True)
class Table:
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()
    words: tuple[int, ...] = (0,)  # the columns that hold words; the others hold numbers

    def shortened(self, most: int, whole: str) -> "Table":
        """The first rows, with a note of how many more there are, and that `whole` has them."""
        if len(self.rows) <= most:
            return self
        return replace(self, rows=self.rows[:most], notes=[f"And {len(self.rows) - most:,} more: see {whole}."])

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
