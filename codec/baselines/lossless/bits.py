"""A stream of bits, most significant first, that the same steps write and read."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jirei.codec.kernels.jit import kernel, stage

Integers = NDArray[np.int64]
Record = Any  # one element of a structured array: a kernel's mutable state, with named fields


def records(count: int, fields: str) -> NDArray[Any]:
    """Zeroed records with the named 64-bit fields."""
    return np.zeros(count, [(name, np.int64) for name in fields.split()]).view(np.recarray)


def integers(values: ArrayLike) -> Integers:
    """A copy with the one type that the kernels are compiled for."""
    return np.array(values, np.int64, order="C")


class Stream(NamedTuple):
    """Past the end of `data`, reading gives zeros and writing only moves the head."""

    data: NDArray[np.uint8]
    head: Record  # `at` counts bits
    reading: bool

    def contents(self) -> bytes:
        return self.data[: (self.head.at + 7) // 8].tobytes()


def reading(data: bytes) -> Stream:
    return Stream(np.frombuffer(bytearray(data), np.uint8), records(1, "at")[0], True)


def written(write: Callable[[Stream], object], guess: int) -> Stream:
    """The stream that `write` fills. It runs a second time if `guess` bytes prove too few."""
    stream = Stream(np.zeros(guess + 16, np.uint8), records(1, "at")[0], False)
    write(stream)
    return stream if stream.head.at <= 8 * stream.data.size else written(write, int(stream.head.at) // 8)


@stage
def code_bits(stream: Stream, value: int, count: int) -> int:
    """The lowest `count` bits of `value`."""
    result = 0
    while count > 0:
        byte, room = stream.head.at >> 3, 8 - (stream.head.at & 7)
        taken = min(count, room)
        count -= taken
        mask = (1 << taken) - 1
        part = 0 if stream.reading else value >> count & mask
        if byte < stream.data.size:
            stream.data[byte] |= part << (room - taken)
            part = stream.data[byte] >> (room - taken) & mask
        result = result << taken | part
        stream.head.at += taken
    return result


@stage
def code_unary(stream: Stream, value: int, most: int) -> int:
    """As many zeros as `value`, then a one."""
    zeros = 0
    while not code_bits(stream, 1 if zeros == value else 0, 1) and zeros < most:
        zeros += 1
    return zeros


@stage
def bit_length(value: int) -> int:
    length = 0
    while value >> length > 0:
        length += 1
    return length


@kernel
def _code_fields(stream: Stream, values: Integers, widths: Integers) -> None:
    for i in range(values.size):
        values[i] = code_bits(stream, values[i], widths[i])


def pack(values: ArrayLike, widths: ArrayLike) -> bytes:
    """The lowest bits of each value, end to end. `widths` is one number, or one for each value."""
    flat = integers(values).ravel()
    each = integers(np.broadcast_to(widths, flat.shape))
    return written(lambda stream: _code_fields(stream, flat, each), int(each.sum()) // 8).contents()


def unpack(data: bytes, widths: ArrayLike, count: int) -> Integers:
    values = np.zeros(count, np.int64)
    _code_fields(reading(data), values, integers(np.broadcast_to(widths, count)))
    return values
