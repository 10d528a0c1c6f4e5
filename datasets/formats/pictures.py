"""The arrays of a file that is kept as its bytes: by our own reader if it can, and else by the format's library."""

import contextlib
from collections.abc import Callable
from functools import partial
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from jirei.datasets.formats.registry import open_unsorted
from jirei.datasets.source import BYTES_AXES, ArraySpec, Damaged

# Pillow is offered no format that it would hand to another program.
PILLOW_FORMATS = ("JPEG", "PNG", "GIF", "WEBP", "BMP", "PPM", "JPEG2000")
_TIFF_AXES = {"Y": "y", "X": "x", "T": "t", "Z": "z"}


class Picture(NamedTuple):
    spec: ArraySpec
    read: Callable[[], NDArray[Any]]  # all of it. The file must still be open


def _native(dtype: DTypeLike) -> np.dtype[Any]:
    """As our own readers give it: in this machine's byte order, and single bits as bytes."""
    return np.dtype(np.uint8) if np.dtype(dtype) == bool else np.dtype(dtype).newbyteorder("=")


def _by_jirei(file: BinaryIO) -> list[Picture]:
    def read(index: int) -> NDArray[Any]:
        with open_unsorted(file) as source:
            return source.read(index)

    with open_unsorted(file) as source:
        specs = enumerate(source.arrays)
        return [Picture(spec, partial(read, index)) for index, spec in specs if spec.axes != BYTES_AXES]


def _by_pillow(file: BinaryIO) -> list[Picture]:
    from PIL import Image, ImageMode, ImageSequence

    image = Image.open(file, formats=PILLOW_FORMATS)
    frames = 1 if image.format == "MPO" else getattr(image, "n_frames", 1)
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

    found = pydicom.dcmread(file)
    if "PixelData" not in found:
        return []
    frames, channels = get_nr_frames(found, warn=False), found.SamplesPerPixel
    shape = (frames,) * (frames > 1) + (found.Rows, found.Columns) + (channels,) * (channels > 1)
    spec = ArraySpec("", shape, _native(pixel_dtype(found)), "z" * (frames > 1) + "yx" + "c" * (channels > 1))
    return [Picture(spec, lambda: found.pixel_array)]


_READERS = (_by_jirei, _by_pillow, _by_tifffile, _by_pydicom)


def _opened(reader: Callable[[BinaryIO], list[Picture]], file: BinaryIO) -> list[Picture]:
    file.seek(0)
    with contextlib.suppress(Exception):  # each has its ways to refuse
        return [picture for picture in reader(file) if 0 not in picture.spec.shape]
    return []


def picture_specs(file: BinaryIO) -> list[ArraySpec]:
    """From the headers alone. There are none if the file holds no image that can be shown."""
    return [picture.spec for picture in next(filter(None, (_opened(reader, file) for reader in _READERS)), [])]


def read_picture(file: BinaryIO, spec: ArraySpec) -> NDArray[Any]:
    """One of `picture_specs`. Raises `Damaged` if no reader can give its samples."""
    cause = "no reader shows it so"
    for picture in (each for reader in _READERS for each in _opened(reader, file) if each.spec.name == spec.name):
        try:
            return np.asarray(picture.read()).astype(spec.dtype, casting="safe", copy=False).reshape(spec.shape)
        except Exception as error:  # the next reader may know better
            cause = str(error) or type(error).__name__
    raise Damaged(f"its samples cannot be decoded: {cause}")
