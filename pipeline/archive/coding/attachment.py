"""What a file's bitstream holds beside its arrays: the name of its format, and the recipe that rebuilds it.

    varint   4 × the format's place in FORMATS, plus the recipe's packing: 0 none, 1 raw Deflate, 2 Zstandard
    sized    the format's name, only if its place is 0
    varint   the recipe's length, only if it is packed
    rest     the recipe

A bare array has an empty attachment. A file that is kept as its bytes has no arrays, and these are its recipe.
"""

from dataclasses import dataclass

import imagecodecs
import numpy as np
import psutil

from jirei.codec.container.varints import Reader, sized, varints
from jirei.codec.entropy.general_purpose import decode_general, deflate, inflate
from jirei.codec.errors import CorruptError, UnsupportedError

KEPT = "bytes"  # followed by "+" and the file's extension
FORMATS = ("", "png", "png+sorted", "tiff", "pnm", "npy", "bmp", "dicom", "fits", "y4m", "jpeg")  # only ever append
PLAIN, DEFLATE, ZSTANDARD = range(3)
SMALL = 2**20  # bytes up to which the slowest packing is worth its time


@dataclass(frozen=True)
class Attachment:
    format: str
    recipe: bytes

    @property
    def family(self) -> str:
        return self.format.partition("+")[0]

    def pack(self) -> bytes:
        small, length = len(self.recipe) <= SMALL, varints(len(self.recipe))
        bodies = {PLAIN: self.recipe}
        if small:
            bodies[DEFLATE] = length + deflate(self.recipe)
        if len(self.recipe) > 64:
            bodies[ZSTANDARD] = length + imagecodecs.zstd_encode(self.recipe, level=19 if small else 7)
        packing = min(bodies, key=lambda choice: len(bodies[choice]))
        place = FORMATS.index(self.format) if self.format in FORMATS else 0
        return varints(4 * place + packing) + (b"" if place else sized(self.format.encode())) + bodies[packing]

    @classmethod
    def unpack(cls, data: bytes) -> "Attachment":
        reader = Reader(data)
        place, packing = divmod(reader.varint(), 4)
        if place >= len(FORMATS) or packing > ZSTANDARD:
            raise UnsupportedError("the bitstream holds a kind of file that needs a newer jirei")
        name = FORMATS[place] or reader.sized().decode(errors="replace")
        if packing == PLAIN:
            return cls(name, reader.rest())
        length = reader.varint(psutil.virtual_memory().total)
        try:
            if packing == DEFLATE:
                recipe = inflate(reader.rest(), length)
            else:
                recipe = decode_general(reader.rest(), length, np.dtype(np.uint8)).tobytes()
        except CorruptError as error:
            raise CorruptError("the bitstream's metadata is altered") from error
        return cls(name, recipe)
