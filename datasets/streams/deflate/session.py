"""One pass of the model over one stream, in either direction, with the buffers that it takes."""

import numpy as np

from jirei.codec.entropy.binary import BinaryCoder
from jirei.datasets.streams.deflate import blocks as b
from jirei.datasets.streams.deflate import model, parser, tokens, trees
from jirei.datasets.streams.deflate.matchers import NO_HASH, Choice

_FAR = -(2**20)  # as a head: no place has this hash
ENDLESS = 2**62


class Buffers:
    """Only the pages that a stream touches are ever given memory."""

    def __init__(self) -> None:
        self.plain = np.empty(2 * b.MOST_BYTES + 4 * b.WINDOW, np.uint8)
        self.tokens, self.rows = np.empty(3 * b.MOST_TOKENS, np.int32), np.empty(2048 * b.ROW, np.int32)
        self.heads, self.links = np.empty(tokens.TRIPLES + 2**15, np.int32), np.empty(2 * b.WINDOW, np.uint16)
        self.tables, self.codes = np.empty(parser.TABLES, np.int32), np.zeros(b.SYMBOLS, np.int32)
        self.scratch, self.out = np.empty(trees.SCRATCH, np.int64), np.empty(2 * b.MOST_CODED, np.uint8)


class Session:
    def __init__(self, buffers: Buffers, choice: Choice, coder: BinaryCoder) -> None:
        self.choice, self.coder, self._matcher = choice, coder, (matcher := choice.matcher)
        buffers.heads[: 2**matcher.hash_bits] = _FAR
        buffers.heads[tokens.TRIPLES : tokens.TRIPLES + 2**15 * matcher.triples] = _FAR
        buffers.links[: b.WINDOW] = 1 if matcher.hashing == NO_HASH else tokens.NONE
        self.window = tokens.Window(np.zeros(tokens.STATE, np.int64), buffers.plain, buffers.heads, buffers.links)
        self.window.state[[tokens.HELD_AT, tokens.FLOOR, tokens.CALM]] = -1, matcher.first, tokens.QUIET
        self.state = np.zeros(model.STATE, np.int64)
        self.state[[model.LAST_COUNT, model.ALLOWANCE]] = 2 ** (choice.memory_level + 6) - 1, b.SPARE_ROWS
        self.work = model.Work(self.state, buffers.rows, buffers.tokens, buffers.scratch, buffers.codes, buffers.out)

    @property
    def at(self) -> int:
        return int(self.window.state[tokens.AT])

    def run(self, end: int, is_all: bool, rows: int = -1, last_bits: int = 0, patience: int = ENDLESS) -> bool:
        if is_all:
            self.window.plain[end : end + 16] = 0  # the last places are hashed with what follows them
        return model.code_rows(
            self.coder, self.window, self._matcher, self.work, end, is_all, rows, last_bits, patience
        )

    def slide(self, end: int) -> int:
        """Drop the plain bytes that no match can reach any more, and say how many."""
        state, plain, heads, _ = self.window
        if (gone := (self.at // b.WINDOW - 2) * b.WINDOW) <= 0:
            return 0
        plain[: end - gone] = plain[gone:end]
        state[tokens.PLACES] -= gone
        state[tokens.FLOOR] = max(state[tokens.FLOOR], 0)
        np.maximum(heads, _FAR + gone, out=heads)
        heads -= gone
        return gone
