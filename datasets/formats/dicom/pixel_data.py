"""Where a DICOM file's samples lie, and what its header says of them."""

import contextlib
import struct
from typing import Any, BinaryIO

import numpy as np

from jirei.datasets.fields import file_size, read_at
from jirei.datasets.formats.dicom.fragments import frame_streams
from jirei.datasets.formats.uncompressed import Image
from jirei.datasets.formats.unpacked import Packed
from jirei.datasets.samples.attributes import Attributes, finite, present, spacing
from jirei.datasets.samples.bits import word
from jirei.datasets.samples.raster import Traits, contiguous
from jirei.datasets.source import Damaged, NotCodable

PIXEL_GROUP, INTEGER_PIXELS = 0x7FE0, 0x10
UNDEFINED_LENGTH = 0xFFFFFFFF
FRAME_TIMES = (0x00181063, 0x00181065)


def find_pixels(file: BinaryIO, header: Any) -> tuple[Image, list[Packed]]:
    """The element at which the file stands."""
    start = file.tell()
    if start >= file_size(file):
        last = header.get_item(max(header.keys()), keep_deferred=True) if header else None
        if last is not None and last.is_raw and start - last.value_tell < last.length < UNDEFINED_LENGTH:
            raise Damaged("the DICOM file is cut short in its header")
        raise NotCodable("the DICOM file has no pixel data")
    order = "<" if header.original_encoding[1] else ">"
    group, element, representation = struct.unpack(order + "HH2s", read_at(file, start, 6))
    if group != PIXEL_GROUP:
        raise NotCodable("the DICOM file has no pixel data")
    offset = start + (12 if representation in (b"OB", b"OW", b"OF", b"OD", b"UN") else 8)
    (length,) = struct.unpack(order + "I", read_at(file, offset - 4, 4))
    if not length or not all(header.get(name) for name in ("Rows", "Columns", "BitsAllocated")):
        raise NotCodable("the DICOM file's pixel data is empty or has no stated shape")

    rows, columns, bits = int(header.Rows), int(header.Columns), int(header.BitsAllocated)
    frames, channels = int(header.get("NumberOfFrames") or 1), int(header.get("SamplesPerPixel") or 1)
    if min(rows, columns, frames, channels) < 1:
        raise Damaged(f"the DICOM header claims {frames} frames of {columns} × {rows} pixels")
    if bits not in (1, 8, 16, 32, 64) or columns * bits % 8:
        raise NotCodable(f"DICOM rows of {columns} samples of {bits} bits are not whole bytes")
    if order == ">" and bits <= 8 and representation == b"OW":
        raise NotCodable("big-endian DICOM with its bytes swapped in pairs is not recoded")
    kind = "f" if element != INTEGER_PIXELS else "i" if header.get("PixelRepresentation") and bits > 1 else "u"
    traits = (Traits.BIG_ENDIAN if order == ">" else Traits.NONE) | (Traits.MIRRORED if bits == 1 else Traits.NONE)
    streams: list[Packed] = []
    if length == UNDEFINED_LENGTH:
        syntax = header.file_meta.get("TransferSyntaxUID")
        streams = frame_streams(file, offset, syntax, frames, rows, columns, channels, -(-bits // 8))
        offset, length, bits = streams[0].start, sum(stream.size for stream in streams), max(bits, 8)
        traits = Traits.NONE
    subsampled = str(header.get("PhotometricInterpretation")).endswith("_422")
    if subsampled and 8 * length < frames * rows * columns * 3 * bits:  # decompressors often leave the name behind
        columns, channels = columns // 2, 4  # two of luma and two of chroma for each pair of pixels
    if rows * columns > 1:  # some writers leave frames out of their count
        frames = max(frames, min(length, file_size(file) - offset) * 8 // (rows * columns * channels * bits))
    axes = "yx" if channels == 1 else "cyx" if header.get("PlanarConfiguration") and not streams else "yxc"
    if axes == "yxc":
        traits |= Traits.INTERLEAVED
    if frames > 1:
        axes = ("t" if any(tag in header for tag in FRAME_TIMES) else "z") + axes
    shape = [{"y": rows, "x": columns, "c": channels}.get(letter, frames) for letter in axes]
    raster = contiguous(shape, np.dtype(f"{kind}{word(bits).itemsize}"), offset, traits, bits=bits)
    if len(raster.offsets) * rows * raster.stride > length:
        raise Damaged(f"the DICOM pixel data has {length:,} bytes, too few for the shape {tuple(shape)}")
    attrs = _attributes(header) | present(series_uid=str(header.get("SeriesInstanceUID") or "") * (frames == 1))
    return Image(raster, axes, attrs=attrs), streams


def _attributes(header: Any) -> Attributes:
    with contextlib.suppress(Exception):  # pydicom parses a value when it is asked for, and fails in many ways
        shared = (header.get("SharedFunctionalGroupsSequence") or [header])[0]
        measures = (shared.get("PixelMeasuresSequence") or [header])[0]
        down, across = measures.get("PixelSpacing") or header.get("ImagerPixelSpacing") or (0, 0)
        between = measures.get("SpacingBetweenSlices") or measures.get("SliceThickness")
        slope, intercept = (finite(header.get(name)) for name in ("RescaleSlope", "RescaleIntercept"))
        return spacing({"z": between, "y": down, "x": across}, "mm") | present(scale=slope, offset=intercept)
    return {}
