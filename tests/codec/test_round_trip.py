import numpy as np
import pytest
from support.synthetic import landscape, noise, pan, photograph

from jirei.codec import Settings, UnsupportedError, decode, encode
from jirei.codec.container.tiling import TILE_BUDGET, guess_axes, tile_shape
from jirei.codec.learning.model import TOOLS
from jirei.codec.models import DECIMALS, FLAT, GENERAL_PURPOSE, MODELS, RAW, WITHOUT_REPEATS
from jirei.codec.tile import encode_tile

LEARNING = ["fast", "default", "max"]
TYPES = ["?", "u1", "i1"] + [order + kind + size for order in "<>" for kind in "uif" for size in "248"]


def size(array, profile="default", **options):
    """The bitstream's length, once it has given back the very same bits."""
    data = encode(array, profile, **options)
    back = decode(data)
    assert (back.shape, back.dtype) == (array.shape, array.dtype)
    assert back.tobytes() == array.tobytes()
    return len(data)


def method(array, axes="yx"):
    return encode_tile(array, axes, Settings()).payload[1]


@pytest.mark.parametrize("dtype", TYPES)
def test_every_type_goes_through_the_model(dtype):
    picture = landscape(40, 50).astype(int)
    array = picture % 16 > 7 if dtype == "?" else (picture - (0 if "u" in dtype else 128)).astype(dtype)
    assert size(array) < array.nbytes
    assert method(array) in (*MODELS, DECIMALS)


@pytest.mark.parametrize("dtype", TYPES[1:])
def test_every_bit_pattern_survives(dtype):
    words = np.frombuffer(noise(30 * 40 * np.dtype(dtype).itemsize).astype("u1").tobytes(), dtype).reshape(30, 40)
    assert size(words) <= words.nbytes + 40
    size(words[0][landscape(30, 40) % 40])  # few enough to renumber


@pytest.mark.parametrize("dtype", ["f2", "f4", ">f8"])
def test_nan_payloads_and_negative_zero(dtype):
    word = np.dtype(dtype).str.replace("f", "u")
    nan = np.array([np.nan, -np.nan], dtype).view(word)
    specials = np.concatenate([np.array([0.0, -0.0, np.inf, -np.inf], dtype).view(word), nan, nan + 1], dtype=word)
    array = specials[landscape(40, 40) % 8].view(dtype)
    size(array)
    assert method(array) in MODELS


def test_floats_with_many_levels_use_the_general_compressor():
    array = (np.arange(300 * 300, dtype="f4") / 7).reshape(300, 300)
    assert size(array) < array.nbytes / 2
    assert method(array) == GENERAL_PURPOSE


@pytest.mark.parametrize("shape", [(), (0,), (0, 5), (3, 0, 2), (1,), (1, 1), (1, 1, 1), (700,), (2, 3, 4, 5, 6, 3)])
def test_degenerate_shapes(shape):
    size(noise(shape, levels=9).astype("u2"))


def test_any_strides():
    picture = photograph(60, 70)
    for view in picture[::-1, ::2], np.asfortranarray(picture), np.broadcast_to(picture[:1], picture.shape):
        assert encode(view) == encode(view.copy())
        size(view)


