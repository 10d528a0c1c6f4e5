"""Canonical Huffman codes, described as JPEG describes them."""

import heapq
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jirei.codec.baselines.lossless.bits import Integers, Stream, code_bits, reading, records, written
from jirei.codec.baselines.lossless.naturals import Tokens
from jirei.codec.container.varints import Reader
from jirei.codec.errors import CorruptError
from jirei.codec.kernels.jit import kernel, stage

LONGEST = 16  # bits in a word
ALPHABET = 256


def code_lengths(weights: ArrayLike) -> Integers:
    """The length of each symbol's word in an optimal prefix code, or 0 where its weight is 0."""
    weights = np.asarray(weights)
    lengths = np.zeros(weights.size, np.int64)
    trees = [(weight, [symbol]) for symbol, weight in enumerate(weights.tolist()) if weight]
    heapq.heapify(trees)
    while len(trees) > 1:
        (lightest, left), (second, right) = heapq.heappop(trees), heapq.heappop(trees)
        lengths[left + right] += 1
        heapq.heappush(trees, (lightest + second, left + right))
    return lengths


@dataclass(frozen=True)
class HuffmanCode:
    sizes: bytes = bytes(LONGEST)  # how many words have 1, 2, ... bits
    symbols: bytes = b""  # in the order of their words

    @classmethod
    def fit(cls, counts: Integers, complete: bool = False) -> Self:
        """The code for these counts. Unless it is `complete`, it spares the word of ones, which JPEG pads with."""
        spare = 0 if complete and np.count_nonzero(counts) > 1 else 0.5
        while (lengths := code_lengths([*counts, spare])).max() > LONGEST:
            counts = (counts + 1) // 2
        lengths = lengths[:-1]
        order = np.argsort(lengths, kind="stable")
        sizes = np.bincount(lengths, minlength=LONGEST + 1)[1:]
        return cls(bytes(sizes.tolist()), bytes(order[lengths[order] > 0].tolist()))

    @classmethod
    def read(cls, reader: Reader) -> Self:
        sizes = reader.take(LONGEST)
        if sum(sizes) > ALPHABET:
            raise CorruptError(f"a Huffman table has more than {ALPHABET} symbols")
        return cls(sizes, reader.take(sum(sizes)))

    def to_bytes(self) -> bytes:
        return self.sizes + self.symbols

    def table(self) -> NDArray[Any]:
        """For kernels: `word`, `length` and `uses` by symbol, `words` by length less one, and `symbol` by rank."""
        table = records(ALPHABET, "word length uses words symbol")
        symbols = list(self.symbols)
        lengths = np.repeat(np.arange(1, LONGEST + 1), list(self.sizes))
        shares = 1 << (LONGEST - lengths)
        table["word"][symbols] = (np.cumsum(shares) - shares) // shares
        table["length"][symbols] = lengths
        table["words"][:LONGEST] = list(self.sizes)
        table["symbol"][: len(symbols)] = symbols
        return table


@stage
def code_symbol(stream: Stream, table: NDArray[Any], symbol: int) -> int:
    """One word. Writing also counts the symbol's uses, so a pass with an empty code gathers the statistics."""
    if not stream.reading:
        table[symbol].uses += 1
        code_bits(stream, table[symbol].word, table[symbol].length)
        return symbol
    shorter = place = 0
    for length in range(LONGEST):
        place = 2 * place + code_bits(stream, 0, 1)
        if place < table[length].words:
            return int(table[shorter + place].symbol)
        place -= table[length].words
        shorter += table[length].words
    return 0


@kernel
def _code_symbols(stream: Stream, table: NDArray[Any], symbols: Integers) -> None:
    for i in range(symbols.size):
        symbols[i] = code_symbol(stream, table, symbols[i])


def encode_symbols(symbols: Integers) -> bytes:
    """The code that fits the symbols, then their words. Fewer than 256 may be in use."""
    code = HuffmanCode.fit(np.bincount(symbols), complete=True)
    words = written(lambda stream: _code_symbols(stream, code.table(), symbols), symbols.size)
    return code.to_bytes() + words.contents()


def decode_symbols(data: bytes, count: int) -> Integers:
    reader, symbols = Reader(data), np.zeros(count, np.int64)
    table = HuffmanCode.read(reader).table()
    _code_symbols(reading(reader.rest()), table, symbols)
    return symbols


HUFFMAN = Tokens(encode_symbols, decode_symbols)
