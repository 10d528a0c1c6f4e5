"""The swift profile gives back every array, by the way that suits it, alone or with others in the lanes."""

import os

import numpy as np
import pytest
from support.specimens import ARRAYS, MODELLED, SWIFT_ONLY
from support.synthetic import labels, landscape, noise, pan, photograph

from jirei.codec import JireiError, Settings, decode, encode
from jirei.codec.container.varints import Reader
from jirei.codec.entropy.rans import SLOTS, encode_symbols
from jirei.codec.models import SWIFT
from jirei.codec.swift import body, strips
from jirei.codec.swift.decoder import decode_tones
from jirei.codec.swift.encoder import Encoder
from jirei.codec.swift.graphics import decode_graphics, encode_graphics
from jirei.codec.swift.parameters import SIZE
from jirei.codec.swift.terms import KINDS
from jirei.codec.swift.training import train_classes
from jirei.codec.tile import decode_tile, decode_tiles, encode_tile

ROUNDS = int(os.environ.get("JIREI_MUTATIONS", "60"))
SETTINGS = Settings("swift")


def size(array, axes=None, *without):
    data = encode(array, Settings("swift", without=frozenset(without)), axes)
    back = decode(data)
    assert (back.shape, back.dtype, back.tobytes()) == (array.shape, array.dtype, array.tobytes())
    return len(data)


def random_stacks(rng):
    """Channels of any small shape and depth, with smooth parts, noise, outliers, flat areas and copies."""
    frames, channels = rng.choice([1, 1, 2, 4]), rng.integers(1, 6)
    height, width = rng.integers(1, rng.choice([6, 40, 200], 2))
    top = int(rng.choice([1, 3, 255, 4095, 65535]))
    scene = np.stack([pan(frames, height, width, seed=int(rng.integers(99))) for _ in range(channels)]) * (top / 255)
    scene += rng.normal(0, top * rng.choice([0, 0.002, 0.3]), scene.shape)
    scene[rng.random(scene.shape) < rng.choice([0, 0.01])] = rng.choice([0, top])
    if rng.random() < 0.3:
        scene = np.tile(scene[..., :19, :23], (11, 9))[..., :height, :width]
    scene[..., : rng.integers(height), : rng.integers(width)] = top // 3
    scene[rng.integers(channels)] = scene[rng.integers(channels)] * rng.integers(2)
    scene[:, rng.integers(frames)] = scene[:, rng.integers(frames)]
    stacks = scene.clip(0, top).astype(np.uint16)
    return list(stacks), [int(stack.max()) for stack in stacks]


@pytest.mark.parametrize("seed", range(4))
def test_each_way_gives_back_any_channels(seed):
    rng = np.random.default_rng(seed)
    for _ in range(ROUNDS):
        stacks, tops = random_stacks(rng)
        data, _ = Encoder(stacks, tops, frozenset()).encode()
        assert np.array_equal(decode_tones([Reader(data)], stacks[0].shape, [tops])[0], stacks)
        for outlined in (False, True):
            data = encode_graphics(stacks, tops, outlined, 40 * len(stacks) * stacks[0].size + 64)
            assert np.array_equal(decode_graphics(Reader(data), stacks[0].shape, tops, outlined), stacks)


@pytest.mark.parametrize("dtype", ["?", "u1", "i1", ">u2", "i4", "u8", "f2", ">f4", "f8"])
def test_every_type_goes_through_the_model(dtype):
    picture = landscape(40, 50).astype(int)
    array = picture % 16 > 7 if dtype == "?" else (picture - (0 if "u" in dtype else 128)).astype(dtype)
    assert size(array) < array.nbytes
    assert encode_tile(array, "yx", SETTINGS).payload[1] == SWIFT


