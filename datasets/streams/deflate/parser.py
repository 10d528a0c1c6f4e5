"""A Deflate stream to its blocks, tokens and plain bytes. It never fails: it stops before whatever is invalid."""

from typing import NamedTuple

from jirei.codec.entropy.bit_io import read_low
from jirei.codec.kernels.jit import kernel, routine
from jirei.codec.kernels.memory import Bytes, Ints, get, get_word, poke, put_word
from jirei.datasets.streams.deflate import blocks as b
from jirei.datasets.streams.deflate.blocks import Words, assign_codes, length_slot

BIT, END, TOKENS, ROWS = range(4)  # how far the input is read, and the three outputs are filled
OVER, INSIDE, LEFT, ALLOWANCE = range(4, 8)  # stopped for good; in an open block; plain bytes and rows still allowed
STATE = 8
_DISTANCES = 2**15  # in `tables`; the literals' table comes first
_CODES = 2**16
_MASKS = _CODES + b.SYMBOLS
TABLES = _MASKS + 2


class Parsed(NamedTuple):
    state: Ints
    plain: Bytes
    tokens: Words
    rows: Words  # end to end
    tables: Words


@routine
def _make_table(row: Words, at: int, count: int, tables: Words, which: int) -> int:
    """By the coming bits: the symbol above its code's length, or 0. Says whether the lengths make a code."""
    longest = assign_codes(row, at, count, tables, _CODES)
    start, size = which * _DISTANCES, 1 << max(longest, 0)
    for bits in range(size):
        poke(tables, start + bits, 0)
    for symbol in range(count):
        code = get(tables, _CODES + symbol)
        if code and longest > 0:
            for bits in range(code >> 4, size, 1 << (code & 15)):
                poke(tables, start + bits, symbol << 4 | code & 15)
    poke(tables, _MASKS + which, size - 1)
    return longest >= 0


@routine
def _read_header(data: Bytes, bit: int, bits: int, row: Words, tables: Words) -> int:
    """A dynamic block's code lengths. Returns the position after them, or -1."""
    word, bit = read_low(data, bit), bit + 14
    poke(row, b.LITERALS, 257 + (word & 31))
    poke(row, b.DISTANCES, 1 + (word >> 5 & 31))
    poke(row, b.HEADER_CODES, 4 + (word >> 10 & 15))
    if bit + 3 * get(row, b.HEADER_CODES) > bits:
        return -1
    for number in range(get(row, b.HEADER_CODES)):
        poke(row, b.HEADER_LENGTHS + get(b.HEADER_ORDER, number), read_low(data, bit) & 7)
        bit += 3
    if not _make_table(row, b.HEADER_LENGTHS, 19, tables, 0):
        return -1
    done = runs = 0
    total = get(row, b.LITERALS) + get(row, b.DISTANCES)
    while done < total:
        word = read_low(data, bit)
        entry = get(tables, word & get(tables, _MASKS))
        symbol = entry >> 4
        extra = word >> (entry & 15) & (1 << get(b.RUN_BITS, symbol)) - 1
        bit += (entry & 15) + get(b.RUN_BITS, symbol)
        stop = done + get(b.RUN_BASE, symbol) + extra
        if not entry or bit > bits or stop > total or (symbol == 16 and not done):
            return -1
        length = symbol if symbol < 16 else get(row, length_slot(row, done - 1)) if symbol == 16 else 0
        for number in range(done, stop):
            poke(row, length_slot(row, number), length)
        poke(row, b.RUNS + runs, extra << 5 | symbol)
        done, runs = stop, runs + 1
    poke(row, b.RUN_COUNT, runs)
    return bit