@pytest.mark.parametrize("seed", range(90))
def test_random_arrays(seed):
    rng = np.random.default_rng(seed)
    frames, channels = rng.choice([1, 1, 2, 4]), rng.choice([1, 1, 2, 3, 4, 6, 7])
    height, width = (int(np.exp(rng.uniform(0, 5.1))) for _ in range(2))
    clip = np.stack([pan(frames, height, width, seed=seed + c % 3) for c in range(channels)], -1).astype(int)
    for _ in range(rng.integers(4)):
        part = tuple(slice(rng.integers(side), None, rng.choice([1, 1, 2])) for side in clip.shape)
        clip[part] = [0, 255, clip[part] // 9 * 9, clip[0][part[1:]], noise(clip[part].shape)][rng.integers(5)]
    array = (clip * rng.choice([1, 1, 3, 257]) + noise(clip.shape, levels=rng.choice([1, 1, 200]))).astype(
        rng.choice(TYPES[1:7])
    )
    order = rng.permutation(4)
    axes = "".join(("tyxs" if channels in (4, 6) and seed % 2 else "tyxc")[i] for i in order)
    without = frozenset(tool for tool in TOOLS if rng.random() < 0.1)
    settings = Settings(LEARNING[seed % 3], without=without)
    size(array.transpose(order), settings, axes=axes, tile=int(rng.choice([40, 1024])), gop=int(rng.choice([3, 32])))


@pytest.mark.parametrize("shape", [(900, 1), (1, 900), (500, 3), (5, 333), (30, 4, 5)])
def test_thin_and_tiny_planes_are_still_modelled(shape):
    array = np.cumsum(noise(shape, levels=5) - 2).reshape(shape).astype("i2")
    axes = "tyx"[-len(shape) :]
    assert size(array, axes=axes) < array.size * 0.65 + 40
    assert method(array, axes) in MODELS


def test_flat_tiles_cost_their_header():
    array = np.broadcast_to(np.array([1, 2, 3], "u2"), (900, 900, 3))
    assert size(array) < 45
    assert method(array, "yxc") == FLAT


def test_noise_is_stored_raw():
    array = noise((100, 100)).astype("u1")
    assert method(array) == RAW
    assert len(encode_tile(array, "yx", Settings()).payload) == array.size + 8


def test_constant_and_copied_channels_are_nearly_free():
    grey = landscape(64, 80)
    assert size(np.stack([grey, grey, grey, np.full_like(grey, 255)], -1)) < size(grey) + 20


def test_sparse_levels_cost_what_dense_ones_do():
    grey = landscape(100, 120)
    assert size(grey.astype("u2") * 257) < size(grey) + 60


@pytest.mark.parametrize("scale", [1.5, 2, 5])
def test_an_enlarged_picture_costs_what_the_original_does(scale):
    picture = photograph(60, 70)
    large = picture[(np.arange(int(60 * scale)) / scale).astype(int)][
        :, (np.arange(int(70 * scale)) / scale).astype(int)
    ]
    assert size(large) < size(picture) + 30
    coded = encode_tile(large, "yxc", Settings())
    assert coded.payload[1] == WITHOUT_REPEATS
    assert (coded.regions["height"] * coded.regions["width"]).sum() == large.size


def test_levels_that_are_sparse_only_in_places_are_found():
    picture = landscape(128, 256, grain=24)
    left, right = picture[:, :128], picture[:, 128:] // 4 * 4
    assert size(np.hstack([left, right])) < 1.05 * (size(left) + size(right))


@pytest.mark.parametrize("profile", LEARNING)
def test_learning_recovers_after_a_long_flat_stretch(profile):
    texture = landscape(64, 256, grain=16)
    page = np.vstack([np.zeros((700, 256), "u1"), texture])
    page[np.arange(700), np.arange(700) % 256] = 1  # no row repeats
    assert size(page, profile) < 1.15 * size(texture, profile)


def test_regions_account_for_the_payload():
    picture = photograph(100, 150)
    coded = encode_tile(picture, "yxc", Settings())
    assert (coded.regions["height"] * coded.regions["width"]).sum() == picture.size
    assert coded.regions["bits"].sum() / 8 == pytest.approx(len(coded.payload) - 22, abs=12)


@pytest.mark.parametrize(
    ("array", "options", "cause"),
    [
        (np.zeros(4, complex), {}, "complex"),
        (np.array(["a"]), {}, "not supported"),
        (np.zeros((4, 4), "u2"), {"profile": "reference"}, "8-bit"),
        (np.zeros((4, 4), "u1"), {"profile": "best"}, "no profile"),
        (np.zeros((4, 4), "u1"), {"axes": "yxc"}, "one letter for each"),
        (np.zeros((4, 4), "u1"), {"axes": "yy"}, "once each"),
        (np.zeros((4, 4, 3), "u1"), {"axes": "yxs"}, "subsampled"),
        (np.zeros((4, 4), "u1"), {"tile": 0}, "at least 1"),
    ],
)
def test_refusals_name_the_cause(array, options, cause):
    with pytest.raises(UnsupportedError, match=cause):
        encode(array, **options)


def test_axes_are_guessed():
    shapes = [(9,), (9, 9), (9, 9, 3), (99, 99, 13), (10, 64, 64), (10, 64, 64, 3), (2, 5, 64, 64)]
    assert [guess_axes(shape) for shape in shapes] == ["x", "yx", "yxc", "yxc", "tyx", "tyxc", "tzyx"]


def test_tiles_are_even_and_bounded():
    assert tile_shape((1025, 3000, 3), "yxc") == (513, 1000, 3)
    frames, *sides = tile_shape((100, 1080, 1920, 6), "tyxs")
    assert frames == 32
    assert TILE_BUDGET / 2 < frames * np.prod(sides) <= TILE_BUDGET