@pytest.mark.parametrize("shape", [(), (0, 5), (1, 1), (700,), (900, 1), (3, 2000), (5, 7, 9, 11), (2, 3, 4, 5, 6, 3)])
def test_awkward_shapes(shape):
    array = (
        (np.arange(int(np.prod(shape))) // 3 % 200 + noise(int(np.prod(shape)), levels=3)).astype("u1").reshape(shape)
    )
    assert size(array) <= array.nbytes + 64


def test_noise_grows_by_no_more_than_a_header():
    array = noise((200, 300), levels=65536).astype("u2")
    assert size(array) <= array.nbytes + 40


def test_a_clip_of_several_segments():
    clip = pan(9, 400, 420)
    assert strips.strips_of(400, 420).segment < 9
    assert size(clip, "tyx") < 0.8 * size(clip, "tyx", "examples")


def test_a_still_finds_examples_in_itself():
    picture = np.tile(photograph(45, 52), (5, 5, 1))[..., :250, :]
    stacks = [picture[None, ..., channel].astype(np.uint16) for channel in range(3)]
    found, plain = (Encoder(stacks, [255] * 3, frozenset(without)).encode() for without in ((), ["examples"]))
    assert len(found[0]) < 0.5 * len(plain[0])
    assert found[1]["parameters"][:, 2].max() > 0.5 > plain[1]["parameters"][:, 2].max()


def test_the_regions_cover_the_picture_and_account_for_its_bits():
    coded = encode_tile(photograph(300, 410), "yxc", SETTINGS)
    covered = np.zeros((300, 410, 3), int)
    for region in coded.regions:
        covered[region["y"] :][: region["height"], region["x"] :][:, : region["width"], region["channel"]] += 1
    assert (covered == 1).all()
    assert 0.95 < coded.regions["bits"].sum() / (8 * len(coded.payload)) < 1.01


@pytest.mark.parametrize(("name", "way"), [("tiled", body.TONES), ("mask", body.OUTLINES), ("text", body.GRAPHICS)])
def test_each_kind_of_picture_takes_its_way(name, way):
    glyphs = np.pad(noise((6, 8, 6), levels=4) * 60, ((0, 0), (0, 4), (0, 14)))
    picture = np.block([[glyphs[i] for i in row] for row in noise((20, 12), 3, 6)])
    picture = picture if name == "text" else labels(200, 200) // 17 if name == "mask" else photograph(90, 99)[..., 0]
    data, _ = body.encode_swift([picture[None].astype(np.uint16)], [int(picture.max())], frozenset())
    assert data[0] == way


@pytest.mark.parametrize("side", [9, 32, 50, 64])
def test_small_images_share_the_lanes(side, monkeypatch):
    pictures = [photograph(side, side, seed) >> seed % 3 for seed in range(37)]
    pictures[3][..., 0], pictures[5][..., 2], pictures[8][:] = pictures[3][..., 1], 7, labels(side, side)[..., None]
    payloads = [encode_tile(picture, "yxc", SETTINGS).payload for picture in pictures]
    batches = []

    def counting(readers, *arguments):
        batches.append(len(readers))
        return decode_tones(readers, *arguments)

    monkeypatch.setattr(body, "decode_tones", counting)
    assert np.array_equal(decode_tiles(payloads, (side, side, 3), "u1", "yxc"), pictures)
    assert max(batches) == strips.strips_of(side, side).images > 1


@pytest.mark.parametrize("name", [*MODELLED, *SWIFT_ONLY])
def test_an_altered_tile_is_refused(name):
    """Run it with NUMBA_BOUNDSCHECK=1 and a large JIREI_MUTATIONS to fuzz."""
    array, axes = ARRAYS[name]
    payload, rng = encode_tile(array, axes, SETTINGS).payload, np.random.default_rng(0)
    for at in [*range(min(30, len(payload))), *rng.integers(len(payload), size=ROUNDS).tolist()]:
        altered = payload[:at] + bytes([payload[at] ^ rng.integers(1, 256)]) + payload[at + 1 :]
        for damaged in altered, payload[:at], payload[:at] + rng.bytes(len(payload)), payload[:at] + b"\xff" * 99:
            with pytest.raises(JireiError):
                decode_tile(damaged, array.shape, array.dtype, axes)


def test_a_plain_decoder_reads_the_rans_streams():
    rng = np.random.default_rng(0)
    frequencies = rng.choice([1, 2, 77, 9000, SLOTS - 1, SLOTS], (500, 16))
    starts = rng.integers(SLOTS - frequencies + 1)
    for lane, stream in enumerate(encode_symbols((frequencies << 16 | starts).astype("u4").view("f4").ravel(), 16)):
        words, state = np.frombuffer(stream, "<u2").tolist(), 0
        for start, frequency in zip(starts[:, lane].tolist(), frequencies[:, lane].tolist(), strict=True):
            while state < 2**16 and words:
                state = state << 16 | words.pop(0)
            assert start <= state % SLOTS < start + frequency
            state = frequency * (state // SLOTS) + state % SLOTS - start
        assert (state, words) == (0, [])


def test_training_gives_distinct_classes_for_every_kind():
    clips = [(np.stack([pan(3, 64, 96, seed=seed + c) for c in range(3)], -1), "tyxc") for seed in range(4)]
    numbers = np.frombuffer(train_classes(clips), "<i2").reshape(KINDS, SIZE // 16, 16)
    assert all(len(np.unique(kind[16:], axis=1).T) > 3 for kind in numbers)
