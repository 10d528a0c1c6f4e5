"""The model of a whole stream: each block's kind and end, then its tokens and its header."""

from typing import NamedTuple

from jirei.codec.entropy import binary
from jirei.codec.entropy.binary import NUMBER, BinaryCoder, code_flag, code_number
from jirei.codec.entropy.bit_io import write_low
from jirei.codec.kernels.jit import kernel, routine
from jirei.codec.kernels.memory import Bytes, Ints, get, poke
from jirei.datasets.streams.deflate import blocks as b
from jirei.datasets.streams.deflate import trees
from jirei.datasets.streams.deflate.blocks import Words
from jirei.datasets.streams.deflate.matchers import Matcher
from jirei.datasets.streams.deflate.tokens import AT, BROKEN, FLOOR, HELD_AT, Window, code_tokens, insert
from jirei.datasets.streams.deflate.writer import write_row

LOOKAHEAD = 2 * b.LONGEST + 32  # plain bytes past a row that the model may look at
ROWS, TOKENS, BIT, OVER = range(4)  # how many of the first two are coded; bits that are written; whether all is done
LAST_KIND, LAST_COUNT, LAST_SIZE, LAST_ENDING, AFTER_FLUSH, IS_OPEN, WAS_FINAL, ALLOWANCE = range(4, 12)
STATE = 12

# How a row's end is told. A matcher sees nothing past an end that is told in bytes, which a flush makes.
TO_THE_END, SAME_COUNT, SAME_SIZE, BY_COUNT, BY_SIZE, EMPTY = range(6)
_STOP, _FINAL, _OPEN, _ODD, _FRESH, _STALE = range(trees.CONTEXTS, trees.CONTEXTS + 12, 2)
_KIND = _STALE + 2
_ENDING = _KIND + 4 * NUMBER
_COUNT, _SIZE, _FILLER = range(_ENDING + 12 * NUMBER, _ENDING + 15 * NUMBER, NUMBER)
CONTEXTS = _FILLER + NUMBER


class Work(NamedTuple):
    state: Ints
    rows: Words  # a decoder uses only the first, and the start of the tokens
    tokens: Words
    scratch: Ints
    codes: Words
    out: Bytes


@routine
def _choose_ending(state: Ints, row: Words, left: int, is_flushed: int) -> int:
    size, count = get(row, b.SIZE), get(row, b.COUNT)
    if size == left or not size:
        return TO_THE_END if size == left else EMPTY
    if get(row, b.KIND) == b.STORED or is_flushed:
        return SAME_SIZE if size == get(state, LAST_SIZE) else BY_SIZE
    return SAME_COUNT if count == get(state, LAST_COUNT) else BY_COUNT


@routine
def _code_floor(coder: BinaryCoder, window: Window, state: Ints, row: Words) -> None:
    """A full flush makes an encoder forget all before it."""
    at, floor = get(window.state, AT), get(window.state, FLOOR)
    if get(state, AFTER_FLUSH) and code_flag(coder, _FRESH, not get(row, b.REACH)):
        poke(window.state, FLOOR, at + 1)
    elif floor > max(at - b.WINDOW, 1) and code_flag(coder, _STALE, at + 1 - get(row, b.REACH) < floor):
        poke(window.state, FLOOR, 0)


