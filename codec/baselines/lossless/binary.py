"""The binary coders behind one interface: a model calls `code_decision` with a context's number and a bit."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jirei.codec.baselines.lossless import elias, melcode, states, stt
from jirei.codec.baselines.lossless.bits import Integers, Record, Stream, integers, reading, records, written
from jirei.codec.baselines.lossless.interval import Registers, narrow
from jirei.codec.kernels.jit import kernel, stage

# How a state's size becomes the rare symbol's part of the interval.
FIXED, SHIFTED, OVER_HALF, BY_QUARTER, COUNTED, BY_TABLE, IN_MESSAGES = range(7)

SIXTEEN_BITS = Registers(precision=16, width=0x10000, least=0x8000)
STUFFED = Registers(precision=15, width=0x8000, least=0x8000, stuffing=True)


class Coder(NamedTuple):
    stream: Stream
    interval: Record
    rules: Record
    contexts: NDArray[Any]
    states: NDArray[Any]
    table: NDArray[Any]  # the STT-coder's


Model = Callable[[Coder], object]


@stage
def _rare_size(split: int, state: Record, width: int) -> int:
    size: int = state.size[width >> 6 & 3 if split == BY_QUARTER else 0]
    if split == SHIFTED:
        return width >> size
    if split == OVER_HALF:
        size = 0x8000 >> size
        return min(size, (size + width - 0x8000) >> 1)  # what the likely part lacks of a half, both symbols share
    return size


@stage
def code_decision(coder: Coder, number: int, bit: int) -> int:
    """One bit, at the probability that the context of that number has learned."""
    stream, interval, rules, context = coder.stream, coder.interval, coder.rules, coder.contexts[number]
    if rules.split == COUNTED:
        return elias.code_counted(stream, interval, context, bit, rules.learning != 0)
    state, likely = coder.states[context.state], context.likely
    rare, renormalised = bit != likely, False
    if rules.split == BY_TABLE:
        rare = stt.code_by_table(stream, interval, coder.table, context.state, rare)
    elif rules.split == IN_MESSAGES:
        rare = melcode.code_in_message(stream, context, state.size[0], rare)
    else:
        size = _rare_size(rules.split, state, interval.width)
        lower = size if rules.rare_below else interval.width - size
        exchanged = rules.exchange != 0 and 2 * size > interval.width
        rare_below = (rules.rare_below != 0) != exchanged
        upper = interval.low >= lower if stream.reading else rare != rare_below
        rare = upper != rare_below
        renormalised = narrow(stream, interval, lower if upper else 0, interval.width - lower if upper else lower)
    if rules.learning:
        states.learn(context, state, rare, renormalised)
    return int(1 - likely if rare else likely)


@kernel
def _code_decisions(coder: Coder, numbers: Integers, bits: Integers) -> None:
    for i in range(bits.size):
        bits[i] = code_decision(coder, numbers[i], bits[i])


def decisions(bits: Integers, numbers: ArrayLike = 0) -> Model:
    """The model that codes the bits, or fills them in, under contexts that are known beforehand."""
    each = integers(np.broadcast_to(numbers, bits.shape))
    return lambda coder: _code_decisions(coder, each, bits)


def fresh_contexts(count: int) -> NDArray[Any]:
    """Contexts that know nothing. The fields are a state machine's, Elias's counts, and block MELCODE's message."""
    contexts = records(count, "state likely credit  zeros ones  order left broken slot")
    contexts["zeros"] = contexts["ones"] = 1
    return contexts


@dataclass(frozen=True, eq=False)
class Engine:
    name: str
    settings: str
    split: int
    states: NDArray[Any]
    registers: Registers = SIXTEEN_BITS
    rare_below: bool = False
    exchange: bool = False  # the likely symbol takes the other part whenever that is the larger
    escaping: bool = False  # a zero byte follows each 0xFF
    offsets: tuple[int, ...] = ()  # the STT-coder's

    def encode(self, model: Model, contexts: NDArray[Any], guess: int, learning: bool = True) -> bytes:
        """The model's decisions, starting from a copy of `contexts`. `guess` is a generous size in bytes."""

        def write(stream: Stream) -> None:
            coder = self._open(stream, contexts, learning)
            model(coder)
            if self.split == BY_TABLE:
                stt.close(stream)
            elif self.split != IN_MESSAGES:
                self.registers.close(stream, coder.interval)

        stream = written(write, guess)
        if self.split == IN_MESSAGES:
            return melcode.join_slots(stream.contents())
        data = self.registers.finished(stream)
        return data.replace(b"\xff", b"\xff\0") if self.escaping else data

    def decode(self, data: bytes, model: Model, contexts: NDArray[Any], learning: bool = True) -> None:
        model(self._open(reading(data.replace(b"\xff\0", b"\xff") if self.escaping else data), contexts, learning))

    def _open(self, stream: Stream, contexts: NDArray[Any], learning: bool) -> Coder:
        rules = records(1, "split rare_below exchange learning")
        rules[0] = self.split, self.rare_below, self.exchange, learning
        table = stt.design(self.offsets) if self.offsets else stt.NO_TABLE
        return Coder(stream, self.registers.open(stream), rules[0], contexts.copy(), self.states, table)


NO_REGISTERS = Registers(precision=0, width=0, least=0)
ARITHMETIC = (
    Engine("elias", "32-bit multiplication, adaptive counts", COUNTED, states.NONE, elias.REGISTERS),
    Engine("lr", "probabilities that are powers of two", SHIFTED, states.LR),
    Engine("q", "30 states, bit stuffing", FIXED, states.Q, STUFFED, rare_below=True),
    Engine("qm", "113 states, conditional exchange", FIXED, states.QM, exchange=True, escaping=True),
    Engine("mq", "47 states, conditional exchange", FIXED, states.MQ, STUFFED, rare_below=True, exchange=True),
    Engine("melcode", "over-half processing", OVER_HALF, states.MELCODE, Registers(16, 0x10000, 0x8001)),
    Engine("cabac", "H.264's engine, 63 states by 4 widths", BY_QUARTER, states.CABAC, Registers(9, 510, 256)),
    Engine("stt", "6 bits, offsets 0, 16, 24, 28", BY_TABLE, stt.STATES, NO_REGISTERS, offsets=stt.OFFSETS),
)
BLOCK_MELCODE = Engine("block-melcode", "orders 0 to 13", IN_MESSAGES, states.MELCODE, NO_REGISTERS)
ENGINES = {engine.name: engine for engine in (*ARITHMETIC, BLOCK_MELCODE)}
