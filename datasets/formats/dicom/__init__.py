"""DICOM, found with pydicom. The samples are the stored values, never rescaled."""

import warnings
from collections.abc import Sequence
from typing import Any, BinaryIO

from numpy.typing import NDArray

from jirei.datasets.fields import file_size
from jirei.datasets.formats import uncompressed
from jirei.datasets.formats.dicom.pixel_data import PIXEL_GROUP, find_pixels
from jirei.datasets.formats.jpeg import JpegSource
from jirei.datasets.formats.packed import open_images, open_packed
from jirei.datasets.formats.parser_errors import BoundedFile, library, parsing
from jirei.datasets.formats.uncompressed import Image, UncompressedSource
from jirei.datasets.formats.unpacked import deflate_streams
from jirei.datasets.samples.stored_bits import describe_spare_bits, values_of, with_spare_bits
from jirei.datasets.samples.windows import SourceArray
from jirei.datasets.source import Damaged, Samples, Source, Unrecognised, Window
from jirei.datasets.streams.chains import DEFLATE

META_GROUP = 2
DEFLATED = "1.2.840.10008.1.2.1.99"
LOSSY_JPEG = tuple(f"1.2.840.10008.1.2.4.{process}" for process in (50, 51, 53, 55))


class _FewerBits(UncompressedSource):
    """Its values take only the low `bits` of their words."""

    def __init__(self, file: BinaryIO, image: Image, bits: int) -> None:
        super().__init__("dicom", file, [image])
        self._words, self._bits = SourceArray(UncompressedSource("dicom", file, [image]), 0), bits

    def read(self, index: int, window: Window | None = None) -> NDArray[Any]:
        return values_of(super().read(index, window), self._bits)

    def recipe(self) -> bytes:
        return describe_spare_bits(self._words, self._bits) + super().recipe()


def _open_pixels(file: BinaryIO, header: Any) -> Source:
    (image, streams), stored = find_pixels(file, header), int(header.get("BitsStored") or 0)
    if 0 < stored < image.raster.bits and image.raster.dtype.kind != "f":
        return open_packed(file, streams, lambda plain: _FewerBits(plain, image, stored))
    return open_images("dicom", file, [image], streams)


def _open(file: BinaryIO, pydicom: Any) -> Source:
    bounded, reader = BoundedFile(file), pydicom.filereader
    reader.read_preamble(bounded, force=True)
    meta = reader.read_dataset(bounded, False, True, stop_when=lambda tag, *_: tag.group != META_GROUP)
    syntax, start = meta.get("TransferSyntaxUID"), file.tell()

    def open_inflated(plain: BinaryIO) -> Source:
        plain.seek(start)
        inflated = BoundedFile(plain)
        header = reader.read_dataset(inflated, False, True, stop_when=lambda tag, *_: tag.group >= PIXEL_GROUP)
        header.file_meta = meta
        return _open_pixels(plain, header)

    if syntax == DEFLATED:
        return open_packed(file, deflate_streams(file, start, DEFLATE), open_inflated)
    file.seek(0)
    header = pydicom.dcmread(bounded, stop_before_pixels=True, force=True)
    if syntax in LOSSY_JPEG:
        return JpegSource("dicom+jpeg", file, file_size(file) // int(header.get("NumberOfFrames") or 1))
    return _open_pixels(file, header)


def open_source(file: BinaryIO) -> Source:
    head, pydicom = file.read(132), library("pydicom", "DICOM", "dicom")
    file.seek(0)
    try:
        with parsing("DICOM"), warnings.catch_warnings(action="ignore"):
            return _open(file, pydicom)
    except Damaged as error:
        if head[128:132] != b"DICM":  # it never claimed to be DICOM
            raise Unrecognised(f"not an image in a known format: it starts as DICOM does, but {error}") from None
        raise


def rebuild(recipe: bytes, arrays: Sequence[Samples], out: BinaryIO) -> None:
    uncompressed.rebuild(*with_spare_bits(recipe, arrays), out)
