"""The axes of a stack of TIFF pages, from the descriptions that OME, ImageJ and tifffile write.

A description only shapes the stack. Pages keep their order, so a wrong one costs bytes and loses nothing.
"""

import json
import math
import re

Axes = list[tuple[str, int]]  # letters and lengths, outermost first


def _number(pattern: str, text: str) -> int:
    found = re.search(pattern % r"(\d{1,12})", text)
    return int(found[1]) if found else 1


def _ome(text: str, channels: int) -> Axes:
    pixels = re.search(r"<(?:\w+:)?Pixels\s[^>]{0,4096}", text)
    order = re.search(r"DimensionOrder=.XY([ZCT]{3})", pixels[0]) if pixels else None
    if not pixels or not order or len(set(order[1])) != 3:
        return []
    sizes = {letter: _number(rf"\sSize{letter}=.%s", pixels[0]) for letter in order[1]}
    sizes["C"] = max(sizes["C"] // channels, 1)
    return [(letter.lower(), sizes[letter]) for letter in reversed(order[1])]


def _imagej(text: str) -> Axes:
    names = (("t", "frames"), ("z", "slices"), ("c", "channels"))
    axes = [(letter, _number(rf"\n{name}=%s", text)) for letter, name in names]
    return axes if any(length > 1 for _, length in axes) else [("z", _number(r"\nimages=%s", text))]


def _tifffile(text: str, page_shape: tuple[int, ...]) -> Axes:
    try:
        document = json.loads(text)
        shape = [int(side) for side in document["shape"]]
        letters = str(document.get("axes", "")).lower().ljust(len(shape), "q")
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
        return []
    for count in range(min(len(shape), 16)):
        if math.prod(shape[count:]) == math.prod(page_shape):
            return list(zip(letters, shape[:count], strict=False))
    return []


def described_axes(description: bytes, page_shape: tuple[int, ...], page_axes: str) -> Axes:
    """The axes before a page's own that the description claims, without those of length 1."""
    text = description.rstrip(b"\0").decode("latin-1")
    if text.startswith("ImageJ="):
        axes = _imagej(text)
    elif text.startswith("{"):
        axes = _tifffile(text, page_shape)
    else:
        axes = _ome(text, page_shape[page_axes.index("c")] if "c" in page_axes else 1)
    return [(letter, length) for letter, length in axes if length > 1]


def stack_axes(described: Axes, pages: int, page_axes: str) -> Axes:
    """The axes for this many pages: the described ones if they fit, with a letter each that is not taken."""
    count = math.prod(length for _, length in described)
    if pages % count:
        described, count = [], 1
    axes = [("q", pages // count)] * (pages > count) + described
    taken = page_axes
    for place, (letter, length) in reversed(list(enumerate(axes))):
        if letter not in "tzc" or letter in taken:
            named = taken + "".join(other for other, _ in axes[:place])
            letter = next((free for free in "zt" if free not in named), "q")
        axes[place], taken = (letter, length), taken + letter
    return axes
