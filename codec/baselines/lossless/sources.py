"""The binary coders on a memoryless source, for the curves of efficiency against probability."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jirei.codec.baselines.lossless.binary import COUNTED, Engine, decisions, fresh_contexts
from jirei.codec.baselines.lossless.bits import Integers, integers
from jirei.codec.baselines.lossless.elias import MOST_COUNTED


@dataclass(frozen=True)
class Adaptive:
    """The coder with its estimator, which is not told the probability."""

    engine: Engine

    def encode(self, symbols: NDArray[Any], p: float) -> bytes:
        return self.engine.encode(decisions(integers(symbols)), fresh_contexts(1), symbols.size)

    def decode(self, data: bytes, count: int, p: float) -> Integers:
        symbols = np.zeros(count, np.int64)
        self.engine.decode(data, decisions(symbols), fresh_contexts(1))
        return symbols


@dataclass(frozen=True)
class Static:
    """The coder held in one state, which shows the loss of its arithmetic alone.

    The encoder tries the states near the probability, and names the best in the first byte.
    """

    engine: Engine

    def encode(self, symbols: NDArray[Any], p: float) -> bytes:
        model = decisions(integers(symbols))
        trials = (
            bytes([state]) + self.engine.encode(model, _held(state, p), 2 * symbols.size, learning=False)
            for state in self._near(p)
        )
        return min(trials, key=len)

    def decode(self, data: bytes, count: int, p: float) -> Integers:
        symbols = np.zeros(count, np.int64)
        self.engine.decode(data[1:], decisions(symbols), _held(data[0], p), learning=False)
        return symbols

    def _near(self, p: float) -> list[int]:
        if self.engine.split == COUNTED:
            return [0]
        distance = np.abs(np.log(self.engine.states()["probability"] / max(p, 1 / MOST_COUNTED)))
        return [int(state) for state in np.flatnonzero(distance <= distance.min() + 0.3)]


def _held(state: int, p: float) -> NDArray[Any]:
    context, ones = fresh_contexts(1), max(round(p * MOST_COUNTED), 1)
    context["state"], context["ones"], context["zeros"] = state, ones, MOST_COUNTED - ones
    return context
