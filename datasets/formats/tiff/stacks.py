"""The axes of a stack of TIFF pages, from the descriptions that OME, ImageJ and tifffile write.

A description only shapes and orders the stack, so a wrong one costs bytes and loses nothing.
"""

import json
import math
import re
from collections.abc import Sequence

from jirei.datasets.formats.tiff import ome

Axes = list[tuple[str, int]]  # letters and lengths, outermost first


def _number(pattern: str, text: str) -> int:
    found = re.search(pattern % r"(\d{1,12})", text)
    return int(found[1]) if found else 1


def _samples(page_shape: tuple[int, ...], page_axes: str) -> int:
    return page_shape[page_axes.index("c")] if "c" in page_axes else 1


def plane_order(description: bytes, page_shape: tuple[int, ...], page_axes: str, pages: int) -> Sequence[int]:
    """Which page holds each plane, where OME's TiffData elements give each plane a page of its own."""
    places: dict[int, int] = {}
    start = 0
    for pixels, text in ome.images(description.decode("latin-1")) if pages > 1 else ():
        axes = ome.axes(pixels, _samples(page_shape, page_axes))
        planes = math.prod(length for _, length in axes)
        for data in ome.elements(text, "TiffData"):
            plane = 0
            for letter, length in axes:
                plane = plane * length + ome.whole_number(data, f"First{letter.upper()}", 0)
            page, count = ome.whole_number(data, "IFD", 0), 1 if "IFD" in data else planes
            count = min(ome.whole_number(data, "PlaneCount", ome.whole_number(data, "NumPlanes", count)), pages)
            places |= {start + plane + step: page + step for step in range(count)}
            if len(places) > pages:
                return range(pages)
        start += planes
    if sorted(places) != list(range(pages)) or len(set(places.values())) < pages:
        return range(pages)
    ranks = {page: rank for rank, page in enumerate(sorted(places.values()))}
    return [ranks[places[plane]] for plane in range(pages)]


def _imagej(text: str) -> Axes:
    names = {"t": "frames", "z": "slices", "c": "channels"}
    order = re.search(r"\norder=(?:xy)?([czt]{3})\b", text.lower())
    letters = order[1][::-1] if order and len(set(order[1])) == 3 else "tzc"
    axes = [(letter, _number(rf"\n{names[letter]}=%s", text)) for letter in letters]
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
        axes = next((ome.axes(pixels, _samples(page_shape, page_axes)) for pixels, _ in ome.images(text)), [])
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
