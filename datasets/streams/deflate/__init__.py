"""Deflate from any encoder, bare or in zlib's wrapper.

A recipe is two bytes for the matcher and the wrapper, what follows the stream, and the model's departures.
"""

import itertools
import zlib
from collections.abc import Iterable, Iterator
from functools import cache

import numpy as np

from jirei.codec.entropy import binary
from jirei.codec.entropy.binary import binary_decoder, binary_encoder, coded_bytes, with_room
from jirei.codec.entropy.bit_io import padded
from jirei.codec.kernels.jit import compiling_once
from jirei.datasets.fields import Fields, numbers
from jirei.datasets.limits import check_recipe
from jirei.datasets.source import NotCodable
from jirei.datasets.streams import Sink, Undone, bad_recipe
from jirei.datasets.streams.deflate import blocks as b
from jirei.datasets.streams.deflate import model, parser, tokens
from jirei.datasets.streams.deflate.guessing import likely_choices
from jirei.datasets.streams.deflate.matchers import MATCHERS, ZLIB, Choice
from jirei.datasets.streams.deflate.session import Buffers, Session

TRIAL_TOKENS = 12_000  # that each matcher is tried on at least, where none is exact


def _header(bits: int, level: int) -> bytes:
    word = bits - 8 << 12 | 0x800 | level << 6
    return (word + 31 - word % 31).to_bytes(2)


class _Input:
    def __init__(self, pieces: Iterable[bytes]) -> None:
        self._pieces, self.data, self.is_all = iter(pieces), b"", False

    def fill(self, used: int) -> None:
        """Drop what is used, and hold enough for a few rows."""
        parts, size = [self.data[used:]], len(self.data) - used
        while size < 2 * b.MOST_CODED and not self.is_all:
            self.is_all = (piece := next(self._pieces, None)) is None
            parts.append(piece or b"")
            size += len(parts[-1])
        self.data = b"".join(parts)

    def rest(self, used: int) -> bytes:
        parts, size = [], 0
        for piece in itertools.chain([self.data[used:]], self._pieces):
            check_recipe(size := size + len(piece))
            parts.append(piece)
        return b"".join(parts)


def _in_steps(pieces: Iterable[bytes], step: int) -> Iterator[bytes]:
    return (piece[at : at + step] for piece in pieces for at in range(0, len(piece), step))


