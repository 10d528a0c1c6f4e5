"""NumPy's .npy files of two or more dimensions, in either byte order and either order of axes."""

import warnings
from typing import BinaryIO

import numpy as np

from jirei.datasets.formats.parser_errors import parsing
from jirei.datasets.formats.uncompressed import UncompressedSource
from jirei.datasets.formats.volumes import guess_axes, volume
from jirei.datasets.source import Damaged, NotCodable, Source

MAX_HEADER = 10_000  # NumPy's own limit; only arrays of records need more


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
    with parsing("NPY"), warnings.catch_warnings(action="ignore"):
        shape, fortran, dtype = read_header(file)
    if any(side < 0 or isinstance(side, bool) for side in shape):
        raise Damaged(f"the NPY header claims the shape {shape}")
    image = volume(shape, dtype, guess_axes(shape), file.tell(), is_fortran=fortran)
    return UncompressedSource("npy", file, [image])
