"""Per-region parameter optimisation, and the parameters' place in the payload.

A Newton step proposes each region's parameters. They are quantised, tried against the real chances, and sent only if
they save more than they cost.
"""

import math

import numpy as np
from numpy.typing import NDArray

from jirei.codec.container.varints import Reader, varints
from jirei.codec.errors import CorruptError
from jirei.codec.learning.newton import STEP, newton_steps
from jirei.codec.learning.plane_coder import PlaneCoder

MARGIN = 2.0  # bits, for the rounding in the trial's sums
BIT = math.log(2)
LEAST_PROMISE = 48 * BIT  # nats; parameters that promise less seldom save enough to be worth the time of a trial


class RegionParameters:
    """The parameters of a tile's regions, which are numbered through all its planes. Most regions have none."""

    def __init__(self) -> None:
        self._sent: dict[int, NDArray[np.int64]] = {}
        self._last = -1

    def fit(
        self, coder: PlaneCoder, trials: tuple[float, ...], before: int, regions: slice, first: int, last: int
    ) -> None:
        """Choose the parameters of a row of regions. `before` counts the regions of earlier planes."""
        sums = coder.workspace.regions.sums[regions]
        step = np.empty((len(sums), 4), np.float32)
        if not newton_steps(sums, LEAST_PROMISE, step, coder.workspace.block):
            return
        chosen, saved = np.zeros(step.shape, np.int64), np.zeros(len(step))
        for multiple in trials:
            tried = np.clip(np.rint(step * multiple), -8, 7).astype(np.int64)
            coder.set_parameters(regions, tried.astype(np.float32) * STEP)
            savings = coder.savings(first, last)[regions]
            better = (savings > saved) & tried.any(axis=1)
            chosen[better], saved[better] = tried[better], savings[better]
        for i in np.flatnonzero(saved):
            number = before + regions.start + int(i)
            if saved[i] / BIT > 8 * (2 + len(varints(number - self._last))) + MARGIN:
                self._sent[number], self._last = chosen[i].copy(), number
                sums[i, 0] -= saved[i]
            else:
                chosen[i] = 0
        coder.set_parameters(regions, chosen.astype(np.float32) * STEP)

    def apply(self, coder: PlaneCoder, before: int) -> None:
        """Give a decoder its plane's parameters."""
        found = [i for i in range(coder.workspace.regions.active.size - 1) if before + i in self._sent]
        if found:
            coder.set_parameters(np.array(found), np.array([self._sent[before + i] for i in found], np.float32) * STEP)

    def to_bytes(self) -> bytes:
        """For each region that has any: how far it is from the last such, and four nibbles. Then a zero."""
        out, last = bytearray(), -1
        for number, steps in self._sent.items():
            a, b, c, d = (steps + 8).tolist()
            out += varints(number - last) + bytes([a << 4 | b, c << 4 | d])
            last = number
        return bytes(out) + b"\0"

    @classmethod
    def read(cls, reader: Reader, most: int) -> "RegionParameters":
        self = cls()
        while gap := reader.varint():
            self._last += gap
            if self._last >= most:
                raise CorruptError("the tile is altered: it has parameters for a region that does not exist")
            first, second = reader.take(2)
            self._sent[self._last] = np.array([first >> 4, first & 15, second >> 4, second & 15]) - 8
        return self
