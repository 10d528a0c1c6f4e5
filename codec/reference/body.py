"""The fields that come before the range coder's bytes: the options, then each region's offsets from α."""

import struct
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jirei.codec.container.varints import Reader, varints
from jirei.codec.errors import CorruptError, UnsupportedError
from jirei.codec.reference.options import ReferenceOptions
from jirei.codec.reference.parameters import HIGHEST, LOWEST

# What a body means by leaving an option out, in the order of the flag bits. It may never follow a change of defaults.
IMPLIED = {"window": 80, "examples": 64, "distance_weight": 0.03, "penalty": 0.1, "region": 64}
HAS_OFFSETS = 1 << len(IMPLIED)
GOLOMB_ORDER = 4
LONGEST_PREFIX = 8
_DOUBLE = struct.Struct("<d")


def write_head(options: ReferenceOptions, offsets: NDArray[np.int64]) -> bytes:
    """`offsets` has a row for each region of each plane."""
    flags, fields = 0, b""
    for bit, (name, implied) in enumerate(IMPLIED.items()):
        if (value := getattr(options, name)) != implied:
            flags |= 1 << bit
            fields += varints(value) if isinstance(implied, int) else _DOUBLE.pack(value)
    if offsets.any():
        flags |= HAS_OFFSETS
        fields += np.packbits([digit == "1" for row in offsets for digit in _code_word(row)]).tobytes()
    return bytes([flags]) + fields


def read_options(reader: Reader) -> tuple[ReferenceOptions, bool]:
    """The options, and whether offsets follow."""
    flags = reader.byte()
    if flags >= 2 * HAS_OFFSETS:
        raise CorruptError("the reference profile's header has unknown flags: the data is altered")
    values: dict[str, Any] = dict(IMPLIED)
    for bit, (name, implied) in enumerate(IMPLIED.items()):
        if flags >> bit & 1:
            values[name] = reader.varint() if isinstance(implied, int) else _DOUBLE.unpack(reader.take(8))[0]
    try:
        return ReferenceOptions(**values), bool(flags & HAS_OFFSETS)
    except UnsupportedError as error:
        raise CorruptError(f"the data is altered: {error}") from None


def read_offsets(reader: Reader, regions: int) -> NDArray[np.int64]:
    bits = _bits_of(reader)
    rows = [[_read_signed(bits) for _ in range(4)] if next(bits) else [0] * 4 for _ in range(regions)]
    offsets = np.array(rows, np.int64).reshape(-1, 4)
    if ((offsets < LOWEST) | (offsets > HIGHEST)).any():
        raise CorruptError("a region's parameters are out of range: the data is altered")
    return offsets


def offset_bits(offsets: NDArray[np.int64]) -> int:
    """What it costs to send one region's offsets."""
    return len(_code_word(offsets))


def _code_word(offsets: NDArray[np.int64]) -> str:
    """0 for none; else 1, then an exponential Golomb code for each, counting 0, −1, 1, −2, …"""
    if not offsets.any():
        return "0"
    words = [f"{2 * abs(offset) - (offset < 0) + (1 << GOLOMB_ORDER):b}" for offset in offsets.tolist()]
    return "1" + "".join("0" * (len(word) - GOLOMB_ORDER - 1) + word for word in words)


def _bits_of(reader: Reader) -> Iterator[int]:
    while True:
        yield from map(int, f"{reader.byte():08b}")


def _read_signed(bits: Iterator[int]) -> int:
    zeros = 0
    while not next(bits):
        zeros += 1
        if zeros > LONGEST_PREFIX:
            raise CorruptError("a region's parameters are out of range: the data is altered")
    word = 1
    for _ in range(zeros + GOLOMB_ORDER):
        word = 2 * word + next(bits)
    rank = word - (1 << GOLOMB_ORDER)
    return -(rank + 1) // 2 if rank % 2 else rank // 2
