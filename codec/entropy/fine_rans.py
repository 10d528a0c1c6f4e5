"""Sixteen rANS coders that share one stream of 32-bit words.

Their frequencies are fine enough to give each of thousands of values a slot, so a model needs no escape. `rans` is
quicker, and has 15 bits.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jirei.codec.entropy.bit_io import PADDING
from jirei.codec.kernels.jit import inline, kernel
from jirei.codec.kernels.lanes import Lanes, lowest_bit, where_less
from jirei.codec.kernels.memory import Floats, Ints, aligned, get, load, peek, poke, store

BITS = 24
SLOTS = 2**BITS
LEAST = 2**28  # a state lies between this and 2³² times as much
AT, DECODING = 16, 17  # in the registers, after the states


class Rans(NamedTuple):
    registers: Ints
    symbols: Ints  # an encoder's notes, or a decoder's words
    lanes: Floats  # room for a symbol in each, and then a decoder's next slots


def rans_encoder(capacity: int) -> Rans:
    """For so many symbols."""
    return Rans(np.zeros(18, np.int64), np.empty(capacity, np.int64), aligned(32))


def rans_decoder(states: list[int], stream: bytes) -> Rans:
    words = np.frombuffer(stream + bytes(PADDING), "<u4", len(stream) // 4 + 1).astype(np.int64)
    (lanes := aligned(48))[32:] = [state % SLOTS for state in states]
    return Rans(np.array([*states, 0, True], np.int64), words, lanes)


def is_used_up(coder: Rans) -> bool:
    """Whether a decoder stands where its encoder began, as it does at the end of a sound stream."""
    return bool(coder.registers[: AT + 1].tolist() == [*[LEAST] * 16, coder.symbols.size - 1])


@inline
def next_slots(coder: Rans) -> Lanes:
    return load(coder.lanes, 32)


@inline
def pop(coder: Rans, start: Lanes, frequency: Lanes) -> None:
    """Take a symbol off each state. A frequency of `SLOTS` leaves it as it is."""
    registers, words, lanes = coder
    store(lanes, 0, next_slots(coder) - start)
    store(lanes, 16, frequency)
    at = get(registers, AT)
    for lane in range(16):
        state = np.int64(peek(lanes, 16 + lane)) * (get(registers, lane) >> BITS) + np.int64(peek(lanes, lane))
        if state < LEAST:
            state, at = state << 32 | get(words, min(at, words.size - 1)), at + 1
        poke(registers, lane, state)
        poke(lanes, 32 + lane, state & SLOTS - 1)
    poke(registers, AT, at)


@inline
def note(coder: Rans, start: Lanes, frequency: Lanes) -> None:
    """A lane with nothing to say has a frequency of `SLOTS`."""
    registers, symbols, lanes = coder
    store(lanes, 0, start)
    store(lanes, 16, frequency)
    at, live = get(registers, AT), where_less(frequency, SLOTS)
    while live:
        lane, live = lowest_bit(live), live & live - 1
        poke(symbols, at, (lane << BITS | np.int64(peek(lanes, lane))) << BITS | np.int64(peek(lanes, 16 + lane)))
        at += 1
    poke(registers, AT, at)


@kernel
def _encode(symbols: Ints, states: Ints, words: NDArray[np.uint32]) -> int:
    """Last to first. Returns where the words begin."""
    at = words.size
    for index in range(symbols.size - 1, -1, -1):
        symbol = get(symbols, index)
        lane, first, count = symbol >> 2 * BITS, symbol >> BITS & SLOTS - 1, symbol & SLOTS - 1
        state = get(states, lane)
        is_full = np.int64(state >> 60 - BITS >= count)
        poke(words, at - 1, state)
        at, state = at - is_full, state >> 32 * is_full  # type: ignore[assignment]
        poke(states, lane, state + np.int64(np.uint64(state) // np.uint64(count)) * (SLOTS - count) + first)
    return int(at)


def finish(coder: Rans) -> tuple[list[int], bytes]:
    """What `rans_decoder` takes."""
    symbols, states = coder.symbols[: coder.registers[AT]], np.full(16, LEAST)
    words = np.empty(symbols.size + 1, "<u4")
    stream = words[_encode(symbols, states, words) :].tobytes()
    return states.tolist(), stream
