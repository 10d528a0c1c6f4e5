"""From a scan's Huffman codes to coefficients, and to the departures that the writer needs."""

from jirei.codec.kernels.jit import inline, kernel, routine
from jirei.codec.kernels.memory import Bytes, Shorts, Words, get, poke
from jirei.datasets.streams.jpeg import scans as s
from jirei.datasets.streams.jpeg.scans import Band, ScanCoder

SOUND, BAD_CODE, ENDS_EARLY, NO_RESTART = range(4)


@routine
def _refill(coder: ScanCoder, data: Bytes) -> None:
    """From a marker on, the bits are zeros, and are counted as missing."""
    state = coder.state
    at, bits, count = get(state, s.AT), get(state, s.BITS), get(state, s.COUNT)
    while count <= 48:
        byte = get(data, at) if at + 1 < data.size else 255
        if byte == 255 and (at + 1 >= data.size or get(data, at + 1)):
            byte, state[s.MISSING] = 0, state[s.MISSING] + 8
        else:
            at += 1 + (byte == 255)
        bits, count = bits << 8 | byte, count + 8
    state[s.AT], state[s.BITS], state[s.COUNT] = at, bits, count


@inline
def _bits(coder: ScanCoder, data: Bytes, count: int) -> int:
    if get(coder.state, s.COUNT) < count:
        _refill(coder, data)
    poke(coder.state, s.COUNT, get(coder.state, s.COUNT) - count)
    return get(coder.state, s.BITS) >> get(coder.state, s.COUNT) & (1 << count) - 1  # type: ignore[no-any-return]


@inline
def _symbol(coder: ScanCoder, data: Bytes, table: Words) -> int:
    """-1 if no code fits."""
    entry = get(table, _bits(coder, data, 16))
    poke(coder.state, s.COUNT, get(coder.state, s.COUNT) + 16 - (entry >> 8))
    return entry & 255 if entry else -1


@inline
def _signed(coder: ScanCoder, data: Bytes, size: int) -> int:
    value = _bits(coder, data, size)
    return value if 2 * value >> size else value + 1 - (1 << size)


@routine
def _note(coder: ScanCoder, kind: int, value: int) -> None:
    """Those that find no room are only counted."""
    count = get(coder.state, s.DEPARTURES)
    if count < coder.departures.size:
        poke(coder.departures, count, (get(coder.state, s.BLOCK) << 2 | kind) << s.VALUE_BITS | value)
    poke(coder.state, s.DEPARTURES, count + 1)


@routine
def _refine(coder: ScanCoder, data: Bytes, blocks: Shorts, at: int, k: int, zeros: int) -> int:
    """Pass so many zeros, and add a bit to each other coefficient on the way. Returns the place of the next zero."""
    last, bit = get(coder.plan, s.LAST), 1 << get(coder.plan, s.SHIFT)
    while k <= last and (zeros or get(blocks, at + k)):
        value = get(blocks, at + k)
        if value:
            poke(blocks, at + k, value + _bits(coder, data, 1) * (bit if value > 0 else -bit))
        else:
            zeros -= 1
        k += 1
    return k


@inline
def _read_ac(coder: ScanCoder, data: Bytes, table: Words, blocks: Shorts, at: int) -> bool:
    plan, state = coder.plan, coder.state
    first, last, is_refining = max(get(plan, s.FIRST), 1), get(plan, s.LAST), get(plan, s.REFINING)
    k, needless = first, 0
    while k <= last and not get(state, s.RUN):
        symbol = _symbol(coder, data, table)
        zeros, size = symbol >> 4, symbol & 15
        if symbol < 0:
            return False
        if size or zeros == 15:
            value = _signed(coder, data, size)
            k = _refine(coder, data, blocks, at, k, zeros) if is_refining else k + zeros
            if size:
                if k > last:
                    return False
                poke(blocks, at + k, value << get(plan, s.SHIFT))
            k, needless, state[s.LAST_RUN] = k + 1, 0 if size else needless + 1, 0
        elif get(plan, s.PROGRESSIVE):
            if get(state, s.LAST_RUN):
                _note(coder, s.NEW_RUN, get(state, s.LAST_RUN))
            state[s.RUN] = state[s.LAST_RUN] = (1 << zeros) + _bits(coder, data, zeros)
            plan[s.LONGEST_RUN] = max(plan[s.LONGEST_RUN], state[s.RUN])
        else:
            break
    if needless:
        _note(coder, s.ZERO_RUNS, needless)
    if get(state, s.RUN):
        state[s.RUN] -= 1
        if is_refining:
            _refine(coder, data, blocks, at, k, 64)
    return True


@inline
def _read_dc(coder: ScanCoder, data: Bytes, table: Words, component: int, blocks: Shorts, at: int) -> bool:
    shift, state = get(coder.plan, s.SHIFT), coder.state
    if get(coder.plan, s.REFINING):
        poke(blocks, at, get(blocks, at) | _bits(coder, data, 1) << shift)
        return True
    size = _symbol(coder, data, table)
    if not 0 <= size <= 16:
        return False
    state[s.PREDICTIONS + component] += _signed(coder, data, size)
    poke(blocks, at, state[s.PREDICTIONS + component] << shift)
    return True


@routine
def _end_interval(coder: ScanCoder, data: Bytes, marker: int) -> bool:
    """Give back what was read ahead, and pass the restart marker, if one is due."""
    state = coder.state
    spare, count = divmod(state[s.COUNT] - state[s.MISSING], 8)
    fill, mask = _bits(coder, data, count), (1 << count) - 1
    if fill != state[s.FILL] & mask:
        state[s.FILL] = 255 if fill == mask else fill
        _note(coder, s.FILL_BITS, state[s.FILL])
    at = state[s.AT]
    for _ in range(spare):
        at -= 2 if get(data, at - 1) == 0 and get(data, at - 2) == 255 else 1
    while marker and at + 1 < data.size and not (get(data, at) == 255 and 0 < get(data, at + 1) < 255):
        _note(coder, s.STRAY_BYTE, get(data, at))
        at += 1
    state[s.AT] = at + 2 if marker else at
    state[s.COUNT] = state[s.MISSING] = state[s.RUN] = state[s.LAST_RUN] = 0
    for component in range(4):
        state[s.PREDICTIONS + component] = 0
    return not marker or (at + 1 < data.size and get(data, at + 1) == marker)


@kernel
def parse_rows(coder: ScanCoder, data: Bytes, tables: tuple[Words, ...], band: Band, rows: int) -> int:
    plan, state = coder.plan, coder.state
    for y in range(rows):
        for x in range(plan[s.ACROSS]):
            for unit in range(s.UNITS, plan.size, s.UNIT):
                component, table = get(plan, unit + s.COMPONENT), get(plan, unit + s.TABLES)
                blocks, at = band[component], s.block_at(plan, unit, y, x)
                is_valid = get(plan, s.FIRST) > 0 or _read_dc(coder, data, tables[table], component, blocks, at)
                is_valid = is_valid and _read_ac(coder, data, tables[table + 1], blocks, at)
                if get(state, s.MISSING) > get(state, s.COUNT):
                    return ENDS_EARLY
                if not is_valid:
                    return BAD_CODE
                state[s.BLOCK] += 1
            state[s.MCU] += 1
            marker = s.restart_marker(coder)
            if (marker or s.is_over(coder)) and not _end_interval(coder, data, marker):
                return NO_RESTART
    return SOUND
