"""Numbers of known widths, with no bit to spare: their whole bytes, lowest first, and then their further bits."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jirei.codec.container.varints import Reader


def _planes(widths: NDArray[Any]) -> Iterator[tuple[int, NDArray[np.bool_], Any]]:
    """The bits that each plane takes from a number, the numbers that it covers, and where in them."""
    narrow = widths.astype(np.uint8)
    for start in range(0, int(narrow.max(initial=0)) - 7, 8):
        yield 8, narrow >= start + 8, start
    for bit in range(int((narrow & 7).max(initial=0))):
        yield 1, (covered := narrow & 7 > bit), (narrow[covered] & 0xF8) + bit


def pack_bits(values: NDArray[np.int64], widths: NDArray[Any]) -> bytes:
    planes = ((bits, (values[covered] >> shift).astype(np.uint8)) for bits, covered, shift in _planes(widths))
    return b"".join((plane if bits == 8 else np.packbits(plane & 1)).tobytes() for bits, plane in planes)


def unpack_bits(reader: Reader, widths: NDArray[Any]) -> NDArray[np.int64]:
    values = np.zeros(len(widths), np.int64)
    for bits, covered, shift in _planes(widths):
        count = int(np.count_nonzero(covered))
        plane = np.frombuffer(reader.take(-(-count * bits // 8)), np.uint8)
        values[covered] |= (plane if bits == 8 else np.unpackbits(plane, count=count)).astype(np.int64) << shift
    return values
