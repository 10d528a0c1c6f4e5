"""The images and cubes of a FITS file, found with astropy. Tables stay in the recipe.

The samples are the stored values. The one scaling that is applied is the usual offset of unsigned integers.
"""

import contextlib
import math
import re
import warnings
from typing import Any, BinaryIO

import numpy as np

from jirei.datasets.fields import file_size
from jirei.datasets.formats.parser_errors import BoundedFile, library, parsing
from jirei.datasets.formats.uncompressed import Image, UncompressedSource
from jirei.datasets.samples.attributes import Attributes, finite, present, spacing
from jirei.datasets.samples.raster import Traits, contiguous
from jirei.datasets.source import Damaged, NotCodable, Source

BLOCK = 2880
MAX_AXES = 999
WCS = re.compile(r"(CTYPE|CRVAL|CRPIX|CDELT|CUNIT|CROTA)\d|(CD|PC)\d_\d|EQUINOX|RADESYS")
TYPES = {8: "u1", 16: "i2", 32: "i4", 64: "i8", -32: "f4", -64: "f8"}


def _shape(header: Any) -> tuple[int, ...]:
    count = header["NAXIS"]
    if not 0 <= count <= MAX_AXES or header["BITPIX"] not in TYPES:
        raise Damaged(f"a FITS header claims {count} axes of type {header['BITPIX']}")
    shape = tuple(int(header[f"NAXIS{axis}"]) for axis in range(count, 0, -1))
    if min(shape, default=0) < 0:
        raise Damaged(f"a FITS header claims the shape {shape}")
    return shape


def _image(header: Any, shape: tuple[int, ...], offset: int) -> Image:
    dtype, traits = np.dtype(TYPES[header["BITPIX"]]), Traits.BIG_ENDIAN
    if dtype.kind == "i" and header.get("BSCALE", 1) == 1 and header.get("BZERO") == 2 ** (header["BITPIX"] - 1):
        dtype, traits = np.dtype(f"u{dtype.itemsize}"), traits | Traits.BIASED
    axes = "zyx"[-len(shape) :].rjust(len(shape), "q")
    return Image(contiguous(shape, dtype, offset, traits), axes, attrs=_attributes(header, axes, traits))


def _attributes(header: Any, axes: str, traits: Traits) -> Attributes:
    with contextlib.suppress(Exception):  # astropy parses a card when it is asked for, and fails in many ways
        numbers = dict(zip(axes[::-1], "123", strict=False))
        sizes = {
            axis: abs(finite(header.get(f"CDELT{n}", header.get(f"CD{n}_{n}"))) or 0) for axis, n in numbers.items()
        }
        found = spacing(sizes, {axis: str(header.get(f"CUNIT{n}", "")) for axis, n in numbers.items()})
        wcs = {key: header[key] for key in header if WCS.fullmatch(key) and isinstance(header[key], str | int | float)}
        scaling = {"scale": "BSCALE", "offset": "BZERO", "nodata": "BLANK"} if Traits.BIASED not in traits else {}
        found |= present(**{name: finite(header.get(key)) for name, key in scaling.items()})
        return found | present(value_unit=str(header.get("BUNIT", "")), wcs=wcs)
    return {}


def open_source(file: BinaryIO) -> Source:
    fits = library("astropy.io.fits", "FITS", "fits")
    size, offset, images = file_size(file), 0, []
    with parsing("FITS"), warnings.catch_warnings(action="ignore"):
        while True:
            file.seek(offset)
            header = fits.Header.fromfile(BoundedFile(file))
            offset, shape = file.tell(), _shape(header)
            is_image = "GROUPS" not in header and header.get("XTENSION", "IMAGE") == "IMAGE"
            if is_image and len(shape) >= 2 and all(shape):
                images.append(_image(header, shape, offset))
            if header.get("GROUPS") is True:
                shape = shape[:-1]
            values = int(header.get("GCOUNT", 1)) * (int(header.get("PCOUNT", 0)) + (math.prod(shape) if shape else 0))
            length = values * abs(header["BITPIX"]) // 8
            if not 0 <= length <= size - offset:
                raise Damaged(f"the FITS file is cut short: a unit claims {length:,} bytes at offset {offset:,}")
            offset += length + -length % BLOCK
            file.seek(min(offset, size))
            if file.read(9) != b"XTENSION=":
                break
    if not images:
        raise NotCodable("the FITS file has no uncompressed image")
    return UncompressedSource("fits", file, images)
