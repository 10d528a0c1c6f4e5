"""ENVI: bare samples, with a header in a file beside them. The array keeps the header, so it is read only once."""

import contextlib
import posixpath
import re
from collections.abc import Callable, Mapping
from typing import BinaryIO

import numpy as np

from jirei.datasets.fields import file_size
from jirei.datasets.formats import registry
from jirei.datasets.formats.packed import open_images
from jirei.datasets.formats.volumes import volume
from jirei.datasets.samples.attributes import finite, present, spacing
from jirei.datasets.source import NotCodable, Source, Unrecognised

LONGEST_HEADER, SMALLEST = 2**20, 2**9  # bytes; a smaller file is not worth the search for a header
EXTENSIONS = ("", ".img", ".dat", ".raw", ".bin", ".bsq", ".bil", ".bip", ".envi", ".hyspex")
TYPES = {1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 12: "u2", 13: "u4", 14: "i8", 15: "u8"}
AXES = {"bsq": "cyx", "bil": "ycx", "bip": "yxc"}


def _header_beside(path: str, opener: Callable[[str], BinaryIO]) -> dict[str, str]:
    """Its fields; none if the file has no such header."""
    stem, extension = posixpath.splitext(path)
    for name in dict.fromkeys([path, stem]) if extension.lower() in EXTENSIONS else ():
        with contextlib.suppress(FileNotFoundError, IsADirectoryError, PermissionError), opener(f"{name}.hdr") as file:
            if (text := file.read(LONGEST_HEADER).decode(errors="replace")).startswith("ENVI"):
                fields = re.findall(r"^([\w ]+)= *(\{[^}]*|.*)", text, re.MULTILINE)
                return {key.strip().lower(): " ".join(value.lstrip("{").split()) for key, value in fields}
    return {}


def open_source(file: BinaryIO, header: Mapping[str, str]) -> Source:
    try:
        sides = {"x": int(header["samples"]), "y": int(header["lines"]), "c": int(header["bands"])}
        dtype = np.dtype("<>"[int(header.get("byte order", 0))] + TYPES[int(header["data type"])])
        axes, offset = AXES[header.get("interleave", "bsq").lower()], int(header.get("header offset", 0))
    except (LookupError, ValueError):
        raise NotCodable("its ENVI header describes no image of real numbers") from None
    if header.get("file compression", "0") != "0" or min(offset, *sides.values()) < 0:
        raise NotCodable("its ENVI header describes no plain samples")
    place = [each.strip() for each in header.get("map info", "").split(",")]
    unit = next((each.partition("=")[2].strip() for each in place if each.lower().startswith("units")), "")
    attrs = spacing(dict(zip("xy", place[5:7], strict=False)), unit) | {"envi": dict(header)}
    attrs |= present(nodata=finite(header.get("data ignore value")))
    return open_images("envi", file, [volume([sides[axis] for axis in axes], dtype, axes, offset, attrs)])


def open_with_neighbours(file: BinaryIO, path: str, opener: Callable[[str], BinaryIO]) -> Source:
    """Any file, by its content if that tells, and else by a header beside it."""
    try:
        return registry.open_source(file)
    except Unrecognised:
        if file_size(file) < SMALLEST or not (header := _header_beside(path, opener)):
            raise
    return open_source(file, header)
