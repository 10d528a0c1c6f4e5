"""The table of formats. A file is recognised by its first bytes, and a reader is imported when it is first needed.

A format's module has `open_source(file) -> Source` and `rebuild(recipe, arrays, out) -> None`.
"""

import importlib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import BinaryIO

from jirei.datasets.formats.unsupported import refusal
from jirei.datasets.limits import check_size
from jirei.datasets.samples.palette import SORTED, sort_palettes, unsort_palettes
from jirei.datasets.source import BadRecipe, Samples, Source

HEAD = 1024  # bytes that signatures are matched against


@dataclass(frozen=True)
class Format:
    name: str  # stored in archives, so never changed
    module: str  # inside this package
    signature: bytes | None  # a regular expression for the file's start; None if another module opens it


FORMATS = (
    # A PNG whose signature was mangled in transfer still counts, so that it is reported as damaged.
    Format("png", "png", rb"\x89PNG|.{8,16}\x00\x0dIHDR|.PNG.{4,12}IHDR"),
    # DICOM comes before TIFF because its preamble may be a TIFF header. Old files have no preamble.
    Format("dicom", "dicom", rb".{128}DICM|\x02\0[\0\x01]\0(UL|OB)|\x08\0[\0\x01\x05\x08\x16]\0(UL|CS|UI|.\0\0\0)"),
    Format("tiff", "tiff", rb"II\*\0|MM\0\*|II\+\0\x08\0\0\0|MM\0\+\0\x08\0\0"),
    Format("jpeg", "jpeg", rb"\xff\xd8\xff"),
    Format("tiff+jpeg", "jpeg", None),
    Format("dicom+jpeg", "jpeg", None),
    Format("pnm", "pnm", rb"P[1-6Ff](\s|#[^\r\n]*[\r\n])+(\d+\s+[\d#]|#)|P7\s(\s|#[^\n]*\n)*[A-Z]+ "),
    Format("npy", "npy", rb"\x93NUMPY"),
    Format("bmp", "bmp", rb"BM.{12}[\x0c\x10\x28\x34\x38\x40\x6c\x7c]\0\0\0"),
    # A header that was saved as lines of text is no FITS file.
    Format("fits", "fits", rb"SIMPLE  = +T(?![^\n]{0,80}\n)"),
    Format("y4m", "y4m", rb"YUV4MPEG2 "),
    Format("container", "video", rb"\x1a\x45\xdf\xa3|RIFF....AVI |nut/multimedia |\0...(?:ftyp|moov|mdat|wide)"),
    Format("zarr", "bundles.zarr_chunk", None),
)


def _module(entry: Format) -> ModuleType:
    return importlib.import_module(f"jirei.datasets.formats.{entry.module}")


def open_source(file: BinaryIO) -> Source:
    """Open a seekable binary file by its content. Raises `NotCodable` or `Damaged`, which do not name the file."""
    return sort_palettes(open_unsorted(file))


def open_unsorted(file: BinaryIO) -> Source:
    """The same, with a palette's indices always as the file has them."""
    file.seek(0)
    head = file.read(HEAD)
    for entry in FORMATS:
        if entry.signature is not None and re.match(entry.signature, head, re.DOTALL):
            file.seek(0)
            source: Source = _module(entry).open_source(file)
            for spec in source.arrays:
                check_size(spec.shape)
            return source
    raise refusal(file, head)


def rebuild(format: str, recipe: bytes, arrays: Sequence[Samples], out: BinaryIO) -> None:
    """Write the file that a source's `format`, `recipe()` and arrays came from. `out` is empty and seekable."""
    if format.endswith(SORTED):
        format = format.removesuffix(SORTED)
        recipe, arrays = unsort_palettes(recipe, arrays)
    for entry in FORMATS:
        if entry.name == format:
            _module(entry).rebuild(recipe, arrays, out)
            return
    raise BadRecipe(f"this release cannot write the format {format!r}: upgrade jirei")
