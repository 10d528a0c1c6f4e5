"""Each tool earns real bytes."""

import numpy as np
import pytest
from support.synthetic import landscape, noise, pan, patchwork, photograph, weave

from jirei.codec import PROFILES, Settings
from jirei.codec.tile import decode_tile, encode_tile

LEARNING = ["fast", "default", "max"]


def code(array, profile="default", *without, axes="yx"):
    coded = encode_tile(array, axes, Settings(profile, without=frozenset(without)))
    assert np.array_equal(decode_tile(coded.payload, array.shape, array.dtype, axes), array)
    return coded


def size(*args, **options):
    return len(code(*args, **options).payload)


@pytest.mark.parametrize("profile", PROFILES)
def test_the_example_search_saves_bytes(profile):
    picture = weave(96, 144)
    if profile == "reference":  # its examples may lie far away, and it has nothing else to find them with
        picture = np.tile(landscape(13, 17, grain=60), (5, 5))
    if profile == "swift":  # it sends whole blocks' examples
        picture = np.tile(landscape(23, 37, grain=60), (5, 4)) // 2 + noise((115, 148), levels=3).astype("u1")
    assert size(picture, profile) < 0.99 * size(picture, profile, "examples")


@pytest.mark.parametrize("profile", PROFILES)
def test_region_parameters_are_sent_and_save_bytes(profile):
    picture = patchwork(128, 256)
    if profile == "swift":  # its regions differ by their predictors
        picture[:, :128] = noise((128, 1), levels=200) + noise((128, 128), 1, 4)
    fitted, plain = code(picture, profile), code(picture, profile, "regions")
    assert len(np.unique(fitted.regions["parameters"], axis=0)) > 1
    assert len(np.unique(plain.regions["parameters"], axis=0)) == 1
    assert len(fitted.payload) < len(plain.payload)


@pytest.mark.parametrize("profile", LEARNING)
@pytest.mark.parametrize("seed", range(6))
def test_region_parameters_never_cost_more_than_a_byte(profile, seed):
    picture = [landscape, patchwork, weave][seed % 3](130, 70 + 30 * seed, seed) // (1 + seed // 3 * 6)
    assert size(picture, profile) <= size(picture, profile, "regions") + 1


@pytest.mark.parametrize("profile", LEARNING)
def test_recall_finds_what_lies_beyond_the_window(profile):
    glyphs = noise((6, 20, 20), levels=4).astype("u1") * 60
    page = np.block([[glyphs[i] for i in row] for row in noise((8, 10), 3, 6)])
    page = np.where(noise(page.shape, 5, 200), page, 255).astype("u1")
    assert size(page, profile) < 0.9 * size(page, profile, "recall")


@pytest.mark.parametrize("tool", ["predictors", "learning"])
def test_the_predictors_and_learning_save_bytes(tool):
    picture = photograph(128, 160)
    assert size(picture, axes="yxc") < 0.995 * size(picture, "default", tool, axes="yxc")


def with_pattern(kind):
    rng, (y, x) = np.random.default_rng(4), np.mgrid[:256, :256]
    if kind == "dither":
        return (x / 37 + y / 23 + 90 + np.tile(rng.uniform(0, 2, (32, 32)), (8, 8))).astype("u1")
    if kind == "columns":
        return (1000 + rng.normal(0, 9, 256) + rng.normal(0, 9, x.shape)).astype("u2")
    waves = sum(np.sin(a * x + b * y) for a, b in rng.uniform(-3, 3, (24, 2)))
    return (128 + 2 * waves + rng.normal(0, 3, x.shape)).astype("u1")


@pytest.mark.parametrize("profile", ["default", "max"])
@pytest.mark.parametrize(("kind", "most"), [("dither", 0.9), ("columns", 0.998), ("interference", 0.97)])
def test_echoes_find_patterns_that_span_the_tile(profile, kind, most):
    picture = with_pattern(kind)
    assert size(picture, profile) < most * size(picture, profile, "echoes")


def test_counts_find_a_lattice_of_colours():
    picture = photograph(128, 160)
    picture[..., 2] -= (picture[..., 2] + picture[..., 0].astype(int) + picture[..., 1]).astype("u1") % 3
    assert size(picture, axes="yxc") < 0.98 * size(picture, "default", "counts", axes="yxc")


@pytest.mark.parametrize("profile", LEARNING)
def test_frames_draw_on_moved_past_frames(profile):
    clip = pan(5, 96, 128, step=(5, 9))
    assert size(clip, profile, axes="tyx") < 0.75 * sum(size(frame, profile) for frame in clip)


def test_a_repeated_frame_costs_almost_nothing():
    clip = pan(3, 64, 112)
    assert size(clip[[0, 0, 1, 1, 1, 2]], axes="tyx") < size(clip, axes="tyx") + 20


@pytest.mark.parametrize("profile", LEARNING)
def test_a_still_region_costs_almost_nothing(profile):
    clip = np.stack([landscape(128, 192, grain=20)] * 6)
    clip[:, :32, :32] = pan(6, 32, 32)
    regions = code(clip, profile, axes="tyx").regions
    still = regions[(regions["frame"] > 0) & (regions["x"] > 0)]
    assert still["bits"].sum() / (still["height"] * still["width"]).sum() < 0.03


def test_a_scene_cut_costs_no_more_than_a_key_frame():
    first, second = pan(3, 96, 128), pan(3, 96, 128, seed=50)[:, ::-1, ::-1]
    assert size(np.concatenate([first, second]), axes="tyx") <= size(first, axes="tyx") + size(second, axes="tyx")


@pytest.mark.parametrize("entries", [6, 4])
def test_chroma_uses_luma(entries):
    tall = entries // 2 - 1
    luma = pan(2, 48 * tall, 128).reshape(2, 48, tall, 64, 2).swapaxes(2, 3).reshape(2, 48, 64, -1)
    follows = (luma.sum(-1, keepdims=True) // (2 * tall)).astype("u1")

    def chroma_bits(chroma):
        regions = code(np.concatenate([luma, chroma, 255 - chroma // 2], -1), axes="tyxs").regions
        return regions["bits"][regions["channel"] == 1].sum()

    assert chroma_bits(follows) < 0.6 * chroma_bits(follows[:, ::-1])
