"""Run-length codes: of equal values, of zeros, and of the zeros in blocks of transform coefficients."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jirei.codec.baselines.lossless.bits import Integers, Stream, bit_length, code_bits, integers, reading, written
from jirei.codec.baselines.lossless.elias import ELIAS
from jirei.codec.baselines.lossless.huffman import HUFFMAN, HuffmanCode, code_symbol
from jirei.codec.baselines.lossless.residuals import fold, unfold
from jirei.codec.container.varints import Reader, sized, varints
from jirei.codec.kernels.jit import kernel, stage

END_OF_BLOCK = 0x00
SIXTEEN_ZEROS = 0xF0


def find_runs(values: Integers) -> tuple[Integers, Integers]:
    """The value and the length of each run of equal natural numbers."""
    starts = np.flatnonzero(np.diff(values, prepend=-1))
    return values[starts], np.diff(starts, append=values.size)


class RunLength:
    """Each run's value and length, under a Huffman code each."""

    def encode(self, values: ArrayLike) -> bytes:
        levels, lengths = find_runs(integers(values).ravel())
        return varints(levels.size) + HUFFMAN.encode(levels) + HUFFMAN.encode(lengths - 1)

    def decode(self, reader: Reader, count: int) -> Integers:
        runs = reader.varint(count)
        return np.repeat(HUFFMAN.decode(reader, runs), HUFFMAN.decode(reader, runs) + 1)


def encode_sparse(values: Integers) -> bytes:
    """Signed numbers, most of them zero: each of the others, and the run of zeros before it."""
    places = np.flatnonzero(values)
    gaps = np.diff(places, prepend=-1) - 1
    return varints(places.size) + ELIAS.encode(gaps) + ELIAS.encode(fold(values.ravel()[places]) - 1)


def decode_sparse(reader: Reader, count: int) -> Integers:
    values, others = np.zeros(count, np.int64), reader.varint(count)
    places = np.cumsum(ELIAS.decode(reader, others) + 1) - 1
    values[places] = unfold(ELIAS.decode(reader, others) + 1)
    return values


@stage
def _code_amplitude(stream: Stream, value: int, size: int) -> int:
    """A number whose magnitude has `size` bits; a negative one is stored as its ones' complement."""
    stored = code_bits(stream, value - 1 if value < 0 else value, size)
    return stored if 2 * stored >> size else stored + 1 - (1 << size)


@kernel
def _code_blocks(stream: Stream, blocks: Integers, tables: NDArray[Any], choices: Integers) -> None:
    for i in range(blocks.shape[0]):
        block, first, others = blocks[i], tables[choices[i, 0]], tables[choices[i, 1]]
        block[0] = _code_amplitude(stream, block[0], code_symbol(stream, first, bit_length(abs(block[0]))) & 15)
        at = 1
        while at < block.size:
            ahead = at
            while not stream.reading and ahead < block.size and block[ahead] == 0:
                ahead += 1
            symbol = END_OF_BLOCK
            if ahead < block.size:
                symbol = SIXTEEN_ZEROS if ahead - at > 15 else (ahead - at) << 4 | bit_length(abs(block[ahead]))
            symbol = code_symbol(stream, others, symbol)
            at += symbol >> 4
            if symbol == END_OF_BLOCK or at >= block.size:
                break
            block[at] = _code_amplitude(stream, block[at], symbol & 15)
            at += 1


def _tables(codes: Sequence[HuffmanCode]) -> NDArray[Any]:
    return np.stack([code.table() for code in codes])


def write_blocks(blocks: Integers, choices: Integers) -> tuple[list[HuffmanCode], Stream]:
    """Rows of coefficients below 2^15 in JPEG's (run, size) symbols, under codes fitted to them.

    `choices` numbers two codes for each row: one for its first coefficient and one for the others.
    """
    blocks, choices = integers(blocks), integers(choices)
    tally = _tables([HuffmanCode()] * (int(choices.max()) + 1))
    written(lambda stream: _code_blocks(stream, blocks, tally, choices), 2 * blocks.size)
    codes = [HuffmanCode.fit(uses) for uses in tally["uses"]]
    return codes, written(lambda stream: _code_blocks(stream, blocks, _tables(codes), choices), blocks.size)


def read_blocks(data: bytes, codes: Sequence[HuffmanCode], choices: Integers, length: int) -> Integers:
    blocks = np.zeros((len(choices), length), np.int64)
    _code_blocks(reading(data), blocks, _tables(codes), integers(choices))
    return blocks


def encode_blocks(blocks: Integers) -> bytes:
    """`write_blocks` with one pair of codes, which lead the bytes."""
    codes, stream = write_blocks(blocks, np.tile([0, 1], (len(blocks), 1)))
    return b"".join(code.to_bytes() for code in codes) + sized(stream.contents())


def decode_blocks(reader: Reader, count: int, length: int) -> Integers:
    codes = [HuffmanCode.read(reader), HuffmanCode.read(reader)]
    return read_blocks(reader.sized(), codes, np.tile([0, 1], (count, 1)), length)
