"""Rows of bytes to rows of unsigned samples of any width, and back."""

from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

Order = Literal["<", ">"]
REVERSED = np.packbits(np.unpackbits(np.arange(256, dtype=np.uint8)), bitorder="little")  # each byte, mirrored
BATCH = 2**22  # bits spread out at a time, each into a byte


def word(bits: int) -> np.dtype[Any]:
    """The narrowest unsigned type that holds this many bits."""
    return np.dtype(f"u{next(size for size in (1, 2, 4, 8) if bits <= 8 * size)}")


def row_bytes(samples: int, bits: int) -> int:
    return -(-samples * bits // 8)


def _low_bytes(bits: int, order: Order) -> slice:
    return slice(bits // 8) if order == "<" else slice(-bits // 8, None)


def unpack(rows: NDArray[np.uint8], samples: int, bits: int, order: Order = ">") -> NDArray[Any]:
    """The first `samples` of each row. Whole bytes follow `order`; other widths come highest bit first."""
    kind = word(bits)
    rows = rows[:, : row_bytes(samples, bits)]
    if bits == 8 * kind.itemsize:
        return rows.view(kind.newbyteorder(order)).astype(kind, copy=False)
    if bits == 1:
        return np.unpackbits(rows, axis=1, count=samples)
    if bits % 8 == 0:
        wide = np.zeros((len(rows), samples, kind.itemsize), np.uint8)
        wide[..., _low_bytes(bits, order)] = rows.reshape(len(rows), samples, -1)
        return wide.view(kind.newbyteorder(order))[..., 0].astype(kind, copy=False)
    out = np.empty((len(rows), samples), kind)
    step = max(BATCH // (samples * bits), 1)
    for start in range(0, len(rows), step):
        spread = np.unpackbits(rows[start : start + step], axis=1, count=samples * bits).reshape(-1, bits)
        wide = np.zeros((len(spread), 8 * kind.itemsize), np.uint8)
        wide[:, -bits:] = spread
        out[start : start + step] = np.packbits(wide).view(kind.newbyteorder(">")).reshape(-1, samples)
    return out


def pack(values: NDArray[Any], bits: int, order: Order = ">") -> NDArray[np.uint8]:
    """The inverse of `unpack`. Each row is filled to a whole byte with zeros."""
    kind = word(bits)
    count, samples = values.shape
    if bits == 8 * kind.itemsize:
        return np.ascontiguousarray(values, kind.newbyteorder(order)).view(np.uint8)
    if bits == 1:
        return np.packbits(values, axis=1)
    if bits % 8 == 0:
        wide = np.ascontiguousarray(values, kind.newbyteorder(order)).view(np.uint8).reshape(count, samples, -1)
        return np.ascontiguousarray(wide[..., _low_bytes(bits, order)]).reshape(count, -1)
    out = np.empty((count, row_bytes(samples, bits)), np.uint8)
    step = max(BATCH // (samples * bits), 1)
    for start in range(0, count, step):
        part = np.ascontiguousarray(values[start : start + step], kind.newbyteorder(">"))
        spread = np.unpackbits(part.view(np.uint8)).reshape(len(part), samples, -1)[..., -bits:]
        out[start : start + step] = np.packbits(spread.reshape(len(part), -1), axis=1)
    return out
