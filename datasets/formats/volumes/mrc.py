"""MRC and CCP4 maps and stacks, as mrcfile reads them."""

import io
import warnings
from typing import BinaryIO

from jirei.datasets.fields import read_at
from jirei.datasets.formats.packed import open_images
from jirei.datasets.formats.parser_errors import library, parsing
from jirei.datasets.formats.volumes import volume
from jirei.datasets.samples.attributes import spacing
from jirei.datasets.source import NotCodable, Source

HEADER = 1024  # bytes
MODES = (0, 1, 2, 6, 12)  # of real numbers in whole bytes


def open_source(file: BinaryIO) -> Source:
    interpreter, utils = (library(f"mrcfile.{name}", "MRC", "volumes") for name in ("mrcinterpreter", "utils"))
    block = io.BytesIO(read_at(file, 0, HEADER))
    with parsing("MRC"), warnings.catch_warnings(action="ignore"):
        header = interpreter.MrcInterpreter(block, permissive=True, header_only=True).header
        if header.mode not in MODES:
            raise NotCodable(f"MRC of mode {header.mode} is not recoded")
        shape, dtype = utils.data_shape_from_header(header), utils.data_dtype_from_header(header)
        axes = "tzyx"[-len(shape) :]
        sizes = {axis: header.cella[axis] / max(int(header[f"m{axis}"]), 1) for axis in axes[-3:]}
        image = volume(shape, dtype, axes, HEADER + max(int(header.nsymbt), 0), spacing(sizes, "Å"))
    return open_images("mrc", file, [image])
