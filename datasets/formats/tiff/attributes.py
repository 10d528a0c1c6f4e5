"""A TIFF page's pixel size, channel names, nodata and georeferencing."""

import contextlib
import math
import re
from typing import Any

import numpy as np

from jirei.datasets.formats.tiff import ome
from jirei.datasets.formats.tiff.pages import HEIGHT, WIDTH
from jirei.datasets.formats.tiff.tags import DESCRIPTION, Directory
from jirei.datasets.samples.attributes import Attributes, finite, json_number, present, spacing
from jirei.datasets.source import Damaged

X_RESOLUTION, Y_RESOLUTION, RESOLUTION_UNIT = 282, 283, 296
PIXEL_SCALE, TIE_POINTS, TRANSFORMATION, GEO_KEYS, GDAL_METADATA, NODATA = 33550, 33922, 34264, 34735, 42112, 42113
RASTER_TYPE, GEOGRAPHIC, ANGULAR_UNITS, PROJECTED, LINEAR_UNITS = 1025, 2048, 2054, 3072, 3076  # GeoTIFF's keys
AT_POINT, USER_DEFINED = 2, 32767
UNITS = {2: "inch", 3: "cm", 9001: "m", 9002: "ft", 9003: "US survey foot", 9102: "degree"}
MOST_NAMES = 1024

Zoom = tuple[float, float]  # how many rows and columns of the first page one pixel stands for


def _text(page: Directory, code: int) -> str:
    return page.raw(code).rstrip(b"\0").decode(errors="replace")


def nodata(page: Directory, dtype: np.dtype[Any]) -> float | None:
    """GDAL's mark of missing data, if the samples can hold it."""
    with contextlib.suppress(ValueError, OverflowError), np.errstate(over="ignore"):
        value = float(_text(page, NODATA).replace(",", "."))
        held: float = np.array(value if dtype.kind == "f" else int(value), dtype).item()
        return held if dtype.kind == "f" or held == value else None
    return None


def _described(text: str, zoom: Zoom) -> Attributes:
    """By OME or Aperio."""
    for pixels, children in ome.images(text):
        sizes = {axis: finite(pixels.get(f"PhysicalSize{axis.upper()}")) or 0 for axis in "zyx"}
        units = {axis: pixels.get(f"PhysicalSize{axis.upper()}Unit", "µm") for axis in "zyx"}
        sizes |= {"y": sizes["y"] * zoom[0], "x": sizes["x"] * zoom[1], "t": finite(pixels.get("TimeIncrement")) or 0}
        names = [channel.get("Name", "") for channel in ome.elements(children, "Channel")][:MOST_NAMES]
        units["t"] = pixels.get("TimeIncrementUnit", "s")
        return spacing(sizes, units) | present(channel_names=names * any(names))
    if found := re.search(r"\|MPP = ([0-9]{1,9}\.?[0-9]{0,12})", text):
        return spacing({"y": float(found[1]) * zoom[0], "x": float(found[1]) * zoom[1]}, "µm")
    return {}


def _resolution(page: Directory, text: str) -> Attributes:
    """ImageJ names the unit in its description, with the steps between slices and frames."""
    densities = {axis: page.reals(code)[:1] for axis, code in (("y", Y_RESOLUTION), ("x", X_RESOLUTION))}
    sizes: Attributes = {axis: 1 / values[0] for axis, values in densities.items() if any(values)}
    said = dict(re.findall(r"\n(\w+)=([^\n]{1,64})", text)) if text.startswith("ImageJ=") else {}
    unit = said.get("unit", "").replace("\\u00B5", "µ") or UNITS.get(page.integer(RESOLUTION_UNIT, 2), "")
    units = dict.fromkeys("zyx", unit) | {"t": said.get("tunit", "s")}
    return spacing({"t": said.get("finterval"), "z": said.get("spacing"), **(sizes if unit else {})}, units)


def _georeferencing(page: Directory, zoom: Zoom) -> Attributes:
    """The transform is GDAL's, from the corner of the first pixel."""
    entries = page.integers(GEO_KEYS)[4:].tolist()
    keys = {key: value for key, where, _, value in zip(*[iter(entries)] * 4, strict=False) if not where}
    matrix, scale, tie = map(page.reals, (TRANSFORMATION, PIXEL_SCALE, TIE_POINTS))
    epsg = keys.get(PROJECTED) or keys.get(GEOGRAPHIC)
    found = present(epsg=epsg if epsg != USER_DEFINED else None)
    if len(scale) >= 2 and len(tie) >= 6:
        x, xx, xy, y, yx, yy = tie[3] - tie[0] * scale[0], scale[0], 0.0, tie[4] + tie[1] * scale[1], 0.0, -scale[1]
    elif len(matrix) == 16:
        x, xx, xy, y, yx, yy = (matrix[at] for at in (3, 0, 1, 7, 4, 5))
    else:
        return found
    if keys.get(RASTER_TYPE) == AT_POINT:
        x, y = x - (xx + xy) / 2, y - (yx + yy) / 2
    transform = [x, xx * zoom[1], xy * zoom[0], y, yx * zoom[1], yy * zoom[0]]
    if not all(map(math.isfinite, transform)):
        return found
    unit = UNITS.get(keys.get(LINEAR_UNITS if PROJECTED in keys else ANGULAR_UNITS, 0), "")
    sizes = {"y": math.hypot(*transform[2::3]), "x": math.hypot(*transform[1::3])}
    return found | {"geotransform": transform} | spacing(sizes, unit)


def _zoom(first: Directory, page: Directory) -> Zoom | None:
    """None unless the page is the first one's picture at some size."""
    height, width, rows, columns = (one.integer(code, 1) or 1 for one in (first, page) for code in (HEIGHT, WIDTH))
    return (height / rows, width / columns) if abs(height * columns - width * rows) <= height + width else None


def page_attributes(first: Directory, page: Directory, dtype: np.dtype[Any]) -> Attributes:
    """The file's `first` page describes the levels of its pyramid too."""
    found: Attributes = {}
    with contextlib.suppress(Damaged):  # a tag of the wrong type says nothing
        zoom, text = _zoom(first, page), _text(first, DESCRIPTION)
        found |= _resolution(page, text) | (_described(text, zoom) if zoom else {})
        bands = re.findall(r'role="description">([^<]*)<', _text(first, GDAL_METADATA))[:MOST_NAMES]
        if geo := _georeferencing(page, (1, 1)) or (_georeferencing(first, zoom) if zoom else {}):
            found = {key: value for key, value in found.items() if key not in ("pixel_size", "units")} | geo
        found |= present(channel_names=bands)
    if (mark := nodata(page, dtype)) is not None:
        found["nodata"] = json_number(mark)
    return found
