"""ITK's MetaImage with its samples attached (.mha), plain or under zlib. The axes are SimpleITK's: `x` last."""

import re
from typing import BinaryIO

import numpy as np

from jirei.datasets.formats.packed import open_images
from jirei.datasets.formats.parser_errors import parsing
from jirei.datasets.formats.unpacked import deflate_streams
from jirei.datasets.formats.volumes import spatial_axes, volume
from jirei.datasets.samples.attributes import spacing
from jirei.datasets.source import Damaged, NotCodable, Source
from jirei.datasets.streams.chains import ZLIB

LONGEST_HEADER = 2**20
_INTEGERS = {"CHAR": 1, "SHORT": 2, "INT": 4, "LONG": 4, "LONG_LONG": 8}
TYPES = {f"MET_{sign}{name}": f"{kind}{size}" for name, size in _INTEGERS.items() for sign, kind in (("", "i"), "Uu")}
TYPES |= {"MET_FLOAT": "f4", "MET_DOUBLE": "f8"}


def open_source(file: BinaryIO) -> Source:
    if not (end := re.search(rb"\nElementDataFile *=[^\n]*(\n|$)", head := file.read(LONGEST_HEADER))):
        raise Damaged("the MetaImage is cut short in its header")
    header = dict(re.findall(r"(\w+) *= *(.*?)\s*$", head[: end.end()].decode("latin-1"), re.MULTILINE))
    said = {name for name, value in header.items() if value.lower() == "true"}
    if header["ElementDataFile"].upper() != "LOCAL":
        raise NotCodable("the MetaImage header's samples lie in another file")
    if header.get("ElementType") not in TYPES or header.get("BinaryData", "").lower() == "false":
        raise NotCodable("a MetaImage of this type is not recoded")
    with parsing("MetaImage"):
        shape, channels = list(map(int, header["DimSize"].split())), int(header.get("ElementNumberOfChannels", 1))
        order = ">" if said & {"BinaryDataByteOrderMSB", "ElementByteOrderMSB"} else "<"
        axes, dtype = spatial_axes(len(shape)), np.dtype(order + TYPES[header["ElementType"]])
        attrs = spacing(dict(zip(axes, header.get("ElementSpacing", "").split(), strict=False)), "mm")
        shape, axes = shape[::-1] + [channels] * (channels > 1), axes[::-1] + "c" * (channels > 1)
        image = volume(shape, dtype, axes, end.end(), attrs)
    streams = deflate_streams(file, end.end(), ZLIB) if "CompressedData" in said else ()
    return open_images("metaimage", file, [image], streams)
