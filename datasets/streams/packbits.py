"""PackBits. The model learns where an encoder ends its packets from the runs ahead and the ends of rows."""

from collections.abc import Iterable, Iterator

import numpy as np

from jirei.codec.entropy import binary
from jirei.codec.entropy.binary import NUMBER, BinaryCoder, code_bit, code_difference, code_flag
from jirei.codec.entropy.bit_io import padded
from jirei.codec.kernels.jit import kernel, routine
from jirei.codec.kernels.memory import Bytes, get, poke
from jirei.datasets.fields import blob
from jirei.datasets.streams import Sink, Undone, bad_recipe, split_recipe

LONGEST, NOTHING = 128, 128  # of a packet; the header that stands for no packet
_NOTHING, _REPEATS, _ENDS, _RUN = 0, 1, 16, 48
_CONTEXTS = _RUN + NUMBER + 2


@kernel
def _expand(data: Bytes, size: int, plain: Bytes, limit: int) -> int:
    """Returns the count of plain bytes."""
    at = end = idle = 0
    while at < size and end < limit:
        header = get(data, at)
        length = header + 1 if header < NOTHING else 0 if header == NOTHING else 257 - header
        taken, idle = 1 + (length if header <= NOTHING else 1), idle + (1 if header == NOTHING else 0)
        if at + taken > size or idle > end + LONGEST:
            break
        for i in range(length):
            poke(plain, end + i, get(data, at + 1 + (i if header < NOTHING else 0)))
        at, end = at + taken, end + length
    return end


@routine
def _run(plain: Bytes, at: int, stop: int) -> int:
    length = 1
    while at + length < stop and get(plain, at + length) == get(plain, at):
        length += 1
    return length


@routine
def _ahead(plain: Bytes, at: int, stop: int) -> int:
    """0 before no run; 1 before a pair that stands alone; 2 before a pair and another run; 3 before a longer run."""
    run = _run(plain, at, min(at + 3, stop))
    return 0 if run == 1 else 3 if run == 3 else _run(plain, at + 2, min(at + 4, stop))


@kernel
def _model(coder: BinaryCoder, plain: Bytes, end: int, stride: int, data: Bytes) -> int:
    """Code the packets of the data, or decode and write them. Returns their bytes, or -1."""
    is_decoding = get(coder.cells, binary.DECODING)
    at = size = 0
    while at < end:
        if size + LONGEST + 1 > data.size and is_decoding:
            return -1
        header, row_end = get(data, size), min((at // stride + 1) * stride, end)
        ahead, length = _ahead(plain, at, row_end), 0
        if code_flag(coder, _NOTHING, header == NOTHING):
            header, taken = NOTHING, 0
        elif (ahead > 0) != code_flag(coder, _REPEATS + ahead, (header > NOTHING) != (ahead > 0)):
            length = code_difference(coder, _RUN, 257 - header, _run(plain, at, min(at + LONGEST, row_end)))
            header, taken = 257 - length, 1
            if not 2 <= length <= LONGEST:
                return -1
        else:
            length = 1
            while length < LONGEST and at + length < end:
                row_end += stride if at + length > row_end else 0
                ahead = 4 if at + length == row_end else _ahead(plain, at + length, min(row_end, end))
                usual, context = ahead >= 2, _ENDS + 3 * ahead + max(length - 125, 0)
                if usual != code_bit(coder, context, (length > header) != usual, binary.UNLIKELY, binary.STEADY):
                    break
                length += 1
            header, taken = length - 1, length
        poke(data, size, header)
        for i in range(taken):
            poke(data, size + 1 + i, get(plain, at + i))
        at, size = at + length, size + 1 + taken
    return size if at == end else -1


class PackBits:
    """Encoders mostly start afresh with each row, of `stride` bytes."""

    def __init__(self, stride: int) -> None:
        self._stride = stride

    def expand(self, data: bytes, limit: int) -> bytes:
        plain = np.empty((limit := min(limit, 64 * len(data))) + LONGEST, np.uint8)
        return plain[: _expand(padded(data), len(data), plain, limit)].tobytes()

    def undo(self, pieces: Iterable[bytes], limit: int, sink: Sink) -> Undone:
        sink(plain := self.expand(data := b"".join(pieces), limit))
        coder = binary.binary_encoder(_CONTEXTS, 8 * len(data) + 64)
        unused = data[_model(coder, padded(plain), len(plain), self._stride, padded(data)) :]
        return Undone(blob(unused) + binary.coded_bytes(coder), unused)

    def redo(self, recipe: bytes, plain: Iterable[bytes]) -> Iterator[bytes]:
        (unused, coded), data = split_recipe(recipe), b"".join(plain)
        out, coder = np.zeros(3 * len(data) + 3 * LONGEST, np.uint8), binary.binary_decoder(_CONTEXTS, coded)
        if (size := _model(coder, padded(data), len(data), self._stride, out)) < 0:
            raise bad_recipe("PackBits")
        yield out[:size].tobytes() + unused
