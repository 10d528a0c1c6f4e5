"""Samples that take only the low bits of their words. The array has their values, and the recipe the bits above.

Most files have the sign there, and then the recipe is that of any uncompressed file. Otherwise it starts with `MARK`,
the count of stored bits, and each word's spare bits unless those are all zeros.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jirei.datasets.fields import Fields, blob, numbers
from jirei.datasets.limits import check_recipe
from jirei.datasets.samples.bits import word
from jirei.datasets.samples.windows import MappedArray, blocks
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


def with_spare_bits(recipe: bytes, arrays: Sequence[Samples]) -> tuple[bytes, Sequence[Samples]]:
    """The rest of the recipe, and the arrays with the first one's words as the file has them."""
    if not (arrays and recipe.startswith(MARK)):
        return recipe, arrays
    fields, array = Fields(recipe[len(MARK) :]), arrays[0]
    bits, spare = fields.number(), fields.blob()
    if array.dtype.kind not in "iu" or not 0 < bits < 8 * array.dtype.itemsize:
        raise BadRecipe("the count of stored bits in the recipe does not fit its array")
    spare_type = word(8 * array.dtype.itemsize - bits).newbyteorder("<")
    if len(spare) not in (0, math.prod(array.shape) * spare_type.itemsize):
        raise BadRecipe("the spare bits in the recipe do not fit its array")

    def to_words(values: NDArray[Any], window: Window) -> NDArray[Any]:
        words = values.view(f"u{values.itemsize}") & (1 << bits) - 1
        if spare:
            words |= np.frombuffer(spare, spare_type).reshape(array.shape)[window].astype(words.dtype) << bits
        return np.asarray(words.view(array.dtype))

    return bytes(fields.rest), [MappedArray(array, to_words), *arrays[1:]]
