"""The binary coders on a memoryless source, for the curves of efficiency against probability."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jirei.codec.baselines.lossless.binary import COUNTED, ENGINES, Engine, decisions, fresh_contexts
from jirei.codec.baselines.lossless.bits import Integers, integers
from jirei.codec.baselines.lossless.elias import MOST_COUNTED


@dataclass(frozen=True)
class BinaryCoder:
    """Codes 0s and 1s whose 1s have the probability `p`, at most a half.

    An adaptive coder ignores `p`, and estimates it. A static one is held in one state, which shows the loss of its
    arithmetic alone: its encoder tries the states near `p`, and names the best in the first byte.
    """

    engine: Engine
    static: bool = False

    @property
    def name(self) -> str:
        return f"{self.engine.name}-static" if self.static else self.engine.name

    @property
    def settings(self) -> str:
        return f"{self.engine.settings}; {'held in its best state' if self.static else 'adaptive'}"

    def encode(self, symbols: NDArray[Any], p: float) -> bytes:
        model = decisions(integers(symbols))
        if not self.static:
            return self.engine.encode(model, fresh_contexts(1), symbols.size)
        trials = (
            bytes([state]) + self.engine.encode(model, _held(state, p), 2 * symbols.size, learning=False)
            for state in self._states_near(p)
        )
        return min(trials, key=len)

    def decode(self, data: bytes, count: int, p: float) -> Integers:
        symbols = np.zeros(count, np.int64)
        body, context = (data[1:], _held(data[0], p)) if self.static else (data, fresh_contexts(1))
        self.engine.decode(body, decisions(symbols), context, learning=not self.static)
        return symbols

    def _states_near(self, p: float) -> list[int]:
        if self.engine.split == COUNTED:
            return [0]
        distance = np.abs(np.log(self.engine.states["probability"] / max(p, 1 / MOST_COUNTED)))
        return [int(state) for state in np.flatnonzero(distance <= distance.min() + 0.3)]


def _held(state: int, p: float) -> NDArray[Any]:
    context, ones = fresh_contexts(1), max(round(p * MOST_COUNTED), 1)
    context["state"], context["ones"], context["zeros"] = state, ones, MOST_COUNTED - ones
    return context


BINARY_CODERS = tuple(BinaryCoder(engine, static) for static in (False, True) for engine in ENGINES.values())
