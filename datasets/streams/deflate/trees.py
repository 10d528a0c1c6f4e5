"""The model of a dynamic block's header: the Huffman codes that zlib would make, spelled as zlib would."""

from jirei.codec.entropy.binary import NUMBER, BinaryCoder, code_difference, code_flag, code_number, code_raw
from jirei.codec.kernels.jit import routine
from jirei.codec.kernels.memory import Bytes, Ints, get, poke
from jirei.datasets.streams.deflate import blocks as b
from jirei.datasets.streams.deflate.blocks import Words, distance_symbol, length_slot
from jirei.datasets.streams.deflate.tokens import CONTEXTS as _FIRST

# The parts of the scratch array. A tree's nodes are its symbols and then its inner nodes.
_NODES = 2 * b.DISTANCE + 2
_COUNTS, _EXPECTED, _KEYS, _PARENTS, _DEPTHS, _HEAP, _ORDER, _PER_LENGTH = range(0, 8 * _NODES, _NODES)
SCRATCH = 8 * _NODES

_DIFFERENCE = NUMBER + 2
_ANY, _RUN = _FIRST, _FIRST + 2
_RUN_SYMBOL = _RUN + 8
_SIZES = _RUN_SYMBOL + 4 * NUMBER
_LENGTH = _SIZES + 3 * _DIFFERENCE
CONTEXTS = _LENGTH + 12 * _DIFFERENCE


@routine
def _sift(scratch: Ints, size: int, at: int) -> None:
    """Down a heap that starts at 1. Ties go as they do in zlib."""
    node = get(scratch, _HEAP + at)
    while 2 * at <= size:
        child = 2 * at
        key = get(scratch, _KEYS + get(scratch, _HEAP + child))
        if child < size and get(scratch, _KEYS + get(scratch, _HEAP + child + 1)) <= key:
            child += 1
        if get(scratch, _KEYS + node) <= get(scratch, _KEYS + get(scratch, _HEAP + child)):
            break
        poke(scratch, _HEAP + at, get(scratch, _HEAP + child))
        at = child
    poke(scratch, _HEAP + at, node)


