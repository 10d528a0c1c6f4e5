"""Samples with too many levels: the model codes each one's bin, and its place in the bin is stored raw.

Bins of floats are even in value up to a threshold, and from there on each doubling has the same count of them. So
outliers need few. Values that recur, such as NaN, zero or a fill value, have bins of their own. All arithmetic is on
the floats' bits, as integers.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jirei.codec.container.varints import Reader, sized, varints
from jirei.codec.entropy.general_purpose import deflate, inflate
from jirei.codec.models import FLOAT_BINS, INTEGER_BINS
from jirei.codec.transforms.raw_bits import pack_bits, unpack_bits
from jirei.codec.transforms.transform import Keys, Part, Sides, Split, middle

MANTISSAS = {2: 10, 4: 23, 8: 52}  # by the bytes of a float
MOST_FILLS = 8
BATCH = 2**20  # samples
Integers = NDArray[np.int64]


class Bins(NamedTuple):
    mantissa: int  # bits
    threshold: int  # an exponent, as floats store it. It is more than `kept`
    kept: int  # bits of the mantissa that tell the bin, from the threshold on
    zeros: int  # low bits that no sample uses

    def of(self, values: Integers) -> tuple[Integers, Integers]:
        """Each value's bin, and how many of its bits that leaves. Bin 0 leaves its exponent too."""
        sizes = np.where(values < 0, ~values, values)
        exponents = sizes >> self.mantissa
        left = np.minimum(self.mantissa - self.kept + np.maximum(self.threshold - exponents, 0), self.mantissa)
        bins = sizes - (np.minimum(exponents, self.threshold) - 1 << self.mantissa) >> left
        bins *= exponents >= self.threshold - self.kept
        return np.where(values < 0, ~bins, bins), left

    def starts(self, bins: Integers) -> tuple[Integers, Integers]:
        """The least size in each bin, and the bits that it leaves."""
        short = np.clip(self.kept + 1 - np.frexp(bins)[1], 0, self.kept).astype(np.int64) * (bins < 1 << self.kept)
        left = self.mantissa - self.kept + short
        return ((bins << left) + (self.threshold - short - 1 << self.mantissa)) * (bins > 0), left


def signed(keys: Keys) -> Integers:
    """For floats, -1 stands for -0.0, and other negative ones follow it."""
    return np.asarray((keys ^ middle(keys.dtype)).view(f"i{keys.itemsize}"), np.int64)


def _keys(values: Integers, word: np.dtype[Any]) -> Keys:
    return np.asarray(values.astype(word) ^ middle(word))


def _batches(count: int) -> Iterator[slice]:
    return (slice(start, start + BATCH) for start in range(0, count, BATCH))


def split_floats(keys: Keys, bins: Bins, fills: Keys) -> Split:
    """`fills` are in order. Their bins lie among the others', or just outside them."""
    flat, part, places = keys.ravel(), np.empty(keys.size, keys.dtype), []
    ordinary = ~np.isin(flat, fills)
    ends = [reduce(flat, where=ordinary, initial=flat[ordinary.argmax()]) for reduce in (np.min, np.max)]
    lowest, highest = bins.of(signed(np.array(ends)))[0]
    before = np.clip(bins.of(signed(fills))[0], lowest, highest + 1)
    fill_bins = before + np.arange(len(fills))
    for batch in _batches(keys.size):
        values = signed(flat[batch][ordinary[batch]])
        (own, left), sizes = bins.of(values), np.where(values < 0, ~values, values)
        part[batch][ordinary[batch]] = _keys(own + before.searchsorted(own, "right"), keys.dtype)
        part[batch][~ordinary[batch]] = _keys(fill_bins[fills.searchsorted(flat[batch][~ordinary[batch]])], keys.dtype)
        exponents = (sizes[(own == 0) | (own == -1)] >> bins.mantissa).astype("<u2")
        places += [pack_bits(sizes >> bins.zeros, left - bins.zeros), sized(deflate(exponents.tobytes()))]
    table = np.concatenate([fills, _keys(fill_bins, keys.dtype)]).astype(keys.dtype.newbyteorder("<")).tobytes()
    return Split(
        FLOAT_BINS, varints(*bins[1:], len(fills)) + table + sized(b"".join(places)), [part.reshape(keys.shape)]
    )


def join_floats(reader: Reader, shape: Sides, word: np.dtype[Any], part: Part) -> Keys:
    mantissa = MANTISSAS.get(word.itemsize, 0)
    threshold, kept = reader.varint(2**12), reader.varint(mantissa)
    bins, count = Bins(mantissa, threshold, kept, reader.varint(mantissa - kept)), reader.varint(MOST_FILLS)
    fills, fill_bins = np.frombuffer(reader.take(2 * count * word.itemsize), word.newbyteorder("<")).reshape(2, count)
    places, flat = Reader(reader.sized()), part(shape).flatten()
    for batch in (flat[each] for each in _batches(flat.size)):
        below, ordinary = fill_bins.searchsorted(batch), ~np.isin(batch, fill_bins)
        own = signed(batch[ordinary]) - below[ordinary]
        sizes, left = bins.starts(np.where(own < 0, ~own, own))
        is_least = sizes == 0
        sizes += unpack_bits(places, left - bins.zeros) << bins.zeros
        exponents = np.frombuffer(inflate(places.sized(), 2 * int(is_least.sum())), "<u2")
        sizes[is_least] += exponents.astype(np.int64) << mantissa
        batch[ordinary] = _keys(np.where(own < 0, ~sizes, sizes), word)
        batch[~ordinary] = fills.take(below[~ordinary], mode="clip")
    return flat.reshape(shape)


def split_integers(keys: Keys, bits: int) -> Split:
    places = (keys.ravel()[batch].astype(np.int64) for batch in _batches(keys.size))
    head = varints(bits) + sized(b"".join(pack_bits(each, np.full(len(each), bits)) for each in places))
    return Split(INTEGER_BINS, head, [keys >> bits])


def join_integers(reader: Reader, shape: Sides, word: np.dtype[Any], part: Part) -> Keys:
    bits, places = reader.varint(8 * word.itemsize - 1), Reader(reader.sized())
    flat = part(shape).ravel() << bits
    for batch in (flat[each] for each in _batches(flat.size)):
        batch |= unpack_bits(places, np.full(len(batch), bits)).astype(word)
    return flat.reshape(shape)
