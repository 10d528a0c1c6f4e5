import contextlib
from unittest import mock

import imagecodecs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from pcodec import ChunkConfig, standalone
from support.quantised import FLOATS, LATTICES, mosaic
from support.specimens import PINNED
from support.synthetic import labels, photograph

from jirei.codec import JireiError, Settings, decode, encode, models, tile
from jirei.codec.container.varints import Reader
from jirei.codec.prepare.levels import to_keys
from jirei.codec.tile import decode_tile, encode_tile
from jirei.codec.transforms import bins, choice, decimals, lattices
from jirei.codec.transforms.choose_lattices import has_comb


def joined(split, like):
    parts = iter(split.parts)

    def part(shape):
        found = next(parts)
        assert found.shape == shape
        assert found.dtype == like.dtype
        return found

    return choice.JOINS[split.method](Reader(split.head), like.shape, like.dtype, part)


def words(*sizes):
    shapes = st.tuples(st.integers(1, 2), st.integers(2, 5), st.integers(2, 5), st.integers(1, 2))
    return arrays(st.sampled_from([f"u{size}" for size in sizes]), shapes)


@given(words(2, 4, 8), st.data())
def test_any_bits_come_back_from_any_bins(keys, data):
    mantissa = bins.MANTISSAS[keys.itemsize]
    kept = data.draw(st.integers(0, mantissa))
    threshold = kept + data.draw(st.integers(2, 2 ** (8 * keys.itemsize - 1 - mantissa) - 1))
    fills = np.unique(keys)[1:][: data.draw(st.integers(0, 3))]
    assert np.array_equal(joined(bins.split_floats(keys, bins.Bins(mantissa, threshold, kept, 0), fills), keys), keys)


def test_bins_are_even_in_value():
    values = np.arange(-40, 40, 0.125, "f4") + np.float32(0.01)
    found, _ = bins.Bins(23, 127 + 6, 8, 0).of(bins.signed(to_keys(values)))
    assert np.array_equal(found, np.floor(values * 4))


@given(words(1, 2, 4, 8), st.integers(0, 1), st.integers(0, 1))
def test_any_bits_come_back_from_every_other_transform(keys, top, left):
    splits = [
        bins.split_integers(keys, 3 + 4 * top),
        lattices.split_differences(keys, 3 * top, left),
        lattices.split_haar(keys, top, left),
        lattices.split_mosaic(keys),
        lattices.split_pieces(keys, len(keys), 1 + top, 1 + left),
        lattices.split_clusters(keys, [np.unique(keys)[::2]] * keys.shape[3]),
        *([decimals.split_decimals(keys, 2 + 13 * top)] if keys.itemsize > 2 else []),
    ]
    for split in splits:
        assert np.array_equal(joined(split, keys), keys)


@pytest.mark.parametrize("profile", ["swift", "default"])
@pytest.mark.parametrize("name", FLOATS)
def test_floats_come_back_bit_for_bit_and_beat_pcodec(name, profile):
    data = encode(array := FLOATS[name](160), profile)
    assert decode(data).tobytes() == array.tobytes()
    assert len(data) < len(standalone.simple_compress(array.ravel(), ChunkConfig())) * (
        1 if profile == "default" else 1.1
    )


@pytest.mark.parametrize("name", LATTICES)
def test_an_image_that_was_once_quantised_beats_png_and_jpeg_xl(name):
    data = encode(array := LATTICES[name](256))
    assert np.array_equal(decode(data), array)
    assert len(data) < min(
        len(imagecodecs.png_encode(array, level=9)), len(imagecodecs.jpegxl_encode(array, lossless=True))
    )


def test_swift_folds_a_bayer_pattern():
    payload = encode_tile(array := mosaic(99), "yx", Settings("swift")).payload
    assert payload[1] == models.MOSAIC
    assert np.array_equal(decode_tile(payload, array.shape, array.dtype, "yx"), array)


def test_ordinary_pictures_are_ruled_out_at_a_glance():
    assert not has_comb(photograph(300, 300)[None, ..., 1])
    assert not has_comb(labels(300, 300)[None])
    assert has_comb(LATTICES["plate"](300)[None])


@pytest.mark.parametrize("make", [FLOATS["gaps"], FLOATS["decimals"], FLOATS["smooth"], LATTICES["plate"]])
def test_an_altered_tile_is_refused(make):
    array, rng = make(64), np.random.default_rng(0)
    payload = encode_tile(array, "yx", Settings("fast")).payload
    assert payload[1] in (*choice.JOINS, models.WITHOUT_REPEATS)
    for at in [*range(4, 40), *rng.integers(len(payload), size=20)]:
        altered = payload[:at] + bytes([value := rng.integers(256)]) + payload[at + 1 :]
        with contextlib.nullcontext() if value == payload[at] else pytest.raises(JireiError):
            decode_tile(altered, array.shape, array.dtype, "yx")


def test_every_transform_is_pinned(monkeypatch):
    spies = {method: mock.Mock(wraps=join) for method, join in choice.JOINS.items()}
    for method, spy in spies.items():
        monkeypatch.setitem(choice.JOINS, method, spy)
    for file in PINNED.glob("transformed-*.jri"):
        decode(file.read_bytes())
    assert [method for method, spy in spies.items() if not spy.called] == []


def test_a_large_tile_of_floats_is_binned_in_bands(monkeypatch):
    array = FLOATS["doubles"](300)
    whole = encode_tile(array, "yx", Settings("fast")).payload
    monkeypatch.setattr(tile.encoder, "MOST_BINNED", array.nbytes - 1)
    payload = encode_tile(array, "yx", Settings("fast")).payload
    assert (payload[1], len(payload) < 1.01 * len(whole)) == (models.PIECES, True)
    assert decode_tile(payload, array.shape, array.dtype, "yx").tobytes() == array.tobytes()
