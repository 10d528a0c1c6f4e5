"""Samples that take only the low bits of their words. The array has their values, and the recipe the bits above.

Most files have the sign there, and then the recipe is that of any uncompressed file. Otherwise it starts with `MARK`,
the count of stored bits, and each word's spare bits unless those are all zeros.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jirei.datasets.fields import Fields, blob, numbers
from jirei.datasets.limits import check_recipe
from jirei.datasets.samples.bits import word
from jirei.datasets.samples.windows import blocks, tile_sides
from jirei.datasets.source import BadRecipe, Samples, Window

MARK = b"\x7f"  # no raster has these traits


def values_of(words: NDArray[Any], bits: int) -> NDArray[Any]:
    spare = 8 * words.itemsize - bits
    return np.asarray(words << spare >> spare)


def _spare_bits(words: NDArray[Any], bits: int) -> NDArray[Any]:
    return np.asarray(words.view(f"u{words.itemsize}") >> bits, word(8 * words.itemsize - bits).newbyteorder("<"))


def describe_spare_bits(words: Samples, bits: int) -> bytes:
    are_values = are_zeros = True
    for block in (words[window] for window in blocks(words)):
        are_values &= np.array_equal(block, values_of(block, bits))
        are_zeros &= not _spare_bits(block, bits).any()
    if are_values or are_zeros:
        return b"" if are_values else MARK + numbers(bits) + blob(b"")
    check_recipe(math.prod(words.shape) * words.dtype.itemsize)
    return MARK + numbers(bits) + blob(_spare_bits(words[()], bits).tobytes())


class _Words:
    """The file's words, read lazily from their values."""

    def __init__(self, array: Samples, bits: int, spare: bytes) -> None:
        self.shape, self.dtype, self.chunks = array.shape, array.dtype, tile_sides(array)
        width = 8 * array.dtype.itemsize - bits
        if not (array.dtype.kind in "iu" and bits > 0 < width):
            raise BadRecipe("the count of stored bits in the recipe does not fit its array")
        if len(spare) not in (0, math.prod(array.shape) * word(width).itemsize):
            raise BadRecipe("the spare bits in the recipe do not fit its array")
        self._array, self._bits = array, bits
        self._spare = np.frombuffer(spare, word(width).newbyteorder("<")).reshape(array.shape) if spare else None

    def __getitem__(self, window: Window) -> NDArray[Any]:
        words = np.asarray(self._array[window]).view(f"u{self.dtype.itemsize}") & (1 << self._bits) - 1
        if self._spare is not None:
            words |= self._spare[window].astype(words.dtype) << self._bits
        return np.asarray(words.view(self.dtype))


def with_spare_bits(recipe: bytes, array: Samples) -> tuple[bytes, Samples]:
    """The rest of the recipe, and the words as the file has them."""
    if not recipe.startswith(MARK):
        return recipe, array
    fields = Fields(recipe[len(MARK) :])
    words = _Words(array, fields.number(), fields.blob())
    return bytes(fields.rest), words
