"""Elias's coder: the interval is divided by multiplication, in proportion to counts of the symbols so far."""

import numpy as np

from jirei.codec.baselines.lossless.bits import Integers, Record, Stream, reading, written
from jirei.codec.baselines.lossless.interval import Registers, narrow
from jirei.codec.baselines.lossless.naturals import Tokens
from jirei.codec.kernels.jit import kernel, stage

REGISTERS = Registers(precision=32, width=1 << 32, least=1 << 31)
MOST_COUNTED = 1 << 16  # counts are halved here, so old symbols fade; they start at 1 and grow by 2


@stage
def code_counted(stream: Stream, interval: Record, context: Record, bit: int, learning: bool) -> int:
    """The case of two symbols."""
    lower = interval.width * context.zeros // (context.zeros + context.ones)
    if stream.reading:
        bit = 1 if interval.low >= lower else 0
    narrow(stream, interval, bit * lower, interval.width - lower if bit else lower)
    if learning:
        context.zeros += 2 - 2 * bit
        context.ones += 2 * bit
        if context.zeros + context.ones > MOST_COUNTED:
            context.zeros, context.ones = (context.zeros + 1) >> 1, (context.ones + 1) >> 1
    return bit


@kernel
def _code_symbols(stream: Stream, interval: Record, counts: Integers, symbols: Integers) -> None:
    total = counts.size
    for i in range(symbols.size):
        unit = interval.width // total
        symbol = start = 0
        while symbol < counts.size - 1 and (
            start + unit * counts[symbol] <= interval.low if stream.reading else symbol < symbols[i]
        ):
            start += unit * counts[symbol]
            symbol += 1
        narrow(stream, interval, start, unit * counts[symbol])
        symbols[i] = symbol
        counts[symbol] += 2
        total += 2
        if total > MOST_COUNTED:
            for other in range(counts.size):
                total -= counts[other] >> 1
                counts[other] -= counts[other] >> 1


def encode_symbols(symbols: Integers) -> bytes:
    """Symbols below 256, after a byte that gives the largest."""
    largest = int(symbols.max(initial=0))

    def write(stream: Stream) -> None:
        interval = REGISTERS.open(stream)
        _code_symbols(stream, interval, np.ones(largest + 1, np.int64), symbols)
        REGISTERS.close(stream, interval)

    return bytes([largest]) + REGISTERS.finished(written(write, symbols.size))


def decode_symbols(data: bytes, count: int) -> Integers:
    stream, symbols = reading(data[1:]), np.zeros(count, np.int64)
    _code_symbols(stream, REGISTERS.open(stream), np.ones(data[0] + 1, np.int64), symbols)
    return symbols


ELIAS = Tokens(encode_symbols, decode_symbols)
