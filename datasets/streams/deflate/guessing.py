"""Finding the matcher that is most like a stream's encoder. Any choice is correct, so this is not frozen."""

import numpy as np
from numpy.typing import NDArray

from jirei.datasets.streams.deflate import blocks as b
from jirei.datasets.streams.deflate.matchers import MATCHERS, NO_HASH, ZLIB, Choice

STAND_INS = (0, 19, 30)  # for an encoder that is not known


def likely_choices(rows: NDArray[np.int32], tokens: NDArray[np.int32], level: int | None, bits: int) -> list[Choice]:
    """The likeliest first, going by the first rows and their tokens, and the header's level and window."""
    matches = tokens[tokens != 0]
    shortest, farthest = int(matches.min(initial=2**30)) >> 16, int((matches & 0xFFFF).max(initial=0))
    size, counts = int(rows[:, b.SIZE].sum()), rows[:-1, b.COUNT][rows[1:, b.SIZE] > 0].tolist()  # less flushed ones
    window = bits if farthest <= 2 ** max(bits, 9) - 262 and size > 2**bits else 15
    full = next((count for count in counts if count >= 255 and count & count + 1 == 0), 0)
    memories = [min(full.bit_length() - 6, 9)] if full else [9] if rows[:, b.COUNT].max(initial=0) >= 2**14 else [8, 9]
    choices = []
    for number, (matcher, levels) in enumerate(MATCHERS):
        if matcher.hashing == NO_HASH:
            choices += [Choice(number, False, 15, memories[0])] * (farthest == matcher.farthest)
        elif level in (None, *levels) and shortest >= matcher.shortest:
            can_filter = shortest >= 6 and matcher.lazy > 0 and matcher.first and not matcher.looks_past
            filters = [False] if not can_filter else [True] if len(matches) > 200 else [True, False]
            own = memories if number < ZLIB else memories[:1]
            choices += [Choice(number, filtered, window, memory) for memory in own for filtered in filters]
    choices.sort(key=lambda choice: choice.matcher.hashing != NO_HASH)
    if size > 2**13:  # the header may say nothing of the encoder
        choices += [Choice(number, shortest >= 6) for number in STAND_INS]
    return list(dict.fromkeys(choices))
