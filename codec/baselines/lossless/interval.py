"""The interval that an arithmetic coder narrows, and the two ways of dealing with its carries.

In an encoder `low` is the interval's lower end. In a decoder it is the distance from there up to the code point.
"""

from dataclasses import dataclass

from jirei.codec.baselines.lossless.bits import Record, Stream, code_bits, records
from jirei.codec.kernels.jit import kernel, stage

MARKER = 0x8F  # a larger byte after 0xFF is not data


@stage
def _carry(stream: Stream) -> None:
    """Add one to the bits written so far."""
    byte, carried = (stream.head.at - 1) >> 3, 1 << (-stream.head.at & 7)
    while carried and 0 <= byte < stream.data.size:
        carried += stream.data[byte]
        stream.data[byte] = carried & 255
        carried >>= 8
        byte -= 1


@stage
def _write_stuffed(stream: Stream, interval: Record) -> None:
    """Move a byte out of `low`. After 0xFF it holds seven bits, and its top bit catches the carry."""
    if interval.byte != 0xFF and interval.low >> 27:
        _carry(stream)
        interval.byte += 1
        interval.low &= (1 << 27) - 1
    interval.pending = 7 if interval.byte == 0xFF else 8
    kept = 27 - interval.pending
    interval.byte = code_bits(stream, interval.low >> kept, 8)
    interval.low &= (1 << kept) - 1


@stage
def _read_stuffed(stream: Stream, interval: Record) -> None:
    byte = code_bits(stream, 0, 8)
    interval.pending = 8
    if interval.byte != 0xFF:
        interval.byte = byte
    elif byte > MARKER:
        stream.head.at -= 8  # ones follow for ever
    else:
        interval.low += byte >> 7
        interval.byte, interval.pending = byte, 7


@stage
def _shift(stream: Stream, interval: Record, count: int) -> None:
    if interval.stuffing:
        for _ in range(count):
            if stream.reading and interval.pending == 0:
                _read_stuffed(stream, interval)
            interval.pending -= 1
            interval.low <<= 1
            if stream.reading:
                interval.low |= interval.byte >> interval.pending & 1
            elif interval.pending == 0:
                _write_stuffed(stream, interval)
    elif stream.reading:
        interval.low = interval.low << count | code_bits(stream, 0, count)
    else:
        if interval.low >> interval.precision:
            _carry(stream)
        code_bits(stream, interval.low >> (interval.precision - count), count)
        interval.low = interval.low << count & (1 << interval.precision) - 1


@stage
def narrow(stream: Stream, interval: Record, start: int, size: int) -> bool:
    """Keep `size` of the interval from `start` on. Says whether it had to be renormalised."""
    interval.low += -start if stream.reading else start
    doublings = 0
    while size << doublings < interval.least:
        doublings += 1
    interval.width = size << doublings
    if doublings:
        _shift(stream, interval, doublings)
    return doublings > 0


@kernel
def _shift_from_python(stream: Stream, interval: Record, count: int) -> None:
    _shift(stream, interval, count)


@dataclass(frozen=True)
class Registers:
    """The sizes of an arithmetic coder's registers."""

    precision: int  # bits of the code point that a decoder holds
    width: int  # at the start
    least: int  # a narrower interval is doubled
    stuffing: bool = False  # carries stop at a stuffed bit (Q and MQ), rather than run back through the bytes

    def open(self, stream: Stream) -> Record:
        interval = records(1, "low width least precision stuffing pending byte")[0]
        interval.width, interval.least = self.width, self.least
        interval.precision, interval.stuffing = self.precision, self.stuffing
        if stream.reading:
            _shift_from_python(stream, interval, self.precision)
        else:
            interval.pending = 12  # a byte and the spacer bits that put off a carry
        return interval

    def close(self, stream: Stream, interval: Record) -> None:
        """Write a point of the interval, picked so that what a decoder supplies after the end completes it."""
        low, top = int(interval.low), int(interval.low + interval.width) - 1
        if self.stuffing:
            interval.low = low | 0xFFFF if low | 0xFFFF <= top else (low | 0xFFFF) - 0x8000
            for _ in range(2):
                _shift_from_python(stream, interval, int(interval.pending))
        else:
            whole = top >> self.precision << self.precision
            interval.low = whole if whole >= low else whole + (1 << self.precision - 1)
            _shift_from_python(stream, interval, 1)

    def finished(self, stream: Stream) -> bytes:
        data = stream.contents()
        return data.removesuffix(b"\xff") + b"\xff\xac" if self.stuffing else data.rstrip(b"\0")
