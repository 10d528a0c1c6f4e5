"""Shorter spellings of three columns of the records' JSON, which are most of what a small file's record takes.

Each is an object in place of the list. Any column may still be a plain list, as all are in format 1.
"""

import base64
import itertools
import operator
from collections.abc import Sequence
from typing import Any


def _steps(values: Sequence[int]) -> list[int]:
    return list(map(operator.sub, values, [0, *values]))


def shortened(key: str, values: Sequence[Any]) -> Any:
    if key == "digest":
        return {"base64": [base64.b64encode(bytes.fromhex(value)).decode().rstrip("=") for value in values]}
    if key in ("mtime_ns", "stamp") and None not in values:
        return {"steps": _steps(values)}
    if key == "piece":  # a gap is from the end of the piece before
        packs, offsets, lengths = zip(*(piece or (None, 0, 0) for piece in values), strict=True)
        gaps = list(map(operator.sub, _steps(offsets), [0, *lengths]))
        return {"packs": packs, "gaps": gaps, "lengths": lengths}
    return values


def expanded(column: Any) -> Any:
    if not isinstance(column, dict):
        return column
    if "base64" in column:
        return [base64.b64decode(value + "==").hex() for value in column["base64"]]
    if "steps" in column:
        return list(itertools.accumulate(column["steps"]))
    offsets = itertools.accumulate(map(operator.add, column["gaps"], [0, *column["lengths"]]))
    pieces = zip(column["packs"], offsets, column["lengths"], strict=True)
    return [None if piece[0] is None else piece for piece in pieces]
