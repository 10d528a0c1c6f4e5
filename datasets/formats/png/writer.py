"""A PNG from its recipe and samples."""

import struct
from collections.abc import Sequence
from typing import BinaryIO

from jirei.datasets.fields import Fields
from jirei.datasets.formats.png.animation import frame_of
from jirei.datasets.formats.png.chunks import NO_END, SIGNATURE, chunk
from jirei.datasets.formats.png.header import CODED_FRAME, DEPTHS, EXACT, Header
from jirei.datasets.samples.bits import word
from jirei.datasets.samples.clips import frames_of
from jirei.datasets.samples.windows import check_arrays
from jirei.datasets.source import BadRecipe, Samples

_BAD_RECIPE = "the recipe is not that of a PNG with these arrays"


def rebuild(recipe: bytes, arrays: Sequence[Samples], out: BinaryIO) -> None:
    from jirei.datasets.formats.png import equivalent, image_data

    fields = Fields(recipe)
    kind = fields.take(1)[0]
    depth, colour, interlaced = 1 << (kind & 7), kind >> 3 & 7, kind >> 6 & 1
    if depth not in DEPTHS.get(colour, ()) or len(arrays) not in (1, 2) or min(len(one.shape) for one in arrays) < 2:
        raise BadRecipe(_BAD_RECIPE)
    header = Header(arrays[0].shape[0], arrays[0].shape[1], depth, colour, interlaced)
    shapes = [header.shape, *((clip.shape[0], *header.shape) for clip in arrays[1:])]
    check_arrays(arrays, [(shape, word(depth)) for shape in shapes])
    picture, frames = fields.blob() if kind & EXACT else None, (one for clip in arrays[1:] for one in frames_of(clip))
    out.write(SIGNATURE)
    out.write(chunk(b"IHDR", struct.pack(">IIBBxxB", header.width, header.height, depth, colour, interlaced)))
    name, data, has_picture = b"", b"", False
    while name not in (b"IEND", NO_END):
        implied, before = b"IEND" if has_picture else b"IDAT", data
        name, data = (bytes(fields.take(4)), fields.blob()) if fields.rest else (implied, b"")
        if name == b"IDAT" and not has_picture:
            has_picture = True
            if picture is None:
                equivalent.write_anew(header, arrays[0], out)
            else:
                image_data.write(picture, header, arrays[0], out)
        elif name == CODED_FRAME:
            if (frame := frame_of(header, before)) is None or (samples := next(frames, None)) is None:
                raise BadRecipe(_BAD_RECIPE)
            image_data.write(data, frame.header, samples[frame.window], out, frame.number)
        elif name != NO_END:
            out.write(chunk(name, data))
    out.write(fields.rest)
