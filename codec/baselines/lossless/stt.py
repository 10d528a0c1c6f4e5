"""The STT-coder: an arithmetic coder whose 6-bit interval is the state of a table, so that coding is a look-up.

The interval is [offset, top) in a window of 64 and straddles the window's middle. The rare symbol takes its upper
part. Only those splits are allowed that leave both parts at one of a few offsets once their settled bits are out, so
there is no carry and no part of the interval is wasted.
"""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jirei.codec.baselines.lossless.bits import Record, Stream, code_bits, records
from jirei.codec.baselines.lossless.states import LADDER_PROBABILITIES, ladder
from jirei.codec.kernels.jit import kernel, stage

PRECISION = 6
WINDOW = 1 << PRECISION
HALF = WINDOW // 2
OFFSETS = (0, 16, 24, 28)
LEVELS = 24  # of the ladder of probabilities; the last is near 1 / WINDOW
MOVE = "start word length next"
NO_TABLE = records(0, MOVE).reshape(0, 0, 2)
STATES = ladder([0] * LEVELS)


def _renormalise(low: int, top: int) -> tuple[int, int, tuple[int, int]]:
    """The bits that all of [low, top) shares, their number, and the interval once they are shifted out."""
    word = length = 0
    while top <= HALF or low >= HALF:
        bit = low // HALF
        word, length = 2 * word + bit, length + 1
        low, top = 2 * (low - bit * HALF), 2 * (top - bit * HALF)
    return word, length, (low, top)


@cache
def design(offsets: tuple[int, ...]) -> NDArray[Any]:
    """The table by level, interval and symbol (likely, rare). Interval 0 is the whole window.

    Each level's splits give the fewest bits in the long run at its probability p. They come from value iteration on

        cost(interval) = min over splits of Σ p(symbol) · (length + cost(next))
    """
    intervals = {pair: i for i, pair in enumerate((low, top) for low in offsets for top in range(WINDOW, HALF, -1))}
    moves = records(len(intervals) * WINDOW * 2, MOVE).reshape(len(intervals), WINDOW, 2)
    barred = np.full(moves.shape[:2], np.inf)
    for (low, top), i in intervals.items():
        for split in range(low + 1, top):
            parts = [(start, *_renormalise(start, end)) for start, end in ((low, split), (split, top))]
            if all(after in intervals for *_, after in parts):
                moves[i, split] = [(start, word, length, intervals[after]) for start, word, length, after in parts]
                barred[i, split] = 0
    length, after = moves["length"].T.copy(), moves["next"].T.copy()
    levels = []
    for rare in LADDER_PROBABILITIES[:LEVELS]:
        cost, now = np.zeros(len(intervals)), barred.T + (1 - rare) * length[0] + rare * length[1]
        for _ in range(64):
            by_split = now + (1 - rare) * cost[after[0]] + rare * cost[after[1]]
            cost = (cost + by_split.min(axis=0)) / 2  # halving the step keeps a periodic chain from oscillating
        levels.append(moves[np.arange(len(intervals)), by_split.argmin(axis=0)])
    return np.stack(levels)


@stage
def code_by_table(stream: Stream, interval: Record, table: NDArray[Any], level: int, rare: bool) -> bool:
    """Here `interval.low` is the interval's number in the table."""
    if stream.reading:
        rare = code_bits(stream, 0, PRECISION) >= table[level, interval.low, 1].start
        stream.head.at -= PRECISION
    move = table[level, interval.low, 1 if rare else 0]
    code_bits(stream, move.word, move.length)
    interval.low = move.next
    return rare


@kernel
def close(stream: Stream) -> None:
    """The window's middle lies in every interval."""
    code_bits(stream, 1, 1)
