"""The table of formats. A file is recognised by its first bytes, and a reader is imported when it is first needed.

A format's module has `open_source(file) -> Source`. If it only says where the samples lie, `uncompressed`
writes the file again. Otherwise it also has `rebuild(recipe, arrays, out) -> None`.
"""

import importlib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import BinaryIO

from jirei.datasets.formats import uncompressed
from jirei.datasets.formats.packed import PACKED, repack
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
    Format("dicom", "dicom", rb".{128}DICM|\x02\0[\0-\x10]\0(UL|OB|UI)|\x08\0[\0\x01\x05\x08\x16]\0(UL|CS|UI|.\0\0\0)"),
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
    Format("gif", "gif", rb"GIF8[79]a"),
    Format("dpx", "dpx", rb"SDPX|XPDS"),
    Format("exr", "exr", rb"\x76\x2f\x31\x01"),
    Format("gzip", "wrappers.gzip", rb"\x1f\x8b\x08"),
    Format("zip", "wrappers.zip", rb"PK\x03\x04"),
    Format("tar", "wrappers.tar", rb".{257}ustar[\0 ]|.{100}([0-7 ]{6}[0-7 \0][ \0]){3}([0-7 ]{11}[ \0]){2}[0-7 ]{6}"),
    Format("hdf5", "volumes.hdf5", rb"(.{512})?\x89HDF\r\n\x1a\n"),
    Format("netcdf", "volumes.netcdf", rb"CDF[\x01\x02\x05]"),
    Format("nifti", "volumes.nifti", rb"(\x5c\x01\0\0|\0\0\x01\x5c).{340}n\+1\0|(\x1c\x02\0\0|\0\0\x02\x1c)n\+2\0"),
    Format("mgh", "volumes.mgh", rb"\0\0\0\x01(\0\0(?!\0\0)..){4}\0\0\0[\0\x01\x03\x04\x0a].{4}[\0\xff][\0\x01\xff]"),
    Format("mrc", "volumes.mrc", rb".{208}MAP[ \0][\x44\x11\0]"),
    Format("nrrd", "volumes.nrrd", rb"NRRD000\d\r?\n"),
    Format("metaimage", "volumes.metaimage", rb"(Comment *=[^\n]*\n)?(ObjectType *= *Image|NDims *= *\d)\s"),
    Format("envi", "volumes.envi", None),
    Format("zarr", "bundles.zarr_chunk", None),
)


def _module(entry: Format) -> ModuleType:
    return importlib.import_module(f"jirei.datasets.formats.{entry.module}")


def open_source(file: BinaryIO) -> Source:
    """Open a seekable binary file by its content. Raises `NotCodable` or `Damaged`, which do not name the file."""
    return sort_palettes(open_unsorted(file))


def recognise(head: bytes) -> Format | None:
    return next((each for each in FORMATS if each.signature and re.match(each.signature, head[:HEAD], re.DOTALL)), None)


def open_unsorted(file: BinaryIO) -> Source:
    """The same, with a palette's indices always as the file has them."""
    file.seek(0)
    if (entry := recognise(head := file.read(HEAD))) is None:
        raise refusal(file, head)
    file.seek(0)
    source: Source = _module(entry).open_source(file)
    for spec in source.arrays:
        check_size(spec.shape)
    return source


def rebuild(format: str, recipe: bytes, arrays: Sequence[Samples], out: BinaryIO) -> None:
    """Write the file that a source's `format`, `recipe()` and arrays came from. `out` is empty and seekable."""
    if format.endswith(SORTED):
        format = format.removesuffix(SORTED)
        recipe, arrays = unsort_palettes(recipe, arrays)
    if format.endswith(PACKED):
        repack(recipe, lambda rest, plain: rebuild(format.removesuffix(PACKED), rest, arrays, plain), out)
        return
    for entry in FORMATS:
        if entry.name == format:
            getattr(_module(entry), "rebuild", uncompressed.rebuild)(recipe, arrays, out)
            return
    raise BadRecipe(f"this release cannot write the format {format!r}: upgrade jirei")