class Deflate:
    def __init__(self, wrapped: bool = True) -> None:
        self._wrapped, self._buffers = wrapped, Buffers()
        self._last: tuple[Choice, int] | None = None  # a file's streams share an encoder: with the tokens it is from

    def undo(self, pieces: Iterable[bytes], limit: int, sink: Sink) -> Undone:
        load_kernels()
        return self._undo(pieces, limit, sink)

    def _undo(self, pieces: Iterable[bytes], limit: int, sink: Sink) -> Undone:
        source, buffers, session, adler = _Input(_in_steps(pieces, b.MOST_CODED)), self._buffers, None, 1
        source.fill(0)
        head = source.data[:2].ljust(2)
        bits, level = ((head[0] >> 4) + 8, head[1] >> 6) if self._wrapped else (15, None)
        if level is not None and (bits > 15 or head != _header(bits, level)):
            raise NotCodable("the Deflate data has an unusual header")
        state = np.zeros(parser.STATE, np.int64)
        state[[parser.BIT, parser.LEFT, parser.ALLOWANCE]] = 16 * self._wrapped, limit, b.SPARE_ROWS
        parsed = parser.Parsed(state, buffers.plain, buffers.tokens, buffers.rows, buffers.tables)
        while True:
            start, before = int(state[parser.END]), state.tolist()
            parser.parse(parsed, data := padded(source.data), len(source.data), source.is_all)
            state[parser.OVER] |= state.tolist() == before  # thousands of blocks within a few bytes
            bit, end, _, rows, is_over = state[: parser.INSIDE].tolist()
            sink(plain := buffers.plain[start:end].tobytes())
            adler = zlib.adler32(plain, adler) if self._wrapped else adler
            batch = end, bool(is_over), rows, int(data[bit >> 3]) >> (bit & 7) if bit & 7 else 0
            if session is None:
                session = self._best_session(batch, int(state[parser.TOKENS]), level, bits)
            session.coder = with_room(session.coder, 16 * b.MOST_TOKENS)
            session.run(*batch)
            if is_over:
                break
            self._drop_coded(session, parsed)
            source.fill(bit >> 3)
            state[parser.BIT] &= 7
        unused = source.rest(bit + 7 >> 3)
        has_adler = self._wrapped and unused.startswith(adler.to_bytes(4))
        unused, choice = unused[4 * has_adler :], session.choice
        first = choice.number | choice.is_filtered << 6 | (choice.window_bits < 15) << 7
        second = bits - 8 << 5 | (level or 0) << 3 | choice.memory_level - 2
        head = bytes([first, second]) + numbers(2 * len(unused) + has_adler) + unused
        try:
            return Undone(head + coded_bytes(session.coder), unused)
        except OverflowError:
            raise NotCodable("the Deflate data is too unlike any known encoder's") from None

    @staticmethod
    def _drop_coded(session: Session, parsed: parser.Parsed) -> None:
        state, coded = parsed.state, session.state
        for array, field, own, width in (
            (parsed.rows, parser.ROWS, model.ROWS, b.ROW),
            (parsed.tokens, parser.TOKENS, model.TOKENS, 1),
        ):
            array[: (state[field] - coded[own]) * width] = array[coded[own] * width : state[field] * width]
            state[field] -= coded[own]
            coded[own] = 0
        state[parser.END] -= session.slide(int(state[parser.END]))

    def _session(self, choice: Choice) -> Session:
        return Session(self._buffers, choice, binary_encoder(model.CONTEXTS, 16 * b.MOST_TOKENS))

    def _best_session(self, batch: tuple[int, bool, int, int], count: int, level: int | None, bits: int) -> Session:
        """A session that has coded the first rows without a departure, or else a new one that should do best."""
        if self._last and self._last[0].number >= ZLIB and count <= 2 * self._last[1]:
            return self._session(self._last[0])
        rows = self._buffers.rows[: batch[2] * b.ROW].reshape(-1, b.ROW)
        choices = likely_choices(rows, self._buffers.tokens[:count], level, bits)
        choices.sort(key=lambda choice: not self._last or choice != self._last[0])
        reached = {}
        for choice in (choice for choice in choices if choice.number < ZLIB):
            if (session := self._session(choice)).run(*batch, patience=len(rows) // 4 + count // 2**14):
                self._last = choice, count
                return session
            reached[choice] = session.at
        nearest = sorted(reached, key=lambda choice: -reached[choice])[:2]
        others = [choice for choice in choices if choice.number >= ZLIB]
        self._last = self._cheapest([*nearest, *others] or [Choice(0)], rows, batch[0]), count
        return self._session(self._last[0])

    def _cheapest(self, choices: list[Choice], rows: np.ndarray, end: int) -> Choice:
        """By what the first tokens cost, taken as one block."""
        first_stored = np.flatnonzero(np.r_[(rows[:, b.KIND] == b.STORED) & (rows[:, b.SIZE] > 0), True])[0]
        count = int(rows[:first_stored, b.COUNT].sum())
        sizes = np.maximum(self._buffers.tokens[: min(count, max(count // 6, TRIAL_TOKENS))] >> 16, 1)
        sizes = sizes[: np.searchsorted(sizes.cumsum(), b.MOST_BYTES)]
        count = len(sizes)
        row = np.zeros(2 * b.ROW, np.int32)
        row[[b.KIND, b.COUNT, b.SIZE, b.ROW + b.SIZE]] = b.FIXED, count, sizes.sum(), 1
        costs, patience = {}, count
        for choice in choices:
            session = self._session(choice)
            session.work = session.work._replace(rows=row)
            if session.run(end, True, 1, patience=patience):
                costs[choice] = session.coder.cells[binary.AT]
                patience = min(patience, 2 * int(session.window.state[tokens.DEPARTURES]) + 8)
        return min(costs, key=costs.__getitem__)

    def redo(self, recipe: bytes, plain: Iterable[bytes]) -> Iterator[bytes]:
        load_kernels()
        fields, buffers = Fields(recipe), self._buffers
        first, second = fields.take(2)
        length, has_adler = divmod(fields.number(), 2)
        unused, bits = bytes(fields.take(length)), (second >> 5) + 8
        if first & 63 >= len(MATCHERS):
            raise bad_recipe("Deflate")
        choice = Choice(first & 63, bool(first & 64), bits if first & 128 else 15, (second & 7) + 2)
        session = Session(buffers, choice, binary_decoder(model.CONTEXTS, bytes(fields.rest)))
        if self._wrapped:
            yield _header(bits, second >> 3 & 3)
        end, adler = 0, 1
        for piece in _in_steps(plain, b.MOST_BYTES // 4):
            if end + len(piece) + 16 > buffers.plain.size:
                yield from self._write(session, end, False)
                end -= session.slide(end)
                if end + len(piece) + 16 > buffers.plain.size:
                    raise bad_recipe("Deflate")
            buffers.plain[end : end + len(piece)] = np.frombuffer(piece, np.uint8)
            end, adler = end + len(piece), zlib.adler32(piece, adler) if has_adler else adler
        yield from self._write(session, end, True)
        if session.at != end:
            raise bad_recipe("Deflate")
        yield adler.to_bytes(4) * has_adler + unused

    def _write(self, session: Session, end: int, is_all: bool) -> Iterator[bytes]:
        out, state = self._buffers.out, session.state
        while not state[model.OVER]:
            if not session.run(end, is_all):
                raise bad_recipe("Deflate")
            size = int(state[model.BIT]) >> 3
            yield out[:size].tobytes()
            out[0], state[model.BIT] = out[size], state[model.BIT] & 7
            if not (size or is_all):
                return


@cache
def load_kernels() -> None:
    with compiling_once(model.code_rows, "Deflate"):
        Deflate(wrapped=False)._undo([b"\3\0"], 1, len)
