"""NumPy's .npy files of two or more dimensions, in either byte order and either order of axes."""

import warnings
from typing import BinaryIO

import numpy as np

from jirei.datasets.formats.uncompressed import Image, UncompressedSource, rebuild
from jirei.datasets.samples.raster import Traits, contiguous
from jirei.datasets.source import Damaged, NotCodable, Source

__all__ = ["open_source", "rebuild"]

MAX_HEADER = 10_000  # NumPy's own limit; only arrays of records need more
MAX_CHANNELS = 32


def guess_axes(shape: tuple[int, ...]) -> str:
    """A short last axis is channels, and so is a very short one before the rows. Others are frames."""
    image = "yx"
    if len(shape) > 2:
        if shape[-1] <= 4 or (shape[-1] <= MAX_CHANNELS and 2 * shape[-1] <= min(shape[-3:-1])):
            image = "yxc"
        elif len(shape) > 3 and shape[-3] <= 4:
            image = "cyx"
    leading = len(shape) - len(image)
    return "tz"[:leading].rjust(leading, "q") + image


def open_source(file: BinaryIO) -> Source:
    head = file.read(12)
    if len(head) < 12:
        raise Damaged("the NPY header is cut short")
    if head[6] not in (1, 2):
        raise NotCodable(f"NPY version {head[6]} is not one that holds images")
    if int.from_bytes(head[8 : 8 + 2 * head[6]], "little") > MAX_HEADER:
        raise NotCodable("the NPY header is too long for an image")
    file.seek(8)
    read_header = np.lib.format.read_array_header_1_0 if head[6] == 1 else np.lib.format.read_array_header_2_0
    try:
        with warnings.catch_warnings(action="ignore"):
            shape, fortran, dtype = read_header(file)
    except OSError:
        raise
    except Exception as error:  # the header is Python text, and its parser fails in many ways
        raise Damaged(f"the NPY header is malformed: {error}") from None
    if any(side < 0 or isinstance(side, bool) for side in shape):
        raise Damaged(f"the NPY header claims the shape {shape}")
    if dtype.kind not in "biuf" or dtype.itemsize > 8 or len(shape) < 2:
        raise NotCodable(f"an array of shape {shape} and type {dtype} is not an image")
    axes = guess_axes(shape)
    traits = Traits.BIG_ENDIAN if dtype.str[0] == ">" else Traits.NONE
    if fortran:
        shape, traits = shape[::-1], traits | Traits.TRANSPOSED
    elif axes[-1] == "c":
        traits |= Traits.INTERLEAVED
    return UncompressedSource("npy", file, [Image(contiguous(shape, dtype, file.tell(), traits), axes)])
