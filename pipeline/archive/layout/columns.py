"""Shorter spellings of four columns of the records' JSON, which are most of what a small file's record takes.

Each is an object in place of the list. Any column may still be a plain list, as all are in format 1. Rows that have no
value, such as those of removed files, stay out of the sums, so that they do not disturb their neighbours' small steps.
"""

import base64
from collections.abc import Iterator, Sequence
from typing import Any


def _steps(values: Sequence[int | None], default: object) -> Iterator[int | None]:
    last = 0
    for value in values:
        if value is None or value == default:
            yield None
        else:
            yield value - last
            last = value


def _sums(steps: Sequence[int | None], default: object) -> Iterator[object]:
    last = 0
    for step in steps:
        yield default if step is None else (last := last + step)


def shortened(key: str, values: Sequence[Any], default: object) -> Any:
    if key == "digest":
        return {"base64": [base64.b64encode(bytes.fromhex(value)).decode().rstrip("=") for value in values]}
    if key in ("mtime_ns", "stamp"):
        return {"steps": list(_steps(values, default))}
    if key != "piece":
        return values
    rows, end = list[tuple[str | None, int, int]](), 0
    for piece in values:
        pack, offset, length = piece or (None, end, 0)
        rows.append((pack, offset - end, length))
        end = offset + length
    return dict(zip(("packs", "gaps", "lengths"), zip(*rows, strict=True), strict=True))


def expanded(column: Any, default: object) -> Any:
    if not isinstance(column, dict):
        return column
    if "base64" in column:
        return [base64.b64decode(value + "==").hex() for value in column["base64"]]
    if "steps" in column:
        return list(_sums(column["steps"], default))
    pieces, end = list[tuple[str, int, int] | None](), 0
    for pack, gap, length in zip(column["packs"], column["gaps"], column["lengths"], strict=True):
        pieces.append(None if pack is None else (pack, end + gap, length))
        end += gap + length
    return pieces
