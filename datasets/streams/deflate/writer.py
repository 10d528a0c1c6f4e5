"""A row of the table and its tokens to Deflate's bits."""

from jirei.codec.entropy.bit_io import write_low
from jirei.codec.kernels.jit import inline, routine
from jirei.codec.kernels.memory import Bytes, get, get_word, poke, put_word
from jirei.datasets.streams.deflate import blocks as b
from jirei.datasets.streams.deflate.blocks import Words, assign_codes, distance_symbol


@inline
def _spelled(codes: Words, symbol: int, extra: int, extra_bits: int) -> tuple[int, int]:
    code = get(codes, symbol)
    return extra << (code & 15) | code >> 4, (code & 15) + extra_bits


@routine
def _write_header(row: Words, codes: Words, out: Bytes, bit: int) -> int:
    counts = get(row, b.LITERALS) - 257 | get(row, b.DISTANCES) - 1 << 5 | get(row, b.HEADER_CODES) - 4 << 10
    bit = write_low(out, bit, counts, 14)
    for number in range(get(row, b.HEADER_CODES)):
        bit = write_low(out, bit, get(row, b.HEADER_LENGTHS + get(b.HEADER_ORDER, number)), 3)
    assign_codes(row, b.HEADER_LENGTHS, 19, codes, 0)
    for number in range(get(row, b.RUN_COUNT)):
        run = get(row, b.RUNS + number)
        value, count = _spelled(codes, run & 31, run >> 5, get(b.RUN_BITS, run & 31))
        bit = write_low(out, bit, value, count)
    return bit


@routine
def write_row(row: Words, tokens: Words, plain: Bytes, at: int, codes: Words, out: Bytes, bit: int) -> int:
    """`codes` keeps those of an open block for its next row. Returns the position after the row."""
    kind, size = get(row, b.KIND), get(row, b.SIZE)
    if kind != b.CONTINUED:
        bit = write_low(out, bit, kind << 1 | get(row, b.FINAL), 3)
    if kind == b.STORED:
        bit = write_low(out, bit, get(row, b.FILLER) & (1 << (-bit & 7)) - 1, -bit & 7)
        bit = write_low(out, bit, (size ^ 0xFFFF) << 16 | size, 32)
        for i in range(0, size, 8):
            put_word(out, (bit >> 3) + i, get_word(plain, at + i))
        return bit + 8 * size  # type: ignore[no-any-return]
    if kind == b.DYNAMIC:
        bit = _write_header(row, codes, out, bit)
    for symbol in range(b.SYMBOLS if kind == b.FIXED else 0):
        poke(row, b.LENGTHS + symbol, get(b.FIXED_LENGTHS, symbol))
    if kind != b.CONTINUED:
        assign_codes(row, b.LENGTHS, b.DISTANCE, codes, 0)
        assign_codes(row, b.LENGTHS + b.DISTANCE, 32, codes, b.DISTANCE)
    last_symbol = 28 - get(row, b.LONG_258)
    for number in range(tokens.size):
        length, distance = get(tokens, number) >> 16, get(tokens, number) & 0xFFFF
        if length:
            symbol = min(get(b.LENGTH_SYMBOL, length), last_symbol)
            value, count = _spelled(
                codes, 257 + symbol, length - get(b.LENGTH_BASE, symbol), get(b.LENGTH_BITS, symbol)
            )
            symbol = distance_symbol(distance)
            extra = distance - get(b.DISTANCE_BASE, symbol)
            more, more_count = _spelled(codes, b.DISTANCE + symbol, extra, get(b.DISTANCE_BITS, symbol))
            value, count = more << count | value, count + more_count
        else:
            value, count = _spelled(codes, get(plain, at), 0, 0)
        bit, at = write_low(out, bit, value, count), at + max(length, 1)
    value, count = _spelled(codes, b.END_OF_BLOCK, 0, 0)
    return bit if get(row, b.OPEN) else write_low(out, bit, value, count)
