"""Probability estimators as state machines, all in one form.

A state has `size`, which its coder turns into the rare symbol's share, the states after each symbol, and `swap`, set
where a rare symbol becomes the likely one. `patience` says when a likely symbol moves the state on: after
patience / UNIT of them, or, if it is 0, whenever the interval is renormalised.
"""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jirei.codec.baselines.lossless import tables
from jirei.codec.baselines.lossless.bits import Record
from jirei.codec.kernels.jit import stage

UNIT = 256
LARGEST_ORDER = 14
STATE = np.dtype(
    [("size", np.int64, 4)]
    + [(name, np.int64) for name in ("after_likely", "after_rare", "swap", "patience")]
    + [("probability", np.float64)]  # of the rare symbol, roughly
)
TYPICAL_WIDTH = 0x8000 * math.sqrt(2)
# A ladder's levels, at odds against the rare symbol that grow by a quarter of an octave.
LADDER_PATIENCE = [round(UNIT * 2 ** ((level + 0.5) / 4)) for level in range(4 * LARGEST_ORDER)]
LADDER_PROBABILITIES = [UNIT / (UNIT + patience) for patience in LADDER_PATIENCE]


@stage
def learn(context: Record, state: Record, rare: bool, renormalised: bool) -> None:
    if rare:
        context.likely ^= state.swap
        context.state = state.after_rare
    elif state.patience:
        context.credit += UNIT
        if context.credit >= state.patience:
            context.credit -= state.patience
            context.state = state.after_likely
    elif renormalised:
        context.state = state.after_likely


def _on_renormalising(rows: Iterable[tuple[int, int, int, int]]) -> NDArray[Any]:
    return np.array([(*row, 0, row[0] / TYPICAL_WIDTH) for row in rows], STATE)


def _q_states() -> NDArray[Any]:
    """The 12-bit widths are scaled to the MQ-coder's registers, which changes no ratio."""
    last = len(tables.Q_WIDTHS) - 1
    columns = enumerate(zip(tables.Q_WIDTHS, tables.Q_STEPS_BACK, strict=True))
    return _on_renormalising((8 * width, min(i + 1, last), i - back, i == 0) for i, (width, back) in columns)


def _cabac_states() -> NDArray[Any]:
    last = len(tables.CABAC_WIDTHS) - 1
    columns = enumerate(zip(tables.CABAC_WIDTHS, tables.CABAC_AFTER_RARE, strict=True))
    return np.array([(size, min(i + 1, last), back, i == 0, UNIT, size[3] / 480) for i, (size, back) in columns], STATE)


def ladder(sizes: Sequence[int]) -> NDArray[Any]:
    """Down a level at each rare symbol, and up after as many likely ones as the level's odds: it rests at the truth."""
    last = len(sizes) - 1
    levels = enumerate(zip(sizes, LADDER_PATIENCE, LADDER_PROBABILITIES, strict=False))
    return np.array([(size, min(i + 1, last), max(i - 1, 0), i == 0, *rest) for i, (size, *rest) in levels], STATE)


def _lr_skew(p: float) -> int:
    """The k for which 2^-k stands in best for the probability."""
    return min(range(1, LARGEST_ORDER + 1), key=lambda k: p * k - (1 - p) * math.log2(1 - 0.5**k))


def _melcode_order(p: float) -> int:
    """The best order k. The next is better once (1 - p)^m + (1 - p)^2m > 1, for m = 2^k."""
    golden = math.log((math.sqrt(5) - 1) / 2)
    return max(math.ceil(math.log2(golden / math.log1p(-p))), 0)


NONE = np.zeros(0, STATE)
Q, QM, MQ, CABAC = _q_states(), _on_renormalising(tables.QM), _on_renormalising(tables.MQ), _cabac_states()
LR = ladder([_lr_skew(p) for p in LADDER_PROBABILITIES])
MELCODE = ladder([_melcode_order(p) for p in LADDER_PROBABILITIES])
