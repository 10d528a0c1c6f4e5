"""FreeSurfer's MGH, which under gzip is MGZ, as nibabel reads it."""

from typing import BinaryIO

from jirei.datasets.fields import read_at
from jirei.datasets.formats.packed import open_images
from jirei.datasets.formats.parser_errors import library, parsing
from jirei.datasets.formats.volumes import spatial_axes, volume
from jirei.datasets.samples.attributes import spacing
from jirei.datasets.source import Source


def open_source(file: BinaryIO) -> Source:
    mgh = library("nibabel.freesurfer.mghformat", "MGH", "volumes")
    block = read_at(file, 0, mgh.header_dtype.itemsize)
    with parsing("MGH"):
        header = mgh.MGHHeader(block, check=False)
        shape, attrs = header.get_data_shape(), spacing(dict(zip("xyz", header["delta"], strict=True)), "mm")
        image = volume(shape, header.get_data_dtype(), spatial_axes(len(shape)), mgh.DATA_OFFSET, attrs)
    return open_images("mgh", file, [image])
