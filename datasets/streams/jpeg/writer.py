"""From coefficients and departures to a scan's bytes. Archives rely on its exact output, so it is frozen."""

from typing import NamedTuple

from jirei.codec.entropy.binary import bit_length
from jirei.codec.kernels.jit import inline, kernel, routine
from jirei.codec.kernels.lanes import lowest_bit, set_bits, vabs, where_less
from jirei.codec.kernels.memory import Bytes, Ints, Shorts, get, load_words, poke, put_word
from jirei.datasets.streams.jpeg import scans as s
from jirei.datasets.streams.jpeg.scans import Band, ScanCoder

MOST_PER_BLOCK = 600  # bytes, were each one stuffed


class Output(NamedTuple):
    state: Ints
    data: Bytes
    held: Bytes  # the bits that refine the blocks of a run, which follow its code


@inline
def _drain(out: Output, count: int) -> None:
    """So many whole bytes. A zero is stuffed in after each 0xFF."""
    at, left = get(out.state, s.AT), get(out.state, s.COUNT)
    for _ in range(count):
        left -= 8
        byte = get(out.state, s.BITS) >> left & 255
        poke(out.data, at, byte)
        poke(out.data, at + 1, 0)
        at += 1 + (byte == 255)
    poke(out.state, s.AT, at)
    poke(out.state, s.COUNT, left)


@inline
def _put(out: Output, bits: int, count: int) -> None:
    """Up to 32."""
    poke(out.state, s.BITS, get(out.state, s.BITS) << count | bits)
    poke(out.state, s.COUNT, get(out.state, s.COUNT) + count)
    if get(out.state, s.COUNT) >= 32:
        word = get(out.state, s.BITS) >> get(out.state, s.COUNT) - 32 & 0xFFFFFFFF
        if (word & 0x7F7F7F7F) + 0x01010101 & word & 0x80808080:  # one of its bytes is 0xFF
            _drain(out, 4)
        else:
            word = (word & 0x00FF00FF) << 8 | word >> 8 & 0x00FF00FF
            put_word(out.data, get(out.state, s.AT), (word & 0xFFFF) << 16 | word >> 16)
            poke(out.state, s.AT, get(out.state, s.AT) + 4)
            poke(out.state, s.COUNT, get(out.state, s.COUNT) - 32)


@inline
def _put_code(out: Output, codes: Ints, symbol: int, value: int, size: int) -> None:
    """A symbol, and the low bits of a value."""
    code = get(codes, symbol & 255)
    _put(out, code >> 8 << size | value & (1 << size) - 1, (code & 255) + size)


@inline
def _departure(coder: ScanCoder, kind: int) -> int:
    """The value of the next one, if it is of this kind and for this block; otherwise -1."""
    state = coder.state
    at = get(state, s.DEPARTURES)
    if at == coder.departures.size or get(coder.departures, at) >> s.VALUE_BITS != get(state, s.BLOCK) << 2 | kind:
        return -1
    state[s.DEPARTURES] += 1
    return get(coder.departures, at) & 255  # type: ignore[no-any-return]


@routine
def _end_run(out: Output, codes: Ints) -> None:
    run = get(out.state, s.RUN)
    if run:
        _put_code(out, codes, bit_length(run) - 1 << 4, run, bit_length(run) - 1)
        for at in range(get(out.state, s.HELD)):
            _put(out, get(out.held, at), 1)
        out.state[s.RUN] = out.state[s.HELD] = 0


@inline
def _above(blocks: Shorts, at: int, limit: int) -> int:
    """A bit for each coefficient that is larger."""
    found = 0
    for group in range(0, 64, 16):
        found |= where_less(limit, vabs(load_words(blocks, at + group))) << group
    return found


@inline
def _before(k: int) -> int:
    return (1 << k) - 1 if k < 64 else -1


@inline
def _refine(out: Output, blocks: Shorts, at: int, which: int, shift: int) -> None:
    while which:
        _put(out, abs(get(blocks, at + lowest_bit(which))) >> shift & 1, 1)
        which &= which - 1


@routine
def _sixteen_zeros(out: Output, codes: Ints, blocks: Shorts, at: int, k: int, old: int, shift: int) -> int:
    zeros = ~old & ~_before(k)
    for _ in range(15):
        zeros &= zeros - 1
    _put_code(out, codes, s.SIXTEEN_ZEROS, 0, 0)
    _refine(out, blocks, at, old & ~_before(k) & _before(lowest_bit(zeros)), shift)
    return min(lowest_bit(zeros) + 1, 64)


