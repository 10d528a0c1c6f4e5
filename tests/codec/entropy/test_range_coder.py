import numpy as np
import pytest
from numba import njit

from jirei.codec.entropy.range_coder import (
    CERTAIN,
    PARTS,
    code_bits,
    code_symbols,
    finish,
    new_decoder,
    new_encoder,
    overran,
    used_up,
)


@njit(_nrt=False)
def code(coder, chances, bits, ends, symbols):
    for turn in range(len(chances)):
        code_bits(coder, chances[turn], bits[turn])
        code_symbols(coder, ends[turn], symbols[turn])


def message(seed, turns=400):
    rng = np.random.default_rng(seed)
    parts = np.clip(np.rint(rng.beta(0.1, 0.1, (turns, 16)) * PARTS), 1, PARTS - 1)
    bits = rng.random(parts.shape) * PARTS >= (parts if seed % 2 else PARTS / 2)  # even seeds defy the chances
    shares = 1 + np.floor(rng.dirichlet(np.full(16, 0.2), (turns, 16)) * (PARTS - 16))
    symbols = rng.integers(16, size=(turns, 16))
    ideal = -np.log2(np.where(bits, PARTS - parts, parts) / PARTS).sum()
    ideal -= np.log2(np.take_along_axis(shares, symbols[..., None], 2) / PARTS).sum()
    arrays = parts * CERTAIN / PARTS, bits, shares.cumsum(2).reshape(turns, 256), symbols
    return *(array.astype(np.float32) for array in arrays), ideal / 8


@pytest.mark.parametrize("seed", range(4))
def test_a_message_comes_back_from_its_ideal_length(seed):
    chances, bits, ends, symbols, ideal = message(seed)
    encoder = new_encoder(50_000)
    code(encoder, chances, bits, ends, symbols)
    data = finish(encoder)
    assert len(data) == pytest.approx(ideal, abs=5)
    decoder, found_bits, found_symbols = new_decoder(data), 0 * bits, 0 * symbols
    code(decoder, chances, found_bits, ends, found_symbols)
    assert np.array_equal(found_bits, bits)
    assert np.array_equal(found_symbols, symbols)
    assert used_up(decoder)
    assert not overran(decoder)


def test_running_out_of_room_or_of_bytes_is_noticed():
    *arrays, _ = message(1)
    for coder in new_encoder(10), new_decoder(b"\xff" * 10), new_decoder(b""):
        code(coder, *arrays)
        assert overran(coder)
        assert ((arrays[3] >= 0) & (arrays[3] < 16)).all()
