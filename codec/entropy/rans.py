"""Sixteen rANS coders, one to a lane, each with a stream of 16-bit words of its own.

A symbol is a start and a frequency, out of `SLOTS`. The encoder notes symbols a row of lanes at a time, and codes them
last to first. Its states begin at zero, so a decoder takes no more words once a stream has ended, whatever it is fed.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jirei.codec.kernels import back_end
from jirei.codec.kernels.jit import inline, kernel
from jirei.codec.kernels.lanes import Lanes, from_halves
from jirei.codec.kernels.memory import Bytes, Floats, Ints, Words, gather_words, get, peek, poke, store

BITS = 15
SLOTS = 2**BITS
STATE, PLACE, END = 0, 16, 32  # where a decoder keeps each lane's state, next byte, and stream's end


class Streams(NamedTuple):
    """A decoder's. The registers' lanes are 32 bits each, not numbers."""

    data: Bytes
    registers: Floats


_own = back_end("rans")
slot_of = _own.slot_of  # a state's lowest `BITS`
_fed, _advanced = _own.fed, _own.advanced  # a state below 2¹⁶ takes a word, unless its stream has ended
_removed = _own.removed


@inline
def refill(data: Bytes, state: Lanes, place: Lanes, end: Lanes) -> tuple[Lanes, Lanes]:
    return _fed(state, gather_words(data, place), place, end), _advanced(state, place, end)


@inline
def pop(data: Bytes, state: Lanes, place: Lanes, end: Lanes, offset: Lanes, frequency: Lanes) -> tuple[Lanes, Lanes]:
    """Take a symbol off each state. `offset` is the slot less the symbol's start."""
    return refill(data, _removed(state, offset, frequency), place, end)


@inline
def note(symbols: Floats, row: int, start: Lanes, frequency: Lanes) -> None:
    """A lane with nothing to say notes a frequency of `SLOTS`, which leaves its state as it is."""
    store(symbols, 16 * row, from_halves(frequency, start))


def open_streams(streams: Sequence[bytes]) -> Streams:
    """Up to sixteen. Each state is filled with its first two words."""
    registers, place = [0] * 48, 0
    for lane, stream in enumerate(streams):
        head = stream[:4]
        registers[STATE + lane] = int.from_bytes(head[2:] + head[:2], "little")
        registers[PLACE + lane], place = place + len(head), place + len(stream)
        registers[END + lane] = place
    data = np.frombuffer(bytearray().join([*streams, bytes(4)]), np.uint8)
    return Streams(data, np.array(registers, np.uint32).view(np.float32))


@kernel
def _encode(symbols: NDArray[np.uint32], states: Ints, words: Words, firsts: Ints) -> None:
    """Each lane writes its words backwards from its entry of `firsts`."""
    for row in range(symbols.size - 16, -1, -16):
        for lane in range(states.size):
            symbol, state, first = get(symbols, row + lane), get(states, lane), get(firsts, lane)
            frequency = symbol >> 16
            is_full = np.int64(state >> 32 - BITS >= frequency)
            poke(words, first - 1, state)
            poke(firsts, lane, first - is_full)
            state >>= 16 * is_full
            # Below 2³², a quotient of doubles is exact, and quicker than one of integers on many processors.
            whole = np.int64(state / frequency)
            poke(states, lane, state + whole * (SLOTS - frequency) + (symbol & 0xFFFF))
    for lane in range(states.size):
        while peek(states, lane):
            firsts[lane] -= 1
            words[firsts[lane]] = states[lane]
            states[lane] >>= 16


def encode_symbols(symbols: Floats, lanes: int) -> list[bytes]:
    """The streams of the first so many lanes."""
    room = symbols.size // 16 + 3
    words, ends = np.empty(room * lanes, "<u2"), room * np.arange(1, lanes + 1)
    _encode(symbols.view(np.uint32), np.zeros(lanes, np.int64), words, firsts := ends.copy())
    return [words[first:end].tobytes() for first, end in zip(firsts.tolist(), ends.tolist(), strict=True)]
