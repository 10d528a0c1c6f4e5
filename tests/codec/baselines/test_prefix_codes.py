import numpy as np
import pytest
from support.classics import binary_entropy, efficiency

from jirei.codec.baselines.lossless import huffman, runs
from jirei.codec.baselines.lossless.binary import BLOCK_MELCODE, decisions, fresh_contexts
from jirei.codec.baselines.lossless.bits import pack, unpack
from jirei.codec.baselines.lossless.elias import ELIAS
from jirei.codec.baselines.lossless.golomb import Golomb, best_divisor, golomb_words
from jirei.codec.baselines.lossless.residuals import residuals, restore
from jirei.codec.baselines.lossless.sources import BinaryCoder
from jirei.codec.container.varints import Reader

LECTURE = np.array([4, 8, 12, 25, 28, 14, 6, 3])
RNG = np.random.default_rng(0)


def as_bytes(words):
    bits = words.replace(" ", "")
    return np.packbits([int(bit) for bit in bits]).tobytes()


def held_at_order(order, count=1):
    contexts = fresh_contexts(count)
    contexts["state"] = list(BLOCK_MELCODE.states["size"][:, 0]).index(order)
    return contexts


def test_fields_are_packed_end_to_end():
    widths = RNG.integers(0, 40, 500)
    values = RNG.integers(0, 1 << widths)
    data = pack(values, widths)
    assert data == as_bytes("".join(f"{v:0{w}b}" for v, w in zip(values, widths, strict=True) if w))
    assert np.array_equal(unpack(data, widths, 500), values)


def test_huffman_gives_the_lectures_example():
    p, lengths = LECTURE / 100, huffman.code_lengths(LECTURE)
    assert lengths.tolist() == [5, 3, 3, 2, 2, 3, 4, 5]
    assert -p @ np.log2(p) == pytest.approx(2.651, abs=5e-4)
    assert p @ lengths == pytest.approx(2.67)


def test_huffman_bytes_have_the_lectures_mean_length():
    symbols = RNG.permutation(np.repeat(np.arange(8), 100 * LECTURE))
    data = huffman.encode_symbols(symbols)
    assert 8 * (len(data) - 16 - 8) / symbols.size == pytest.approx(2.67, abs=1e-3)
    assert np.array_equal(huffman.decode_symbols(data, symbols.size), symbols)


def test_a_code_for_jpeg_is_short_and_spares_the_word_of_ones():
    table = huffman.HuffmanCode.fit(2 ** np.arange(40)).table()[:40]
    assert 0 < table["length"].min() <= table["length"].max() <= 16
    assert (table["word"] != 2 ** table["length"] - 1).all()


def test_golomb_words():
    assert golomb_words(np.arange(7), 3) == as_bytes("10 110 111 010 0110 0111 0010")
    assert golomb_words(np.arange(5), 4) == as_bytes("100 101 110 111 0100")
    assert golomb_words(np.arange(3), 1) == as_bytes("1 01 001")


@pytest.mark.parametrize("mean", [0.4, 3, 9])
def test_the_golomb_divisor_is_the_best_for_a_geometric_source(mean):
    values = RNG.geometric(1 / (mean + 1), 50_000) - 1
    sizes = {divisor: len(golomb_words(values, divisor)) for divisor in range(1, 12)}
    assert sizes[best_divisor(mean)] <= 1.001 * min(sizes.values())


def test_runs_of_the_lectures_example():
    levels, lengths = runs.find_runs(np.repeat([0, 1, 0, 2], [7, 4, 4, 9]))
    assert (levels.tolist(), lengths.tolist()) == ([0, 1, 0, 2], [7, 4, 4, 9])


@pytest.mark.parametrize("code", [huffman.HUFFMAN, ELIAS, Golomb(), runs.RunLength()])
@pytest.mark.parametrize(
    "values", [[], [0], [7] * 300, RNG.integers(0, 1 << RNG.integers(1, 32, 3000)), [0] * 5000 + [60_000]]
)
def test_numbers_come_back(code, values):
    reader = Reader(code.encode(values) + b"next")
    assert np.array_equal(code.decode(reader, len(values)), values)
    assert reader.rest() == b"next"


def test_blocks_come_back_with_long_runs_and_a_last_coefficient():
    blocks = RNG.integers(-30_000, 30_000, (50, 256)) * (RNG.random((50, 256)) < 0.03)
    blocks[0], blocks[1, -1] = 0, -1
    assert np.array_equal(runs.decode_blocks(Reader(runs.encode_blocks(blocks)), 50, 256), blocks)


def test_residuals_are_the_median_predictors():
    plane = RNG.integers(0, 256, (9, 11))
    padded = np.pad(plane, (1, 0))
    west, north, corner = padded[1:, :-1], padded[:-1, 1:], padded[:-1, :-1]
    errors = plane - np.median([west, north, west + north - corner], axis=0)
    assert np.array_equal(residuals(plane), (2 * abs(errors) - (errors < 0)).ravel())
    assert np.array_equal(restore(residuals(plane), plane.shape), plane)


def test_melcode_efficiency_at_a_quarter():
    """The messages AA, AB and B in their exact proportions."""
    bits = np.array(([0, 0] * 9 + [0, 1] * 3 + [1] * 4) * 8)
    data = BLOCK_MELCODE.encode(decisions(bits), held_at_order(1), 0, learning=False)
    assert 8 * len(data) / bits.size == 23 / 28
    assert bits.size * binary_entropy(1 / 4) / (8 * len(data)) == pytest.approx(0.9877, abs=1e-4)
    assert efficiency(BinaryCoder(BLOCK_MELCODE, static=True), 1 / 4) == pytest.approx(0.9877, abs=1e-3)


def test_melcode_words_follow_the_beginnings_of_their_messages():
    """State 1's first message ends before state 0's, and is sent after it."""
    data = BLOCK_MELCODE.encode(decisions(np.array([0, 1, 0, 1]), [0, 1, 0, 0]), held_at_order(2, 2), 0, False)
    assert data == as_bytes("010 000")


def test_melcode_extends_a_markov_source_state_by_state():
    bits = [0]
    for draw in RNG.random(60_000):
        bits.append(int(draw < (3 / 4, 1 / 3)[bits[-1]]))
    before, bits, decoded = np.array(bits[:-1]), np.array(bits[1:]), np.zeros(60_000, np.int64)
    contexts = held_at_order(1, 2)
    contexts["likely"] = 1, 0
    data = BLOCK_MELCODE.encode(decisions(bits, before), contexts, 0, learning=False)
    BLOCK_MELCODE.decode(data, decisions(decoded, before), contexts, learning=False)
    assert np.array_equal(decoded, bits)
    assert 8 * len(data) / bits.size == pytest.approx(8 / 17 * 23 / 28 + 9 / 17 * 14 / 15, abs=0.006)
