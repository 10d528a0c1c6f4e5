"""Deflate's symbols (RFC 1951), and how a parsed stream is held: a row of a table for each block, and its tokens.

A token is 0 for a literal, or a match's length above its distance. A block that passes the limits below takes several
rows, so that a stream of any shape needs little memory.
"""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from jirei.codec.entropy.binary import bit_length
from jirei.codec.kernels.jit import inline, routine
from jirei.codec.kernels.memory import get, poke

Words: TypeAlias = NDArray[np.int32]

MOST_TOKENS = 2**17
MOST_BYTES = 2**23 + 2**17  # a row takes no more tokens once it has this many: zlib's longest block fits
MOST_CODED = 6 * MOST_TOKENS + 1024  # bytes of the stream that a row can stand for
SPARE_ROWS = 2**12  # that a stream may have beyond one for each plain byte
WINDOW, LONGEST, END_OF_BLOCK = 2**15, 258, 256

STORED, FIXED, DYNAMIC, CONTINUED = range(4)
KIND, FINAL, OPEN = range(3)  # OPEN: the block goes on in the next row
COUNT, SIZE = 3, 4  # of its tokens, and of their plain bytes
REACH = 5  # how far back from its second byte its matches go
FILLER = 6  # the bits before a stored block's length
LONG_258 = 7  # whether it spells that length as 227 + 31
LITERALS, DISTANCES, HEADER_CODES, RUN_COUNT = range(8, 12)  # the counts in a dynamic block's header
HEADER_LENGTHS = 12  # of the code in which the code lengths are sent
LENGTHS = 32  # of the literals' and lengths' codes, and from DISTANCE on of the distances'
DISTANCE, SYMBOLS = 288, 320
RUNS = LENGTHS + SYMBOLS  # the header's symbols, each below its extra bits
ROW = RUNS + SYMBOLS

HEADER_ORDER = np.array([16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15])
RUN_BITS = np.array([0] * 16 + [2, 3, 7])
RUN_BASE = np.array([1] * 16 + [3, 3, 11])
FIXED_LENGTHS = np.array([8] * 144 + [9] * 112 + [7] * 24 + [8] * 8 + [5] * 32)
LENGTH_BITS = np.array([0] * 4 + [bits for bits in range(6) for _ in range(4)] + [0])
LENGTH_BASE = np.array([*(3 + np.cumsum([0, *2 ** LENGTH_BITS[:27]])), LONGEST])
LENGTH_SYMBOL = np.searchsorted(LENGTH_BASE, np.arange(LONGEST + 1), "right") - 1
DISTANCE_BITS = np.array([0] * 2 + [bits for bits in range(14) for _ in range(2)])
DISTANCE_BASE = 1 + np.cumsum([0, *2 ** DISTANCE_BITS[:29]])


@inline
def distance_symbol(distance: int) -> int:
    shift = max(bit_length(distance - 1) - 2, 0)
    return 2 * shift + (distance - 1 >> shift)


@inline
def length_slot(row: Words, number: int) -> int:
    """Where the code length lies that a header sends as this number."""
    literals = get(row, LITERALS)
    return LENGTHS + (number if number < literals else DISTANCE + number - literals)


@routine
def assign_codes(row: Words, at: int, count: int, codes: Words, to: int) -> int:
    """Each symbol's code, first bit lowest, above its length. Returns the longest length; -1 if too many are short."""
    longest = code = 0
    for symbol in range(count):
        poke(codes, to + symbol, 0)
        longest = max(longest, get(row, at + symbol))
    for length in range(1, longest + 1):
        code <<= 1
        for symbol in range(count):
            if get(row, at + symbol) == length:
                mirrored = (code & 0x5555) << 1 | code >> 1 & 0x5555
                mirrored = (mirrored & 0x3333) << 2 | mirrored >> 2 & 0x3333
                mirrored = (mirrored & 0x0F0F) << 4 | mirrored >> 4 & 0x0F0F
                mirrored = (mirrored & 0xFF) << 8 | mirrored >> 8
                poke(codes, to + symbol, mirrored >> 16 - length << 4 | length)
                code += 1
    return longest if code <= 1 << longest else -1