@routine
def _join_nodes(scratch: Ints, first: int, symbols: int) -> int:
    """Huffman's tree of at least two leaves. Lists its nodes as they were joined, and says how many there are."""
    size, last = 0, -1
    for symbol in range(symbols):
        poke(scratch, _KEYS + symbol, get(scratch, _COUNTS + first + symbol) << 8)  # the count, above the height
        if get(scratch, _KEYS + symbol):
            size, last = size + 1, symbol
            poke(scratch, _HEAP + size, symbol)
    while size < 2:
        symbol = last + 1 if last < 2 else 0
        size, last = size + 1, max(last, symbol)
        poke(scratch, _HEAP + size, symbol)
        poke(scratch, _KEYS + symbol, 1 << 8)
    for at in range(size // 2, 0, -1):
        _sift(scratch, size, at)
    joined = 0
    for parent in range(symbols, symbols + size - 1):
        one = get(scratch, _HEAP + 1)
        poke(scratch, _HEAP + 1, get(scratch, _HEAP + size))
        size -= 1
        _sift(scratch, size, 1)
        other = get(scratch, _HEAP + 1)
        for node in (one, other):
            poke(scratch, _ORDER + joined, node)
            poke(scratch, _PARENTS + node, parent)
            joined += 1
        left, right = get(scratch, _KEYS + one), get(scratch, _KEYS + other)
        poke(scratch, _KEYS + parent, (left >> 8) + (right >> 8) << 8 | max(left & 255, right & 255) + 1)
        poke(scratch, _DEPTHS + parent, 0)
        poke(scratch, _HEAP + 1, parent)
        _sift(scratch, size, 1)
    return joined


@routine
def _expect_lengths(scratch: Ints, first: int, symbols: int, longest: int) -> None:
    """From the counts of some symbols to their code lengths. Where the tree is too deep, the rarest are lifted."""
    joined, excess = _join_nodes(scratch, first, symbols), 0
    for length in range(longest + 1):
        poke(scratch, _PER_LENGTH + length, 0)
    for symbol in range(symbols):
        poke(scratch, _EXPECTED + first + symbol, 0)
    for at in range(joined - 1, -1, -1):
        node = get(scratch, _ORDER + at)
        depth = get(scratch, _DEPTHS + get(scratch, _PARENTS + node)) + 1
        excess, depth = excess + (1 if depth > longest else 0), min(depth, longest)
        poke(scratch, _DEPTHS + node, depth)
        if node < symbols:
            poke(scratch, _EXPECTED + first + node, depth)
            poke(scratch, _PER_LENGTH + depth, get(scratch, _PER_LENGTH + depth) + 1)
    for _ in range(0, excess, 2):
        length = longest - 1
        while length > 1 and not get(scratch, _PER_LENGTH + length):
            length -= 1
        for where, change in ((length, -1), (length + 1, 2), (longest, -1)):
            poke(scratch, _PER_LENGTH + where, get(scratch, _PER_LENGTH + where) + change)
    length = longest
    for at in range(joined if excess else 0):
        node = get(scratch, _ORDER + at)
        if node < symbols:
            while length > 1 and get(scratch, _PER_LENGTH + length) <= 0:
                length -= 1
            poke(scratch, _EXPECTED + first + node, length)
            poke(scratch, _PER_LENGTH + length, get(scratch, _PER_LENGTH + length) - 1)


@routine
def _code_lengths(coder: BinaryCoder, row: Words, at: int, symbols: int, scratch: Ints, longest: int) -> None:
    is_header, differs = 1 if at == b.HEADER_LENGTHS else 0, 0
    for symbol in range(symbols):
        differs |= get(row, at + symbol) ^ get(scratch, _EXPECTED + symbol)
    differs = code_flag(coder, _ANY + is_header, differs != 0)
    owed = 0  # of Kraft's sum, against the expected lengths: a departure is made up for by another
    for symbol in range(symbols):
        length = expected = get(scratch, _EXPECTED + symbol)
        if differs:
            count = get(scratch, _COUNTS + symbol)
            kind = 0 if not count else 1 if is_header else 2 if count < 8 else 3
            context = _LENGTH + (3 * kind + (0 if not owed else 1 if owed > 0 else 2)) * _DIFFERENCE
            length = min(max(code_difference(coder, context, get(row, at + symbol), expected), 0), longest)
            owed += (2**15 >> length if length else 0) - (2**15 >> expected if expected else 0)
        poke(row, at + symbol, length)


@routine
def _code_runs(coder: BinaryCoder, row: Words, scratch: Ints) -> None:
    """The symbols that spell the code lengths, which are also counted."""
    literals, total = get(row, b.LITERALS), get(row, b.LITERALS) + get(row, b.DISTANCES)
    done = runs = 0
    for symbol in range(19):
        poke(scratch, _COUNTS + symbol, 0)
    while done < total:
        length, same = get(row, length_slot(row, done)), 1
        while done + same < (literals if done < literals else total) and same < 138:
            if get(row, length_slot(row, done + same)) != length:
                break
            same += 1
        symbol = length
        if same >= 3 and not length:
            symbol = 18 if same >= 11 else 17
        elif same >= 3 and done and done != literals and get(row, length_slot(row, done - 1)) == length:
            symbol, same = 16, min(same, 6)
        run = (same - get(b.RUN_BASE, symbol) << 5 | symbol) if symbol >= 16 else symbol
        kind, actual = max(symbol - 15, 0), get(row, b.RUNS + runs)
        if code_flag(coder, _RUN + kind + (4 if done < literals <= done + same else 0), actual != run):
            which = min(code_number(coder, _RUN_SYMBOL + kind * NUMBER, max((actual & 31) - 15, 0)), 3)
            symbol = 15 + which if which else length
            run = code_raw(coder, get(b.RUN_BITS, symbol), actual >> 5) << 5 | symbol
        poke(row, b.RUNS + runs, run)
        poke(scratch, _COUNTS + symbol, get(scratch, _COUNTS + symbol) + 1)
        done, runs = done + get(b.RUN_BASE, symbol) + (run >> 5), runs + 1
    poke(row, b.RUN_COUNT, runs)


@routine
def _code_size(coder: BinaryCoder, row: Words, field: int, expected: int, least: int, most: int) -> None:
    size = code_difference(coder, _SIZES + (field - b.LITERALS) * _DIFFERENCE, get(row, field), max(expected, least))
    poke(row, field, min(max(size, least), most))


@routine
def code_header(coder: BinaryCoder, row: Words, tokens: Words, plain: Bytes, at: int, scratch: Ints) -> None:
    """Code the row's header, or decode into it, given its tokens, whose bytes start at `at`."""
    for symbol in range(b.SYMBOLS):
        poke(scratch, _COUNTS + symbol, 1 if symbol == b.END_OF_BLOCK else 0)
    for number in range(tokens.size):
        token = get(tokens, number)
        symbol = get(plain, at)
        if token:
            symbol = _COUNTS + b.DISTANCE + distance_symbol(token & 0xFFFF)
            poke(scratch, symbol, get(scratch, symbol) + 1)
            symbol = 257 + get(b.LENGTH_SYMBOL, token >> 16)
        poke(scratch, _COUNTS + symbol, get(scratch, _COUNTS + symbol) + 1)
        at += max(token >> 16, 1)
    _expect_lengths(scratch, 0, b.DISTANCE, 15)
    _expect_lengths(scratch, b.DISTANCE, 32, 15)
    _code_lengths(coder, row, b.LENGTHS, b.SYMBOLS, scratch, 15)
    literals = distances = codes = 0
    for symbol in range(b.SYMBOLS):
        if get(row, b.LENGTHS + symbol):
            literals, distances = literals if symbol >= b.DISTANCE else symbol + 1, symbol + 1 - b.DISTANCE
    _code_size(coder, row, b.LITERALS, literals, 257, b.DISTANCE)
    _code_size(coder, row, b.DISTANCES, distances, 1, 32)
    _code_runs(coder, row, scratch)
    _expect_lengths(scratch, 0, 19, 7)
    _code_lengths(coder, row, b.HEADER_LENGTHS, 19, scratch, 7)
    for number in range(19):
        codes = number + 1 if get(row, b.HEADER_LENGTHS + get(b.HEADER_ORDER, number)) else codes
    _code_size(coder, row, b.HEADER_CODES, codes, 4, 19)
