"""The erasure code: systematic Reed–Solomon over GF(2⁸) with a Cauchy matrix, as ISA-L has it.

With k rows of data, parity row i is Σⱼ dataⱼ ÷ ((k + i) ⊕ j), modulo x⁸ + x⁴ + x³ + x² + 1. pyeclib does the work. It
has wheels for Linux only, so elsewhere NumPy does the same sums, more slowly.
"""

from functools import cache
from importlib.util import find_spec
from typing import Any

import numpy as np
from numpy.typing import NDArray

MOST_ROWS = 256  # of data and parity together
Rows = NDArray[np.uint8]


def encode(data: Rows, count: int) -> Rows:
    """`count` rows of parity."""
    if (driver := _driver(len(data), count)) is None:
        return _multiply(_matrix(len(data), count)[len(data) :], data)
    fragments = driver.encode(data.tobytes())[len(data) :]
    return np.stack([np.frombuffer(fragment[-data.shape[1] :], np.uint8) for fragment in fragments])


def decode(rows: Rows, sound: NDArray[np.bool_], count: int) -> Rows:
    """The data, from its rows and then `count` of parity. At most `count` of them may be unsound."""
    needed, width = len(rows) - count, rows.shape[1]
    chosen = np.flatnonzero(sound)[:needed]
    if (driver := _driver(needed, count)) is None:
        data, lost = rows[:needed].copy(), ~sound[:needed]
        data[lost] = _multiply(_inverse(_matrix(needed, count)[chosen])[lost], rows[chosen])
        return data
    headers = driver.encode(bytes(needed * width))  # the library knows a row by a header, which is not stored
    data = driver.decode([headers[row][:-width] + rows[row].tobytes() for row in chosen])
    return np.frombuffer(data, np.uint8).reshape(needed, width)


def _driver(needed: int, count: int) -> Any:
    if find_spec("pyeclib") is None:
        return None
    from pyeclib.ec_iface import ECDriver

    return ECDriver(k=needed, m=count, ec_type="isa_l_rs_cauchy")


@cache
def _field() -> tuple[Rows, Rows]:
    """The table of products, and each element's inverse."""
    products, shifted = np.zeros((256, 256), np.uint8), np.arange(256)
    for bit in range(8):
        products ^= np.outer(np.arange(256) >> bit & 1, shifted).astype(np.uint8)
        shifted = shifted << 1 ^ (shifted >> 7) * 0x11D
    return products, (products == 1).argmax(axis=1).astype(np.uint8)


def _matrix(needed: int, count: int) -> Rows:
    cauchy = _field()[1][np.arange(needed, needed + count)[:, None] ^ np.arange(needed)]
    return np.concatenate([np.eye(needed, dtype=np.uint8), cauchy])


def _multiply(matrix: Rows, rows: Rows) -> Rows:
    result = np.zeros((len(matrix), rows.shape[1]), np.uint8)
    for (i, j), factor in np.ndenumerate(matrix):
        result[i] ^= _field()[0][factor].take(rows[j])
    return result


def _inverse(matrix: Rows) -> Rows:
    """Gauss–Jordan."""
    (products, inverses), size = _field(), len(matrix)
    both = np.hstack([matrix, np.eye(size, dtype=np.uint8)])
    for i in range(size):
        pivot = i + np.flatnonzero(both[i:, i])[0]
        both[[i, pivot]] = both[[pivot, i]]
        row = products[inverses[both[i, i]]][both[i]]
        both ^= products[both[:, i, None], row]
        both[i] = row
    return both[:, size:]
