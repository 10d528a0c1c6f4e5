"""The reference profile as a codec."""

import os
import struct
import subprocess
import sys
import tracemalloc

import imagecodecs
import numpy as np
import pytest
from support.reference import scene

from jirei.codec import CorruptError, ReferenceOptions, Settings, UnsupportedError, decode, encode
from jirei.codec.container.varints import Reader
from jirei.codec.reference import planes as module
from jirei.codec.reference.body import HAS_OFFSETS, read_offsets, read_options, write_head
from jirei.codec.reference.parameters import ALPHA, HIGHEST, LOWEST
from jirei.codec.reference.planes import decode_planes, encode_planes

PINNED_PLANES = [scene(13, 21), scene(4, 3)]
PINNED_OPTIONS = ReferenceOptions(region=12)
PINNED = bytes.fromhex(
    "300cb33cdfb42738c8b516fb6600000000007b79c973153097e20233566bbc672e6c951594f9c724e83e72937f32f83287fa9af287e7e24e"
    "a59b0570a9a1902a25caef653df8cb4125b3411460ea58d55f9dd5b9a419ad4bbe4fc62d4b3473a2267f86e247290dfa88b3322e97ff75f8"
    "2491f23928f57ce7b373b12a320ad88151c1a89ec8b172e14ac7731d47f1bd133f3c4539a38842b9b7c2796a9358cbaa353b8767808c03e6"
    "5016a6c61d3fc8b7fe4bd6d5de9be1"
)
SHAPES = [plane.shape for plane in PINNED_PLANES]


def round_trip(planes, options, **switches):
    body, rows = encode_planes(planes, options, **switches)
    for decoded, plane in zip(decode_planes(body, [plane.shape for plane in planes]), planes, strict=True):
        np.testing.assert_array_equal(decoded, plane, strict=True)
    return body, rows


