"""What Pillow, tifffile and pydicom make of a file."""

import contextlib
from collections.abc import Callable
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from jirei.datasets.source import ArraySpec

# Pillow is offered no format that it would hand to another program.
PILLOW_FORMATS = ("PNG", "GIF", "WEBP", "BMP", "PPM", "JPEG2000")
_TIFF_AXES = {"Y": "y", "X": "x", "T": "t", "Z": "z"}


class Picture(NamedTuple):
    spec: ArraySpec
    read: Callable[[], NDArray[Any]]  # all of it. The file must still be open


def _native(dtype: DTypeLike) -> np.dtype[Any]:
    """As our own readers give it: in this machine's byte order, and single bits as bytes."""
    return np.dtype(np.uint8) if np.dtype(dtype) == bool else np.dtype(dtype).newbyteorder("=")


def _by_pillow(file: BinaryIO) -> list[Picture]:
    from PIL import Image, ImageMode, ImageSequence, JpegImagePlugin

    is_jpeg = file.read(2) == b"\xff\xd8"  # of any size, and of an MPO only the first picture
    file.seek(0)
    image = JpegImagePlugin.JpegImageFile(file) if is_jpeg else Image.open(file, formats=PILLOW_FORMATS)
    frames = getattr(image, "n_frames", 1)
    mode = image.mode if frames == 1 else "RGBA" if image.has_transparency_data else "RGB"  # palettes vary by frame
    channels, dtype = len(ImageMode.getmode(mode).bands), _native(ImageMode.getmode(mode).typestr)
    shape = (frames,) * (frames > 1) + (image.height, image.width) + (channels,) * (channels > 1)

    def read() -> NDArray[Any]:
        if frames == 1:
            return np.array(image)
        return np.stack([np.asarray(frame.convert(mode)) for frame in ImageSequence.Iterator(image)])

    return [Picture(ArraySpec("", shape, dtype, "t" * (frames > 1) + "yx" + "c" * (channels > 1)), read)]


def _by_tifffile(file: BinaryIO) -> list[Picture]:
    import tifffile

    series = tifffile.TiffFile(file).series[0]
    letters = _TIFF_AXES | {"S" if "S" in series.axes else "C": "c"}
    axes = "".join(letters.get(letter, "q") for letter in series.axes)
    return [Picture(ArraySpec("", series.shape, _native(series.dtype), axes), series.asarray)]


def _by_pydicom(file: BinaryIO) -> list[Picture]:
    import pydicom
    from pydicom.pixels.utils import get_nr_frames, pixel_dtype

    found = pydicom.dcmread(file, defer_size=2**16)
    if "PixelData" not in found:
        return []
    frames, channels = int(get_nr_frames(found, warn=False)), found.SamplesPerPixel
    shape = (frames,) * (frames > 1) + (found.Rows, found.Columns) + (channels,) * (channels > 1)
    spec = ArraySpec("", shape, _native(pixel_dtype(found)), "z" * (frames > 1) + "yx" + "c" * (channels > 1))
    return [Picture(spec, lambda: found.pixel_array)]


Reader = Callable[[BinaryIO], list[Picture]]
LIBRARIES = (_by_pillow, _by_tifffile, _by_pydicom)


def opened(reader: Reader, file: BinaryIO) -> list[Picture]:
    file.seek(0)
    with contextlib.suppress(Exception):  # each has its ways to refuse
        return [picture for picture in reader(file) if 0 not in picture.spec.shape]
    return []


def library_pictures(file: BinaryIO) -> list[Picture]:
    """By the first library that takes the file."""
    return next(filter(None, (opened(reader, file) for reader in LIBRARIES)), [])
