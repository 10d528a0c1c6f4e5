"""The model of an encoder's matches: hash chains and lazy matching, with a note wherever the stream departs from it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jirei.codec.entropy import binary
from jirei.codec.entropy.binary import NUMBER, BinaryCoder, bit_length, code_bit, code_flag, code_number, code_raw
from jirei.codec.kernels.jit import inline, routine
from jirei.codec.kernels.lanes import lowest_bit
from jirei.codec.kernels.memory import Bytes, Ints, get, get_word, poke
from jirei.datasets.streams.deflate.blocks import LONGEST, MOST_TOKENS, WINDOW, Words
from jirei.datasets.streams.deflate.matchers import NO_HASH, ROLLING, Matcher

AT, INSERTED, HELD_AT = range(3)  # the next token's place; the next to be hashed; that of the match in HELD
FLOOR = 3  # no match starts before this place
HELD, CALM, DEPARTURES, BROKEN = range(4, 8)  # CALM counts the tokens since the last departure
RECENT, STATE = 8, 72  # the distances that were used last, the latest first
PLACES = slice(FLOOR + 1)
TRIPLES = 2**17  # where their table starts among the heads
NONE = 2**16 - 1  # as a link
QUIET = 600  # tokens without a departure, after which only the next departure is told
MOST_STEPS = 2048  # along a chain, to name a match by its rank

_QUIET, _DEPARTS, _KIND, _SAME, _FULL, _SHORTER, _LISTED, _RECENT = 0, 1, 400, 430, 440, 460, 470, 480
_LENGTH = 640
_RANK = _LENGTH + 18 * NUMBER
_STRETCH = _RANK + 8 * NUMBER
CONTEXTS = _STRETCH + NUMBER


class Window(NamedTuple):
    state: Ints
    plain: Bytes
    heads: Words  # the last place with each hash
    links: NDArray[np.uint16]  # for each place, how far back the last with its hash lies; then the same for triples


@routine
def insert(window: Window, matcher: Matcher, stop: int) -> None:
    """Hash the places that are due, up to `stop`."""
    state = window.state
    poke(state, INSERTED, _insert(window, matcher, get(state, INSERTED), stop))


@inline
def _insert(window: Window, matcher: Matcher, start: int, stop: int) -> int:
    _, plain, heads, links = window
    bits, shift = matcher.hash_bits, (matcher.hash_bits + 2) // 3
    for at in range(start, stop if matcher.hashing != NO_HASH else start):
        word = get_word(plain, at)
        if matcher.hashing == ROLLING:
            key = (((word & 255) << shift ^ word >> 8 & 255) << shift ^ word >> 16 & 255) & (1 << bits) - 1
        else:
            key = ((word & 0xFFFFFFFF) * matcher.multiplier & 0xFFFFFFFF) >> 32 - bits
            if matcher.triples:
                triple = TRIPLES + (((word & 0xFFFFFF) * matcher.multiplier & 0xFFFFFFFF) >> 17)
                poke(links, WINDOW + (at & WINDOW - 1), min(at - get(heads, triple), NONE))
                poke(heads, triple, at)
        poke(links, at & WINDOW - 1, min(at - get(heads, key), NONE))
        poke(heads, key, at)
    return max(start, stop)


@inline
def _common(plain: Bytes, at: int, distance: int, most: int) -> int:
    length = 0
    while length < most:
        unlike = get_word(plain, at + length) ^ get_word(plain, at + length - distance)
        if unlike:
            return min(length + (lowest_bit(unlike) >> 3), most)
        length += 8
    return most


@inline
def _search(window: Window, matcher: Matcher, at: int, best: int, chain: int, room: int, floor: int) -> int:
    """The nearest of the longest matches, as a token; 0 if none is longer than `best`."""
    _, plain, _, links = window
    token, reach, distance = 0, min(matcher.farthest, at - floor), get(links, at & WINDOW - 1)
    if best >= room:
        return 0
    if matcher.triples and best < 3:
        near = get(links, WINDOW + (at & WINDOW - 1))
        if near <= reach and _common(plain, at, near, 3) == 3:
            token, best = 3 << 16 | near, 3
    if distance <= reach and best < room:
        reach, nice = min(reach, matcher.farthest - matcher.first), min(matcher.nice, room)
        offset, mask = max(best - 3, 0), 0xFFFFFF if best < 3 else 0xFFFFFFFF
        wanted = get_word(plain, at + offset)
        while True:
            if not (get_word(plain, at - distance + offset) ^ wanted) & mask:
                length = _common(plain, at, distance, room)
                if length > best:
                    token, best, offset, mask = length << 16 | distance, length, length - 3, 0xFFFFFFFF
                    if length >= nice:
                        break
                    wanted = get_word(plain, at + offset)
            distance += get(links, at - distance & WINDOW - 1)
            chain -= 1
            if distance > reach or chain <= 0:
                break
    return 0 if token >> 16 == 3 and token & 0xFFFF > matcher.too_far else token


@inline
def _bucket(length: int) -> int:
    """0 for no match, and then from 1 to 7."""
    return max(length - 2, 0) if length < 6 else 7 if length == LONGEST else min(bit_length(length) + 1, 6)


@routine
def _code_distance(coder: BinaryCoder, window: Window, at: int, length: int, distance: int, context: int) -> int:
    """By its rank among the places in the chain that match for this length, if it is one of them."""
    _, plain, _, links = window
    is_decoding, rank, wanted = get(coder.cells, binary.DECODING), 0, -1
    if is_decoding:
        if code_flag(coder, _LISTED + context, 0):
            return 1 + code_raw(coder, 15, 0)
        wanted = code_number(coder, _RANK + context * NUMBER, 0)
    candidate, last = get(links, at & WINDOW - 1), get(plain, at + length - 1)
    for _ in range(MOST_STEPS):
        if candidate > min(at, WINDOW - 1) or (candidate >= distance and not is_decoding):
            break
        if get(plain, at - candidate + length - 1) == last and _common(plain, at, candidate, length) == length:
            if rank == wanted:
                return candidate  # type: ignore[no-any-return]
            rank += 1
        candidate += get(links, at - candidate & WINDOW - 1)
    else:
        candidate = 0
    if is_decoding:
        return 0
    if code_flag(coder, _LISTED + context, candidate != distance or distance == WINDOW):
        code_raw(coder, 15, distance - 1)
    else:
        code_number(coder, _RANK + context * NUMBER, rank)
    return distance


@routine
def _remember(state: Ints, distance: int) -> None:
    moved = distance
    for slot in range(RECENT, STATE):
        moved, before = get(state, slot), moved
        poke(state, slot, before)
        if moved == distance:
            return


@routine
def _code_recent(coder: BinaryCoder, window: Window, at: int, found: int, distance: int) -> int:
    """Ask of each recent distance that gives a match here whether it is the one. Returns it, or 0."""
    state, plain, _, _ = window
    asked, most = 0, min(max(found >> 16, 3) + 1, LONGEST)
    for slot in range(RECENT, STATE):
        recent = get(state, slot)
        length = _common(plain, at, recent, most) if 0 < recent <= at and recent != found & 0xFFFF else 0
        if length >= 3:
            # By how its match compares with the one that was found.
            merit = min(3 + length - (found >> 16), 4) if length + 1 >= found >> 16 else 1 if 2 * length > most else 0
            if code_flag(
                coder, _RECENT + (_bucket(length) * 5 + merit) * 4 + bit_length(min(asked, 4)), recent == distance
            ):
                return recent  # type: ignore[no-any-return]
            asked += 1
    return 0


@routine
def _code_departure(coder: BinaryCoder, window: Window, at: int, room: int, found: int, waits: int, token: int) -> int:
    """A token that is not the expected one. `found` is the match here, which the model `waits` with or takes."""
    plain = window.plain
    bucket, length, distance = _bucket(found >> 16), token >> 16, token & 0xFFFF
    if found and code_bit(coder, _KIND + 8 * waits + bucket, token == found * waits, binary.EVEN, binary.QUICK):
        return found * waits
    known = 0
    if found and code_bit(coder, _SAME + bucket, distance == found & 0xFFFF, binary.EVEN, binary.QUICK):
        known = found & 0xFFFF
    elif room >= 3:
        known = _code_recent(coder, window, at, found, distance)
    if known:
        most, context = _common(plain, at, known, room), 1 if known == found & 0xFFFF else 0
        if not code_bit(coder, _FULL + 8 * context + _bucket(most), length != most, binary.EVEN, binary.QUICK):
            return most << 16 | known
        return most - 1 - code_number(coder, _LENGTH + (16 + context) * NUMBER, most - 1 - length) << 16 | known
    least = max(found >> 16, 3)
    if least > 3 and code_bit(coder, _SHORTER + bucket, length < least, binary.EVEN, binary.QUICK):
        length = least - 1 - code_number(coder, _LENGTH + (8 + bucket) * NUMBER, least - 1 - length)
    else:
        length = least + code_number(coder, _LENGTH + bucket * NUMBER, length - least)
    if not 3 <= length <= room:
        return -1
    context = min(length - 3, 3) + (4 if length < least else 0)
    return length << 16 | _code_distance(coder, window, at, length, distance, context)


@routine
def _code_quiet(coder: BinaryCoder, count: int) -> int:
    """How many tokens come before the next departure; `MOST_TOKENS` if the row has none."""
    if code_bit(coder, _QUIET, count < MOST_TOKENS, binary.UNLIKELY, binary.STEADY):
        return code_number(coder, _STRETCH, count)
    return MOST_TOKENS


@routine
def _grown_back(plain: Bytes, at: int, token: int, most: int, floor: int) -> int:
    """By how many bytes a match could start earlier."""
    distance, grown = token & 0xFFFF, 0
    most = min(most, 256 - (token >> 16), at - distance - max(floor, 1))
    while grown < most and get(plain, at - grown - 1) == get(plain, at - grown - 1 - distance):
        grown += 1
    return grown


@inline
def _follow_runs(
    plain: Bytes, matcher: Matcher, tokens: Words, count: int, at: int, stop: int, horizon: int, floor: int, fills: int
) -> tuple[int, int]:
    """A short cut through a quiet stretch, where the only candidate is the byte before, as under zlib's Z_RLE.

    It `fills` in the tokens, or stops at one that departs. Returns the place and the count that it reached.
    """
    while count < tokens.size and at < stop:
        token = 0
        if min(matcher.farthest, at - floor) > 0 and not (get_word(plain, at) ^ get_word(plain, at - 1)) & 0xFFFFFF:
            length = _common(plain, at, 1, min(horizon - at, LONGEST))
            token = length << 16 | 1 if length >= matcher.shortest else 0
        if not fills and token != get(tokens, count):
            break
        poke(tokens, count, token)
        at, count = at + max(token >> 16, 1), count + 1
    return at, count


@routine
def code_tokens(
    coder: BinaryCoder, window: Window, matcher: Matcher, tokens: Words, stop: int, horizon: int, patience: int
) -> int:
    """Code or decode tokens until the array or the place `stop` is reached, and say how many.

    No match passes the `horizon`. A trial ends early once it has had more departures than its `patience`.
    """
    state, plain, is_decoding = window.state, window.plain, get(coder.cells, binary.DECODING)
    at, inserted, floor = get(state, AT), get(state, INSERTED), get(state, FLOOR)
    held_at, held, calm, count = get(state, HELD_AT), get(state, HELD), get(state, CALM), 0
    quiet_from = departs_at = -1  # in tokens
    while count < tokens.size and at < stop:
        if matcher.hashing == NO_HASH and quiet_from >= 0:
            last = min(departs_at, tokens.size) if is_decoding else tokens.size
            at, reached = _follow_runs(plain, matcher, tokens[:last], count, at, stop, horizon, floor, is_decoding)
            count, calm = reached, calm + reached - count
            if count == tokens.size or at >= stop:
                break
        # Each turn searches one place: this one, unless its match is held, and then perhaps a later one.
        found, place, best, chain = held if held_at == at else -1, at, matcher.shortest - 1, matcher.chain
        waits = kind = 0
        while True:
            length = found >> 16
            if found >= 0:
                kind = min(max(bit_length(found & 0xFFFF) - 8, 0), 7)
                if not 0 < length < matcher.lazy:
                    break
                place, best = at + 1, length - matcher.weighs_distance
                chain = matcher.chain >> matcher.good_shift if length >= matcher.good else matcher.chain
                if matcher.looks_past:
                    place, best = at + length, matcher.shortest - 1
                    inserted = max(inserted, place - matcher.insert_last) if length > matcher.insert_limit else inserted
            inserted = _insert(window, matcher, inserted, place + 1)
            held = _search(window, matcher, place, best, chain, min(horizon - place, LONGEST), floor)
            if found < 0:
                found = held
            elif matcher.looks_past:
                held_at, grown = place, _grown_back(plain, place, held, length, floor) if held else 0
                if grown == length:
                    found = held + (grown << 16)
                    continue
                if grown == length - 1:
                    held_at, held, waits, kind = at + 1, held + (grown << 16), 1, 8
                break
            else:
                if held:
                    nearer = bit_length(found & 0xFFFF) - bit_length(held & 0xFFFF)
                    gain = 4 * ((held >> 16) - length) + nearer * matcher.weighs_distance
                    waits, kind = 1 if gain > matcher.margin else 0, 8 + min(max(gain + 4 >> 1, 0), 15)
                held_at = at + 1 if waits else -1
                break
        token = expected = 0 if waits else found
        if not is_decoding:
            token = get(tokens, count)
        if calm < QUIET:
            context = _DEPARTS + (_bucket(length) * 24 + kind) * 2 + (1 if calm < 3 else 0)
            departs = code_flag(coder, context, token != expected)
        else:  # the length of a quiet stretch is told once: by the encoder at its end, to the decoder at its start
            if quiet_from < 0:
                quiet_from, departs_at = count, count + _code_quiet(coder, 0) if is_decoding else -1
            departs = count == departs_at if is_decoding else token != expected
            if departs and not is_decoding:
                _code_quiet(coder, count - quiet_from)
        calm += 1
        if departs:
            room, calm, quiet_from = min(horizon - at, LONGEST), 0, -1
            token = _code_departure(coder, window, at, room, found, waits, token)
            poke(state, DEPARTURES, get(state, DEPARTURES) + 1)
            is_valid = token == 0 or (3 <= token >> 16 <= room and 0 < token & 0xFFFF <= min(at, WINDOW))
            if not is_valid or get(state, DEPARTURES) > patience:
                poke(state, BROKEN, 1)
                break
        poke(tokens, count, token)
        at, count = at + max(token >> 16, 1), count + 1
        if token:
            if calm < QUIET:
                _remember(state, token & 0xFFFF)
            if token >> 16 > matcher.insert_limit:
                inserted = max(inserted, at - matcher.insert_last)
    if quiet_from >= 0 and not is_decoding:
        _code_quiet(coder, MOST_TOKENS)
    poke(state, AT, at)
    poke(state, INSERTED, inserted)
    poke(state, HELD_AT, held_at)
    poke(state, HELD, held)
    poke(state, CALM, calm)
    return count