@routine
def _read_tokens(parsed: Parsed, data: Bytes, bit: int, bits: int, row: Words) -> int:
    state, plain, tokens, _, tables = parsed
    start, first = get(state, END), get(state, TOKENS)
    end, count, lowest, stop = start, first, start + 1, start + min(get(state, LEFT), b.MOST_BYTES)
    literal_mask, distance_mask = get(tables, _MASKS), get(tables, _MASKS + 1)
    poke(row, b.OPEN, 1)
    while True:
        word = read_low(data, bit)
        entry = get(tables, word & literal_mask)
        symbol, used = entry >> 4, entry & 15
        is_full = end >= stop or count - first >= b.MOST_TOKENS
        if not entry or bit + used > bits or symbol > 285 or (is_full and symbol != b.END_OF_BLOCK):
            poke(state, OVER, not is_full or end - start >= get(state, LEFT))
            break
        if symbol < b.END_OF_BLOCK:
            poke(plain, end, symbol)
            poke(tokens, count, 0)
            end += 1
        elif symbol == b.END_OF_BLOCK:
            poke(row, b.OPEN, 0)
            bit += used
            break
        else:
            extra = get(b.LENGTH_BITS, symbol - 257)
            length, used = get(b.LENGTH_BASE, symbol - 257) + (word >> used & (1 << extra) - 1), used + extra
            entry = get(tables, _DISTANCES + (word >> used & distance_mask))
            which, used = min(entry >> 4, 29), used + (entry & 15)
            extra = get(b.DISTANCE_BITS, which)
            distance, used = get(b.DISTANCE_BASE, which) + (word >> used & (1 << extra) - 1), used + extra
            if not entry or entry >> 4 > 29 or bit + used > bits or distance > end:
                poke(state, OVER, 1)
                break
            if length == b.LONGEST and symbol != 285:
                poke(row, b.LONG_258, 1)
            done, gap = 0, distance
            while done < length:  # a copy that overlaps itself is periodic, so the gap can double
                put_word(plain, end + done, get_word(plain, end + done - gap))
                done += min(gap, 8)
                gap += gap if gap < 8 else 0
            poke(tokens, count, length << 16 | distance)
            lowest, end = min(lowest, end - distance), end + length
        bit, count = bit + used, count + 1
    poke(row, b.COUNT, count - first)
    poke(row, b.SIZE, end - start)
    poke(row, b.REACH, start + 1 - lowest)
    return bit


@routine
def _read_row(parsed: Parsed, data: Bytes, bit: int, bits: int, row: Words) -> int:
    """Returns the position after it, or -1 if there is none."""
    state, plain, _, _, tables = parsed
    for at in range(b.RUNS):
        poke(row, at, 0)
    kind = b.CONTINUED
    if not get(state, INSIDE):
        word, bit = read_low(data, bit), bit + 3
        kind = word >> 1 & 3
        if bit > bits or kind == b.CONTINUED:
            return -1
        poke(row, b.FINAL, word & 1)
    poke(row, b.KIND, kind)
    if kind == b.STORED:
        poke(row, b.FILLER, read_low(data, bit) & (1 << (-bit & 7)) - 1)
        at = (bit + 7 >> 3) + 4
        word = get_word(data, at - 4)
        size = word & 0xFFFF
        if size != ~word >> 16 & 0xFFFF or 8 * (at + size) > bits or (size and get(state, LEFT) <= 0):
            return -1
        for i in range(0, size, 8):
            put_word(plain, get(state, END) + i, get_word(data, at + i))
        poke(row, b.SIZE, size)
        return 8 * (at + size)  # type: ignore[no-any-return]
    if kind == b.FIXED:
        for symbol in range(b.SYMBOLS):
            poke(row, b.LENGTHS + symbol, get(b.FIXED_LENGTHS, symbol))
    elif kind == b.DYNAMIC:
        bit = _read_header(data, bit, bits, row, tables)
    if kind != b.CONTINUED:
        is_code = _make_table(row, b.LENGTHS, b.DISTANCE, tables, 0)
        if bit < 0 or not is_code or not _make_table(row, b.LENGTHS + b.DISTANCE, 32, tables, 1):
            return -1
    return _read_tokens(parsed, data, bit, bits, row)


@kernel
def parse(parsed: Parsed, data: Bytes, size: int, is_all: bool) -> None:
    """Add rows for as long as the input, of so many bytes, surely holds one and the outputs have room for one."""
    state, plain, tokens, rows, _ = parsed
    while not get(state, OVER):
        bit, at = get(state, BIT), get(state, ROWS) * b.ROW
        is_full = get(state, END) + b.MOST_BYTES + 512 > plain.size or get(state, TOKENS) + b.MOST_TOKENS > tokens.size
        if is_full or at == rows.size or not (is_all or size - (bit >> 3) >= b.MOST_CODED):
            return
        row = rows[at : at + b.ROW]
        bit = _read_row(parsed, data, bit, 8 * size, row) if get(state, ALLOWANCE) > 0 else -1
        if bit < 0:
            poke(state, OVER, 1)
            return
        is_final = get(row, b.FINAL) or get(state, INSIDE) == 2
        poke(state, BIT, bit)
        poke(state, END, get(state, END) + get(row, b.SIZE))
        poke(state, LEFT, get(state, LEFT) - get(row, b.SIZE))
        poke(state, ALLOWANCE, get(state, ALLOWANCE) + get(row, b.SIZE) - 1)
        poke(state, TOKENS, get(state, TOKENS) + get(row, b.COUNT))
        poke(state, ROWS, get(state, ROWS) + 1)
        poke(state, INSIDE, (2 if is_final else 1) if get(row, b.OPEN) else 0)
        if is_final and not get(row, b.OPEN):
            poke(state, OVER, 1)
