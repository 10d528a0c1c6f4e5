"""LZW: TIFF's, highest bit first with codes that widen early; or lowest first, as in GIF and old TIFF.

The model takes the longest string in the table, and clears the table when it is as full as it last was.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jirei.codec.entropy import binary
from jirei.codec.entropy.binary import NUMBER, BinaryCoder, bit_length, code_bit, code_flag, code_number, code_raw
from jirei.codec.entropy.bit_io import padded, read_high, read_low, write_high, write_low
from jirei.codec.kernels.jit import inline, kernel, routine
from jirei.codec.kernels.memory import Bytes, Ints, get, get_word, poke, put_word
from jirei.datasets.fields import blob
from jirei.datasets.streams import Sink, Undone, bad_recipe, split_recipe

CODES = 4096
STOP = -1  # in place of a code
_FULL = 4094  # codes in the table when libtiff clears it
_OLD, _LAST_BITS, _DEPARTS, _HOW = 0, 1, 2, 6
_CONTEXTS = _HOW + NUMBER


class _Table(NamedTuple):
    children: NDArray[np.uint16]  # by code and byte. An entry counts only if `keys` agrees, so it is never cleared
    keys: Ints  # the code and the byte that each string was made from; or where it starts, for `_expand`
    lengths: Ints
    clear: int  # the first code that is no byte. The end follows, and then the strings


@inline
def _width(first: int, count: int, is_old: int) -> int:
    """Of the code that follows so many since the table was cleared."""
    return min(bit_length(first + max(count - 1, 0) + 1 - is_old), 12)


@routine
def _read(data: Bytes, bit: int, width: int, is_old: int) -> int:
    return read_low(data, bit) & (1 << width) - 1 if is_old else read_high(data, bit, width)


@kernel
def _expand(data: Bytes, size: int, is_old: int, plain: Bytes, limit: int, table: _Table) -> tuple[int, int]:
    """The plain bytes and the bits that they took."""
    _, starts, lengths, clear = table
    last, first = clear + 1, clear + 2
    bit = end = count = code = 0
    while code != last and bit + _width(first, count, is_old) <= 8 * size:
        width = _width(first, count, is_old)
        code, length = _read(data, bit, width, is_old), 1
        if code >= first + count or (end >= limit and code != last) or (code == clear and bit and not count):
            break
        bit += width
        if code < clear:
            poke(plain, end, code)
        elif code < first:
            count = 0
            continue
        else:
            start, length = get(starts, code), get(lengths, code)
            for i in range(0, length, 8):
                put_word(plain, end + i, get_word(plain, start + i))
            poke(plain, end + length - 1, get(plain, start + length - 1))  # it may be this string's own first
        if first + count < CODES:
            poke(starts, first + count, end)
            poke(lengths, first + count, length + 1)
        end, count = end + length, count + 1
    return end, bit


@kernel
def _model(coder: BinaryCoder, plain: Bytes, end: int, data: Bytes, bits: int, is_old: int, table: _Table) -> int:
    """Code the first `bits` of the data, or decode and write at most so many. Returns the bytes, or -1."""
    children, keys, lengths, clear = table
    last, first = clear + 1, clear + 2
    is_decoding, is_old = get(coder.cells, binary.DECODING), code_flag(coder, _OLD, is_old)
    bit = at = count = code = 0
    full = _FULL - first
    while code != last:
        longest, length = get(plain, at) if at < end else last, 1
        while at + length < end:
            key = longest << 8 | get(plain, at + length)
            child = get(children, key)
            if not (first <= child < min(first + count, CODES) and get(keys, child) == key):
                break
            longest, length = child, length + 1
        expected, width = clear if not bit or count == full else longest, _width(first, count, is_old)
        code = expected if is_decoding else _read(data, bit, width, is_old) if bit < bits else STOP
        context = _DEPARTS + (2 if at == end else 1 if expected == clear else 0)
        if code_bit(coder, context, code != expected, binary.UNLIKELY, binary.STEADY):
            usual, how = (clear, longest, STOP, get(plain, at)), 4
            for number in range(3, -1, -1):
                how = number if usual[number] == code else how
            how = code_number(coder, _HOW, how)
            code = usual[how] if how < 4 else code_raw(coder, 12, code)
        if code == STOP:
            break
        if code >= first + count or bit + width > bits:
            return -1
        if is_decoding:
            write_low(data, bit, code, width) if is_old else write_high(data, bit, code, width)
        bit += width
        if code == clear:
            full, count = count if first + count > _FULL - 64 else full, 0
        elif code != last:
            length = get(lengths, code) if code > last else 1
            at += length
            if at > end:
                return -1
            if first + count < CODES:
                key = code << 8 | get(plain, at)
                poke(children, key, first + count)
                poke(keys, first + count, key)
                poke(lengths, first + count, length + 1)
            count += 1
    width = -bit & 7
    code = 0 if is_decoding else _read(data, bit, width, is_old)
    code = code_raw(coder, width, code) if code_flag(coder, _LAST_BITS, code != 0) else 0
    if is_decoding:
        write_low(data, bit, code, width) if is_old else write_high(data, bit, code, width)
    return bit + width >> 3 if at == end else -1


class Lzw:
    def __init__(self, gif_bits: int = 0) -> None:
        """`gif_bits` are those of a GIF's indices."""
        keys, lengths = np.zeros((2, CODES), np.int64)
        self._table = _Table(np.zeros(CODES << 8, np.uint16), keys, lengths, 1 << (gif_bits or 8))
        self._is_gif = bool(gif_bits)

    def _expanded(self, data: bytes, limit: int) -> tuple[Bytes, int, int, int]:
        is_old = int(self._is_gif or (len(data) > 1 and not data[0] and data[1] & 1))  # by how it clears the table
        plain = np.empty((limit := min(limit, CODES * len(data))) + 2 * CODES, np.uint8)
        end, bits = _expand(padded(data), len(data), is_old, plain, limit, self._table)
        plain[end] = 0
        return plain, end, bits, is_old

    def expand(self, data: bytes, limit: int) -> bytes:
        plain, end, _, _ = self._expanded(data, limit)
        return plain[:end].tobytes()

    def undo(self, pieces: Iterable[bytes], limit: int, sink: Sink) -> Undone:
        plain, end, bits, is_old = self._expanded(data := b"".join(pieces), limit)
        coder = binary.binary_encoder(_CONTEXTS, 4 * len(data) + 64)
        unused = data[_model(coder, plain, end, padded(data), bits, is_old, self._table) :]
        sink(plain[:end].tobytes())
        return Undone(blob(unused) + binary.coded_bytes(coder), unused)

    def redo(self, recipe: bytes, plain: Iterable[bytes]) -> Iterator[bytes]:
        (unused, coded), data = split_recipe(recipe), b"".join(plain)
        out, coder = np.empty(3 * len(data) + 64, np.uint8), binary.binary_decoder(_CONTEXTS, coded)
        if (size := _model(coder, padded(data), len(data), out, 8 * (out.size - 16), 0, self._table)) < 0:
            raise bad_recipe("LZW")
        yield out[:size].tobytes() + unused
