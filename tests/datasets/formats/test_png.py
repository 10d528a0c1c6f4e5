import io
import struct
import tracemalloc
import zlib

import imagecodecs
import numpy as np
import pytest
from PIL import Image
from support.stills import (
    PNG_CHANNELS,
    Tiled,
    assert_same_png,
    make_png,
    noise,
    png_chunk,
    round_trip,
    take_apart,
    with_pillow,
)

from jirei.datasets import BadRecipe, Damaged, difference, open_source, rebuild
from jirei.datasets.formats.png import equivalent, header, image_data, inflater, reader
from jirei.datasets.samples import windows

KINDS = (
    [(0, d) for d in (1, 2, 4, 8, 16)] + [(3, d) for d in (1, 2, 4, 8)] + [(c, d) for c in (2, 4, 6) for d in (8, 16)]
)


@pytest.mark.parametrize("interlaced", [False, True])
@pytest.mark.parametrize(("colour", "depth"), KINDS)
def test_every_kind_keeps_its_samples(colour, depth, interlaced):
    for size in [(1, 1), (3, 2), (29, 21)]:
        shape = size + (PNG_CHANNELS[colour],) * (PNG_CHANNELS[colour] > 1)
        samples = noise(shape, "u2" if depth == 16 else "u1", depth)
        data = make_png(samples, depth, colour, interlaced)
        _, (array,), copy = round_trip(data)
        assert np.array_equal(array, samples)
        assert_same_png(data, copy)


@pytest.mark.parametrize("name", ["SUB", "UP", "AVG", "PAETH"])
def test_filters_reach_across_bands(name):
    samples = noise((40, 17, 3), "u2")
    _, (array,), _ = round_trip(imagecodecs.png_encode(samples, filter=imagecodecs.PNG.FILTER[name]))
    assert np.array_equal(array, samples)


def test_other_chunks_and_a_trailer_keep_their_order():
    before = png_chunk(b"iCCP", b"p\0\0" + zlib.compress(b"icc")) + png_chunk(b"tRNS", bytes(6))
    after = png_chunk(b"eXIf", b"MM\0*") + png_chunk(b"prVt", b"") + png_chunk(b"tEXt", b"a\0\xff")
    for data in (make_png(noise((5, 4, 3)), 8, 2, before=before, after=after), make_png(noise((5, 4)), 8, 0)):
        for trailer in (b"", b"IEND and a zip file"):
            assert_same_png(data + trailer, round_trip(data + trailer)[2])


def test_an_animation_keeps_every_frame():
    frames = noise((3, 9, 8, 3))
    data = with_pillow(frames[0], "PNG", save_all=True, append_images=list(map(Image.fromarray, frames[1:])))
    assert np.array_equal(imagecodecs.apng_decode(round_trip(data)[2]), frames)


def test_a_plain_recipe_is_a_few_bytes():
    assert len(take_apart(with_pillow(noise((32, 32, 3)), "PNG"))[1]) < 20


@pytest.mark.parametrize("interlaced", [False, True])
def test_memory_does_not_grow_with_the_height(interlaced, monkeypatch, tmp_path):
    for module in (header, reader, inflater, image_data):
        monkeypatch.setattr(module, "STEP", 2**15)
    for module in (windows, equivalent):
        monkeypatch.setattr(module, "BUDGET", 2**17)
    samples = np.broadcast_to(np.arange(1000).astype("u1"), (4000, 1000))
    take_apart(make_png(samples[:9], 8, 0))
    rebuild("png", b"\3", [samples[:9]], io.BytesIO())  # the kernels
    tracemalloc.start()
    with open(tmp_path / "tall.png", "w+b") as file:
        rebuild("png", bytes([3 | interlaced << 6]), [Tiled(samples, (64, 500))], file)
        assert all(np.array_equal(band, samples[:100]) for band in open_source(file).bands(0, 100))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < samples.size / 2


def test_a_strip_taller_than_libpng_allows_is_read():
    header = png_chunk(b"IHDR", struct.pack(">IIBB3x", 1, 1_100_000, 8, 0))
    data = b"\x89PNG\r\n\x1a\n" + header + png_chunk(b"IDAT", zlib.compress(b"\2\1" * 1_100_000))
    (array,) = take_apart(data + png_chunk(b"IEND", b""))[2]
    assert np.array_equal(array.ravel(), np.arange(1, 1_100_001).astype("u1"))


@pytest.mark.parametrize("side", [100_000, 2**31 - 1, 2**32 - 1])
def test_a_header_that_claims_too_much_is_refused_on_opening(side):
    data = make_png(noise((4, 4)), 8, 0)
    data = data[:8] + png_chunk(b"IHDR", struct.pack(">IIBB3x", side, side, 8, 0)) + data[33:]
    with pytest.raises(Damaged, match="limit"):
        open_source(io.BytesIO(data))


def test_every_truncation_and_every_altered_byte_before_the_end_chunk_is_noticed():
    data = make_png(noise((4, 5)), 8, 0, before=png_chunk(b"tEXt", b"a\0b"))
    for at in range(4, len(data) - 12):
        for broken in (data[:at], data[:at] + bytes([data[at] ^ 4]) + data[at + 1 :]):
            with pytest.raises(Damaged):
                take_apart(broken)


@pytest.mark.parametrize(
    "options", [{"extra_data": b"hidden"}, *({"before": png_chunk(kind, b"")} for kind in (b"ABcd", b"caBX"))]
)
def test_hidden_data_signatures_and_unknown_chunks_come_back(options):
    data = make_png(noise((4, 4)), 8, 0, **options)
    assert round_trip(data)[2] == data


def test_differences_are_named():
    samples = noise((6, 6, 4))
    samples[..., 3] = 0
    changed = samples.copy()
    changed[5, 5, 0] ^= 1

    def against(*args, **options):
        return difference(io.BytesIO(make_png(samples, 8, 6)), io.BytesIO(make_png(*args, **options)))

    assert against(samples, 8, 6) is None
    assert against(changed, 8, 6) == "the samples differ"
    assert against(samples, 8, 6, after=png_chunk(b"tEXt", b"a\0b")) == "the metadata differs"
    assert "shapes" in against(samples[1:], 8, 6)
    assert "cannot be compared" in difference(io.BytesIO(b"text"), io.BytesIO(b"other"))


def test_a_recipe_must_fit_its_arrays():
    _, recipe, (array,) = take_apart(make_png(noise((4, 4, 3)), 8, 2))
    for name, arrays in [("png", [array[..., 0]]), ("png", [array.astype("u2")]), ("png", []), ("later", [array])]:
        with pytest.raises(BadRecipe):
            rebuild(name, recipe, arrays, io.BytesIO())