def random_plane(rng):
    shape = rng.choice([1, 2, 3, 5, 15, 16, 17, 23], 2)
    noise = rng.integers(0, 256, shape, np.uint8)
    flat_then_noise = np.where(np.arange(noise.size).reshape(shape) < noise.size * 0.7, 255, noise)
    kinds = [noise, noise // 128 * 255, np.full_like(noise, noise[0, 0]), flat_then_noise, scene(*shape)[::-1].T]
    return kinds[rng.integers(len(kinds))]


@pytest.mark.parametrize("seed", range(40))
def test_round_trip(seed):
    rng = np.random.default_rng(seed)
    options = ReferenceOptions(
        window=rng.choice([1, 2, 7, 80, 256]),
        examples=rng.choice([1, 3, 16, 17, 64, 256]),
        distance_weight=rng.choice([0, 1e-6, 0.03, 2, 1e6]),
        penalty=rng.choice([0, 0.1, 1e6]),
        region=rng.choice([4, 9, 16, 64]),
    )
    planes = [random_plane(rng) for _ in range(rng.integers(1, 4))]
    _, rows = round_trip(planes, options, examples=seed % 5 > 0, regions=seed % 7 > 0)

    covered = [np.zeros(plane.shape, int) for plane in planes]
    for row in rows:
        covered[row["channel"]][row["y"] : row["y"] + row["height"], row["x"] : row["x"] + row["width"]] += 1
    assert all((counts == 1).all() for counts in covered)
    assert (rows["height"] * rows["width"]).sum() == sum(plane.size for plane in planes)
    assert (rows["bits"] >= 0).all()
    assert not rows["frame"].any()


def test_the_flattest_plane_passes_the_length_guard():
    body, _ = round_trip([np.full((256, 512), 128, np.uint8)], ReferenceOptions(window=1, examples=1, region=512))
    assert len(body) < 64


def test_planes_are_coded_on_their_own():
    _, together = encode_planes([scene(9, 30), scene(20, 20)], ReferenceOptions())
    _, alone = encode_planes([scene(20, 20)], ReferenceOptions())
    assert together[-1]["bits"] == alone[0]["bits"]


def test_the_search_saves_bytes():
    samples = np.tile(np.random.default_rng(0).integers(0, 256, (11, 13), np.uint8), (4, 4))
    with_search, without = (round_trip([samples], ReferenceOptions(), examples=on)[0] for on in (True, False))
    assert len(with_search) < 0.5 * len(without)


def test_the_fit_saves_bytes():
    samples = scene(40, 40)
    fitted, fitted_rows = round_trip([samples], ReferenceOptions(region=20))
    plain, plain_rows = round_trip([samples], ReferenceOptions(region=20), regions=False)
    assert len(fitted) < 0.95 * len(plain)
    assert (plain_rows["parameters"] == ALPHA.astype(np.float32)).all()
    assert len(np.unique(fitted_rows["parameters"], axis=0)) > 1


def test_camera_meets_its_target(corpus):
    image = imagecodecs.imread(corpus / "bench" / "classic" / "camera.png")
    data = encode(image, Settings("reference"))
    np.testing.assert_array_equal(decode(data), image)
    assert 8 * len(data) / image.size <= 3.98


def test_options_reach_the_stream_through_encode():
    image = np.dstack([scene(18, 20) // 4, scene(18, 20) // 8])
    sizes = set()
    for options in (ReferenceOptions(), ReferenceOptions(window=3, examples=4, region=8)):
        data = encode(image, Settings("reference", reference=options))
        np.testing.assert_array_equal(decode(data), image)
        sizes.add(len(data))
    assert len(sizes) == 2


def test_the_bitstream_is_pinned():
    assert round_trip(PINNED_PLANES, PINNED_OPTIONS)[0] == PINNED
    assert PINNED[0] & HAS_OFFSETS


def test_a_generic_cpu_writes_and_reads_the_same_bits():
    script = """
import sys
from support.reference import scene
from jirei.codec import ReferenceOptions
from jirei.codec.reference.planes import decode_planes, encode_planes
assert (decode_planes(sys.stdin.buffer.read(), [(24, 40)])[0] == scene(24, 40)).all()
sys.stdout.buffer.write(encode_planes([scene(24, 40)], ReferenceOptions(region=16))[0])
"""
    body, _ = encode_planes([scene(24, 40)], ReferenceOptions(region=16))
    env = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": "", "PYTHONPATH": os.pathsep.join(sys.path)}
    assert subprocess.check_output([sys.executable, "-c", script], input=body, env=env) == body


def test_a_band_too_big_to_hold_gives_the_same_bits(monkeypatch):
    monkeypatch.setattr(module, "MOST_EXAMPLES_HELD", 0)
    assert encode_planes(PINNED_PLANES, PINNED_OPTIONS)[0] == PINNED


@pytest.mark.parametrize(
    "options",
    [
        ReferenceOptions(),
        ReferenceOptions(region=512),
        ReferenceOptions(examples=256),
        ReferenceOptions(examples=16, region=1024),
    ],
)
def test_a_default_tile_fits_in_memory(options, monkeypatch):
    module.warm_up()
    # Kernels cannot allocate, so leaving them out changes only the time.
    for name in ("planes.search_block", "planes.code_band", "fit.measure_region"):
        monkeypatch.setattr(f"jirei.codec.reference.{name}", lambda *_: 0.0)
    tracemalloc.start()
    try:
        encode_planes([np.zeros((1024, 1024), np.uint8)], options)
        assert tracemalloc.get_traced_memory()[1] < 200e6
    finally:
        tracemalloc.stop()


def test_default_options_take_one_byte():
    assert write_head(ReferenceOptions(), np.zeros((3, 4), np.int64)) == b"\0"


def test_options_and_offsets_survive_the_head():
    options = ReferenceOptions(window=200, examples=5, distance_weight=0.25, penalty=0, region=300)
    offsets = np.array([LOWEST, [0, 0, 0, 0], [0, -1, 1, 8], HIGHEST])
    reader = Reader(write_head(options, offsets) + b"rest")
    assert read_options(reader) == (options, True)
    np.testing.assert_array_equal(read_offsets(reader, 4), offsets)
    assert reader.rest() == b"rest"


def test_altered_bodies_are_refused_or_give_planes_of_the_right_shape():
    rng = np.random.default_rng(0)
    bodies = [PINNED[:at] + bytes([PINNED[at] ^ 1 << bit]) + PINNED[at + 1 :] for at in range(16) for bit in range(8)]
    bodies += [PINNED[:length] for length in range(0, len(PINNED), 7)]
    for corner in np.ndindex(2, 2, 2, 2):
        head = write_head(PINNED_OPTIONS, np.tile(np.where(corner, HIGHEST, LOWEST), (5, 1)))
        bodies += [head + tail for tail in (rng.bytes(900), bytes(900), b"\xff" * 900)]
    refused = 0
    for body in bodies:
        try:
            assert [plane.shape for plane in decode_planes(body, SHAPES)] == SHAPES
        except CorruptError:
            refused += 1
    assert refused > 0.8 * len(bodies)


@pytest.mark.parametrize(
    ("body", "shapes", "message"),
    [
        (b"", SHAPES, "ends too soon"),
        (PINNED[:-40], SHAPES, "end too soon"),
        (PINNED + bytes(9), SHAPES, "do not end where"),
        (b"\x40" + bytes(9), SHAPES, "unknown flags"),
        (b"\x01\xff\xff\x7f" + bytes(9), SHAPES, "window"),
        (b"\x02\x00" + bytes(9), SHAPES, "examples"),
        (b"\x10\x00" + bytes(9), SHAPES, "region"),
        (b"\x04" + struct.pack("<d", float("nan")) + bytes(9), SHAPES, "distance_weight"),
        (b"\x20\x80" + bytes(9), SHAPES, "out of range"),
        (write_head(ReferenceOptions(), np.array([LOWEST - 1])) + bytes(9), [(2, 2)], "out of range"),
        (PINNED, [(2**20, 2**20)], "too short"),
        (PINNED, [(0, 5)], "empty"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_corrupt_body_says_why(body, shapes, message):
    with pytest.raises(CorruptError, match=message):
        decode_planes(body, shapes)


@pytest.mark.parametrize("plane", [np.zeros((2, 2), np.uint16), np.zeros((2, 2, 3), np.uint8), scene(0, 4)])
def test_only_8_bit_planes_are_taken(plane):
    with pytest.raises(UnsupportedError, match="8-bit"):
        encode_planes([plane], ReferenceOptions())


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("window", [0, 257, 2.0, True, "80", None]),
        ("examples", [0, 257]),
        ("region", [3, 1025, 513]),
        ("distance_weight", [-0.1, 1e-30, float("nan"), float("inf"), 10**400, -(10**400), "1"]),
        ("penalty", [-1, float("nan"), None]),
    ],
)
def test_a_bad_option_is_named(name, values):
    for value in values:
        with pytest.raises(UnsupportedError, match=f"option {name}"):
            ReferenceOptions(**{name: value})


def test_options_need_no_compiler():
    script = "import sys, jirei.codec.reference.options; sys.exit('numba' in sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True)
