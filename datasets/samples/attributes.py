"""What a file says of its samples, under the same keys for every format. docs/reference/formats.md lists them."""

import json
import math
from collections.abc import Mapping
from typing import Any

Attributes = dict[str, Any]


def finite(value: Any) -> float | None:
    """The number, if it is one that JSON can hold."""
    try:
        return number if math.isfinite(number := float(value)) else None
    except (TypeError, ValueError, OverflowError):
        return None


def json_number(value: float) -> float | str:
    """The number, or its name where JSON has no such number: `NaN`, `Infinity` or `-Infinity`."""
    return value if math.isfinite(value) else json.dumps(value)


def spacing(sizes: Mapping[str, Any], units: str | Mapping[str, str] = "") -> Attributes:
    """The distance between samples along each axis that has one, by the axis's letter."""
    known = {axis: size for axis, value in sizes.items() if (size := finite(value)) and size > 0}
    named = {axis: unit for axis in known if (unit := units if isinstance(units, str) else units.get(axis, ""))}
    return present(pixel_size=known, units=named)


def present(**facts: Any) -> Attributes:
    return {name: value for name, value in facts.items() if value not in (None, "", {}, [])}
