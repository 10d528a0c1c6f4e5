"""What OME-TIFF's description says. It may be huge or ill-formed, so patterns pick out what is needed."""

import html
import re
from collections.abc import Iterator

_ATTRIBUTE = re.compile(r"""(\w{1,32})\s*=\s*(?:"([^"]*)"|'([^']*)')""")
Element = dict[str, str]


def elements(text: str, name: str) -> Iterator[Element]:
    """The attributes of each element of this name."""
    for found in re.finditer(rf"<(?:\w{{1,32}}:)?{name}(\s[^>]{{0,4096}}|/?>)", text):
        yield {key: html.unescape(one or other) for key, one, other in _ATTRIBUTE.findall(found[1])}


def images(text: str) -> Iterator[tuple[Element, str]]:
    """Each Pixels element, and the text from there to the next."""
    for part in re.split(r"(?=<(?:\w{1,32}:)?Pixels\s)", text)[1:]:
        yield next(elements(part, "Pixels")), part


def whole_number(element: Element, key: str, default: int) -> int:
    return int(value) if re.fullmatch(r"[0-9]{1,12}", value := element.get(key, "")) else default


def axes(pixels: Element, samples: int) -> list[tuple[str, int]]:
    """The letters and lengths of an image's planes, outermost first. `samples` of a pixel count among its channels."""
    order = pixels.get("DimensionOrder", "").removeprefix("XY")
    sizes = {letter: whole_number(pixels, f"Size{letter}", 1) for letter in "ZCT"}
    sizes["C"] = max(sizes["C"] // samples, 1)
    return [(letter.lower(), sizes[letter]) for letter in reversed(order)] if sorted(order) == list("CTZ") else []