@routine
def _code_row(
    coder: BinaryCoder, window: Window, matcher: Matcher, work: Work, end: int, is_flushed: int, patience: int
) -> int:
    """Says whether all went well."""
    state, is_decoding, at = work.state, get(coder.cells, binary.DECODING), get(window.state, AT)
    row, tokens = work.rows[get(state, ROWS) * b.ROW :], work.tokens[get(state, TOKENS) :]
    kind = b.CONTINUED
    if not get(state, IS_OPEN):
        context = _KIND + (3 if get(state, AFTER_FLUSH) else get(state, LAST_KIND)) * NUMBER
        kind = b.DYNAMIC - min(code_number(coder, context, b.DYNAMIC - get(row, b.KIND)), b.DYNAMIC)
        poke(state, LAST_KIND, kind)
    context = _ENDING + (2 * get(state, LAST_ENDING) + (1 if kind == b.STORED else 0)) * NUMBER
    ending = min(code_number(coder, context, _choose_ending(state, row, end - at, is_flushed)), EMPTY)
    if ending == BY_COUNT:
        poke(state, LAST_COUNT, code_number(coder, _COUNT, get(row, b.COUNT)))
    elif ending == BY_SIZE:
        poke(state, LAST_SIZE, code_number(coder, _SIZE, get(row, b.SIZE)))
    count, horizon = b.MOST_TOKENS, end
    if ending == SAME_COUNT or ending == BY_COUNT:  # noqa: SIM109
        count = min(get(state, LAST_COUNT), count)
    elif ending != TO_THE_END:
        horizon = min(at + (0 if ending == EMPTY else get(state, LAST_SIZE)), end)
    stop = min(horizon, at + b.MOST_BYTES)
    if kind == b.STORED:
        count, stop = 0, min(stop, at + 0xFFFF)
        if code_flag(coder, _ODD, get(row, b.FILLER) != 0):
            poke(row, b.FILLER, code_number(coder, _FILLER, get(row, b.FILLER)))
        insert(window, matcher, stop)
        poke(window.state, AT, stop)
    else:
        if stop > at:
            _code_floor(coder, window, state, row)
        if horizon < end:
            poke(window.state, HELD_AT, -1)
        count = code_tokens(coder, window, matcher, tokens[:count], stop, horizon, patience)
        if get(window.state, BROKEN):
            return 0
        poke(row, b.OPEN, code_flag(coder, _OPEN + (1 if count == b.MOST_TOKENS else 0), get(row, b.OPEN)))
        poke(row, b.LONG_258, code_flag(coder, _ODD + 1, get(row, b.LONG_258)))
    size = get(window.state, AT) - at
    if kind != b.CONTINUED:
        is_last = 1 if at + size == end else 0
        poke(row, b.FINAL, is_last ^ code_flag(coder, _FINAL + is_last, get(row, b.FINAL) != is_last))
        poke(state, WAS_FINAL, get(row, b.FINAL))
    if kind == b.DYNAMIC:
        trees.code_header(coder, row, tokens[:count], window.plain, at, work.scratch)
    for field, value in ((LAST_ENDING, ending), (IS_OPEN, get(row, b.OPEN)), (AFTER_FLUSH, 0 if size else 1)):
        poke(state, field, value)
    poke(state, ALLOWANCE, get(state, ALLOWANCE) + size - 1)
    if is_decoding:
        poke(row, b.KIND, kind)
        poke(row, b.SIZE, size)
        poke(state, BIT, write_row(row, tokens[:count], window.plain, at, work.codes, work.out, get(state, BIT)))
    else:
        poke(state, ROWS, get(state, ROWS) + 1)
        poke(state, TOKENS, get(state, TOKENS) + count)
    return get(state, ALLOWANCE) >= 0  # type: ignore[no-any-return]


@kernel
def code_rows(
    coder: BinaryCoder,
    window: Window,
    matcher: Matcher,
    work: Work,
    end: int,
    is_all: bool,
    rows: int,
    last_bits: int,
    patience: int,
) -> bool:
    """Go on for as long as the plain bytes up to `end` suffice, and say whether all went well.

    An encoder has so many `rows`, and if that `is_all`, the `last_bits` that fill their last byte. A decoder writes the
    stream, and stops when `work.out` is nearly full.
    """
    state, is_decoding = work.state, get(coder.cells, binary.DECODING)
    while not get(state, OVER):
        at, row, is_flushed = get(window.state, AT), get(state, ROWS) * b.ROW, False
        if is_decoding:
            is_ready = is_all or at + b.MOST_BYTES + LOOKAHEAD <= end
            if not is_ready or (get(state, BIT) >> 3) + b.MOST_CODED > work.out.size:
                break
            for field in range(b.ROW):
                poke(work.rows, field, 0)
        else:
            has_next = get(state, ROWS) + 1 < rows
            if not (is_all or (has_next and at + get(work.rows, row + b.SIZE) + LOOKAHEAD <= end)):
                break
            is_flushed = has_next and not get(work.rows, row + b.ROW + b.SIZE)
        is_over = 1 if get(state, WAS_FINAL) and not get(state, IS_OPEN) else 0
        if is_over or code_flag(coder, _STOP, get(state, ROWS) == rows):
            last_bits = code_number(coder, _FILLER, last_bits) if code_flag(coder, _STOP + 1, last_bits != 0) else 0
            if is_decoding:
                count = -get(state, BIT) & 7
                poke(state, BIT, write_low(work.out, get(state, BIT), last_bits & (1 << count) - 1, count))
            poke(state, OVER, 1)
        elif not _code_row(coder, window, matcher, work, end, is_flushed, patience):
            return False
    return True
