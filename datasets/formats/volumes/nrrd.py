"""NRRD with its samples attached, raw or under gzip, as pynrrd reads it: the fastest axis first."""

import math
import re
from typing import BinaryIO

import numpy as np

from jirei.datasets.formats.packed import open_images
from jirei.datasets.formats.parser_errors import library, parsing
from jirei.datasets.formats.unpacked import deflate_streams
from jirei.datasets.formats.volumes import spatial_axes, volume
from jirei.datasets.samples.attributes import spacing
from jirei.datasets.source import Damaged, NotCodable, Source
from jirei.datasets.streams.chains import GZIP

LONGEST_HEADER = 2**22
SPATIAL = ("domain", "space", "time", "???", "none")  # kinds of axis
_TYPES = {"float": "f4", "double": "f8", "char": "i1", "short": "i2", "long ?long": "i8"}


def _dtype(name: str, endian: str) -> np.dtype[np.generic]:
    """The standard has forty names for ten types."""
    code = next((code for word, code in _TYPES.items() if re.search(word, name)), None)
    code = code or f"i{int(re.sub('[^0-9]', '', name) or 32) // 8}"
    return np.dtype((">" if endian == "big" else "<") + (code.replace("i", "u") if name.startswith("u") else code))


def open_source(file: BinaryIO) -> Source:
    nrrd = library("nrrd", "NRRD", "volumes")
    head = file.read(LONGEST_HEADER)
    if re.search(rb"\ndata ?file:", head[: end.end() if (end := re.search(rb"\n\r?\n", head)) else None]):
        raise NotCodable("the NRRD header's samples lie in another file")
    if not end:
        raise Damaged("the NRRD file is cut short in its header")
    with parsing("NRRD"):
        header = nrrd.read_header(head[: end.end()].splitlines())
        is_moved = any(header.get(name.replace(" ", gap)) for name in ("byte skip", "line skip") for gap in ("", " "))
        if header["encoding"] not in ("raw", "gzip", "gz") or header["type"] == "block" or is_moved:
            raise NotCodable(f"this kind of NRRD, encoded as {header['encoding']}, is not recoded")
        shape = header["sizes"]
        has_channels = len(shape) > 2 and header.get("kinds", SPATIAL)[0] not in SPATIAL
        axes = "c" * has_channels + spatial_axes(len(shape) - has_channels)
        sizes = header.get("spacings", [math.hypot(*each) for each in header.get("space directions", ())])
        units = [""] * has_channels + header["space units"] if "space units" in header else header.get("units", ())
        attrs = spacing(dict(zip(axes, sizes, strict=False)), dict(zip(axes, units, strict=False)))
        image = volume(shape, _dtype(header["type"], header.get("endian")), axes, end.end(), attrs)
    streams = () if header["encoding"] == "raw" else deflate_streams(file, end.end(), GZIP)
    return open_images("nrrd", file, [image], streams)
