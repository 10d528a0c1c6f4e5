"""NIfTI-1 and NIfTI-2, as nibabel reads them: `x` first, and never scaled."""

from typing import BinaryIO

import numpy as np

from jirei.datasets.fields import read_at
from jirei.datasets.formats.packed import open_images
from jirei.datasets.formats.parser_errors import library, parsing
from jirei.datasets.formats.volumes import spatial_axes, volume
from jirei.datasets.samples.attributes import finite, present, spacing
from jirei.datasets.source import Source

LENGTHS = {1: "m", 2: "mm", 3: "µm"}
TIMES = {8: "s", 16: "ms", 24: "µs", 32: "Hz", 40: "ppm", 48: "rad/s"}


def open_source(file: BinaryIO) -> Source:
    nibabel = library("nibabel", "NIfTI", "volumes")
    kind = nibabel.Nifti2Header if read_at(file, 4, 3) == b"n+2" else nibabel.Nifti1Header
    block = read_at(file, 0, kind.sizeof_hdr)
    with parsing("NIfTI"):
        header = kind(block, check=False)
        shape, dtype, units = header.get_data_shape(), header.get_data_dtype(), int(header["xyzt_units"])
        axes, offset = spatial_axes(len(shape)), max(header.get_data_offset(), kind.single_vox_offset)
        named = dict.fromkeys("xyz", LENGTHS.get(units & 7, "")) | {"t": TIMES.get(units & 56, "")}
        attrs = spacing(dict(zip(axes[:4], header.get_zooms(), strict=False)), named)
        if slope := finite(header["scl_slope"]):
            attrs |= present(scale=slope, offset=finite(header["scl_inter"]))
        if dtype.names or dtype.kind == "c":  # colours, or the parts of complex numbers
            part = np.dtype("u1" if dtype.names else f"{dtype.str[0]}f{dtype.itemsize // 2}")
            shape, dtype, axes = (dtype.itemsize // part.itemsize, *shape), part, "c" + axes
        return open_images("nifti", file, [volume(shape, dtype, axes, offset, attrs)])
