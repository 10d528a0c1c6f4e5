"""Floats that were once written with few decimals: each is a whole number over a power of ten, and a correction."""

from typing import Any

import numpy as np

from jirei.codec.container.varints import Reader, varints
from jirei.codec.errors import CorruptError
from jirei.codec.models import DECIMALS
from jirei.codec.prepare.levels import from_keys, to_keys
from jirei.codec.transforms.transform import Keys, Part, Sides, Split, middle

MOST_PLACES = 15


def _quotients(wholes: Keys, places: int) -> Keys:
    """One division and one narrowing, which IEEE 754 defines to the bit."""
    return to_keys(
        (from_keys(wholes, np.dtype(f"i{wholes.itemsize}")) / float(10**places)).astype(f"f{wholes.itemsize}")
    )


def split_decimals(keys: Keys, places: int) -> Split:
    with np.errstate(all="ignore"):
        scaled = np.rint(from_keys(keys, np.dtype(f"f{keys.itemsize}")).astype(np.float64) * 10**places)
    wholes = to_keys(np.where(np.abs(scaled) < 2 ** (8 * keys.itemsize - 2), scaled, 0).astype(f"i{keys.itemsize}"))
    return Split(DECIMALS, varints(places), [wholes, keys - _quotients(wholes, places) ^ middle(keys.dtype)])


def join_decimals(reader: Reader, shape: Sides, word: np.dtype[Any], part: Part) -> Keys:
    if word.itemsize < 4:
        raise CorruptError("the tile is altered: such samples have no decimals")
    places = reader.varint(MOST_PLACES)
    return np.asarray(_quotients(part(shape), places) + (part(shape) ^ middle(word)))
