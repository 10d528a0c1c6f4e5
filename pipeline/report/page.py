"""One HTML file that needs no other. Everything that came from a user is escaped by the template engine."""

import base64
import importlib.util
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from jirei.pipeline.errors import JobError
from jirei.pipeline.report.output import text_output
from jirei.pipeline.report.tables import Table
from jirei.pipeline.terminal import safe

LIBRARIES = ("jinja2", "matplotlib")


@dataclass(frozen=True)
class Figure:
    caption: str
    data: bytes
    media_type: str = "image/svg+xml"

    @property
    def uri(self) -> str:
        return f"data:{self.media_type};base64,{base64.b64encode(self.data).decode()}"


@dataclass(frozen=True)
class GalleryItem:
    """One file's thumbnail and maps."""

    path: str
    remark: str
    figures: Sequence[Figure]


@dataclass(frozen=True)
class Listing:
    """A table of any length. The page holds it as data, and draws the rows that are in view."""

    columns: Sequence[tuple[str, int | None]]  # a name, and the decimals of a column of numbers
    rows: Sequence[Sequence[str | float | None]]

    def data(self) -> dict[str, Any]:
        def cell(value: Any, decimals: int | None) -> Any:
            return value if value is None else safe(value) if decimals is None else round(value, decimals or None)

        rows = [
            [cell(value, decimals) for value, (_, decimals) in zip(row, self.columns, strict=True)] for row in self.rows
        ]
        return {"columns": self.columns, "rows": rows}


@dataclass(frozen=True)
class Section:
    title: str
    text: str = ""
    tables: Sequence[Table] = ()
    figures: Sequence[Figure] = ()
    exhibits: Sequence[GalleryItem] = ()
    listing: Listing | None = None

    def __bool__(self) -> bool:
        return any(
            [*(table.rows for table in self.tables), self.figures, self.exhibits, self.listing and self.listing.rows]
        )


@dataclass(frozen=True)
class Page:
    subject: str
    answer: Sequence[str]  # the first sentence is the headline
    sections: Sequence[Section]
    footer: Sequence[str] = field(default_factory=list)


def require_libraries() -> None:
    if missing := [name for name in LIBRARIES if importlib.util.find_spec(name) is None]:
        raise JobError(
            f"an HTML report needs {' and '.join(missing)}: install jirei's `report` extra "
            '(pip install ".[report]" in a clone)'
        )


def write_page(page: Page, path: str | os.PathLike[str]) -> None:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: safe(value) if type(value) is str else value,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    html = environment.get_template("page.html").render(page=page, sections=[*filter(None, page.sections)])
    with text_output(path) as file:
        file.write(html)