@inline
def _write_ac(coder: ScanCoder, out: Output, codes: Ints, blocks: Shorts, at: int) -> None:
    plan, state = coder.plan, coder.state
    k, last, shift = max(get(plan, s.FIRST), 1), get(plan, s.LAST), get(plan, s.SHIFT)
    inside = _before(last + 1) & ~_before(k)
    old = _above(blocks, at, (2 << shift) - 1) & inside if get(plan, s.REFINING) else 0
    new = _above(blocks, at, (1 << shift) - 1) & inside & ~old
    starts_run, needless = _departure(coder, s.NEW_RUN) >= 0, _departure(coder, s.ZERO_RUNS)
    if get(state, s.RUN) and (new or starts_run or needless > 0):
        _end_run(out, codes)
    while new:
        place, new = lowest_bit(new), new & new - 1
        zeros = place - k - set_bits(old >> k & (1 << place - k) - 1)
        for _ in range(zeros >> 4):
            k = _sixteen_zeros(out, codes, blocks, at, k, old, shift)
        value = get(blocks, at + place)
        size = abs(value) >> shift
        _put_code(out, codes, zeros << 4 | bit_length(size), size ^ value >> 63, bit_length(size))
        if old:
            _refine(out, blocks, at, old & ~_before(k) & _before(place), shift)
        k = place + 1
    for _ in range(min(needless, 4)):
        k = _sixteen_zeros(out, codes, blocks, at, k, old, shift)
    if k <= last:
        old &= ~_before(k)
        while old:
            poke(out.held, get(state, s.HELD), abs(get(blocks, at + lowest_bit(old))) >> shift & 1)
            state[s.HELD], old = state[s.HELD] + 1, old & old - 1
        state[s.RUN] += 1
        if get(state, s.RUN) >= get(plan, s.LONGEST_RUN):
            _end_run(out, codes)


@inline
def _write_dc(coder: ScanCoder, out: Output, codes: Ints, component: int, value: int) -> None:
    value >>= get(coder.plan, s.SHIFT)
    if get(coder.plan, s.REFINING):
        _put(out, value & 1, 1)
    else:
        step = value - get(coder.state, s.PREDICTIONS + component)
        poke(coder.state, s.PREDICTIONS + component, value)
        _put_code(out, codes, bit_length(abs(step)), step - (step < 0), bit_length(abs(step)))


@inline
def _put_byte(out: Output, byte: int) -> None:
    poke(out.data, get(out.state, s.AT), byte)
    out.state[s.AT] += 1


@routine
def _end_interval(coder: ScanCoder, out: Output, codes: Ints, marker: int) -> None:
    state = coder.state
    _end_run(out, codes)
    fill, count = _departure(coder, s.FILL_BITS), -state[s.COUNT] % 8
    state[s.FILL] = state[s.FILL] if fill < 0 else fill
    _put(out, state[s.FILL] & (1 << count) - 1, count)
    _drain(out, state[s.COUNT] // 8)
    stray = _departure(coder, s.STRAY_BYTE)
    while stray >= 0:
        _put_byte(out, stray)
        stray = _departure(coder, s.STRAY_BYTE)
    if marker:
        _put_byte(out, 255)
        _put_byte(out, marker)
    for component in range(4):
        state[s.PREDICTIONS + component] = 0


@kernel
def write_rows(coder: ScanCoder, out: Output, tables: tuple[Ints, ...], band: Band, rows: int) -> None:
    plan, state = coder.plan, coder.state
    for y in range(rows):
        for x in range(plan[s.ACROSS]):
            for unit in range(s.UNITS, plan.size, s.UNIT):
                component, table = get(plan, unit + s.COMPONENT), get(plan, unit + s.TABLES)
                blocks, at = band[component], s.block_at(plan, unit, y, x)
                if not get(plan, s.FIRST):
                    _write_dc(coder, out, tables[table], component, get(blocks, at))
                if get(plan, s.LAST):
                    _write_ac(coder, out, tables[table + 1], blocks, at)
                state[s.BLOCK] += 1
            state[s.MCU] += 1
            marker = s.restart_marker(coder)
            if marker or s.is_over(coder):
                _end_interval(coder, out, tables[1], marker)
