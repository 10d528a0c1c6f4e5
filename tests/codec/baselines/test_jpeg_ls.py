import imagecodecs
import numpy as np
import pytest
from support.classics import photograph

from jirei.codec import CorruptError
from jirei.codec.baselines import contenders, jpeg_ls, markers

RNG = np.random.default_rng(0)
CODECS = {codec.name: codec for codec in contenders()}
BLOTS = np.kron(RNG.integers(0, 3, (6, 5, 3)), np.full((9, 40, 1), 127)).astype(np.uint8)
IMAGES = {
    "grey": photograph(),
    "colour": photograph(colour=True),
    "runs": BLOTS[..., 0].copy(),
    "colour runs": BLOTS,
    "speckled": (RNG.random((80, 90)) < 0.03).astype(np.uint8) * RNG.integers(0, 256, (80, 90), np.uint8),
    "long runs": np.zeros((3, 40_000), np.uint8),
    "noise": RNG.integers(0, 256, (40, 50), np.uint8),
    "deep": photograph().astype(np.uint16) * 200 + RNG.integers(0, 200, (151, 203), np.uint16),
    "deep noise": RNG.integers(0, 65536, (40, 50), np.uint16),
    "pixel": np.array([[200]], np.uint8),
    "column": photograph()[:, :1].copy(),
}


def scans(data):
    return [coded for marker, _, coded in markers.segments(data) if marker == markers.SCAN]


@pytest.mark.parametrize("near", [0, 3])
@pytest.mark.parametrize("name", IMAGES)
def test_charls_and_ours_read_each_other(name, near):
    image = IMAGES[name]
    theirs = bytes(imagecodecs.jpegls_encode(image, level=near, out=2 * image.nbytes + 1024))
    assert np.array_equal(jpeg_ls.decode(theirs), imagecodecs.jpegls_decode(theirs))
    for interleave in (jpeg_ls.BY_PLANE, jpeg_ls.BY_LINE, jpeg_ls.BY_SAMPLE):
        ours = jpeg_ls.encode(image, 8 * image.itemsize, near, interleave)
        decoded, by_charls = jpeg_ls.decode(ours), imagecodecs.jpegls_decode(ours)
        assert np.abs(decoded.astype(int) - image).max() <= near
        assert np.array_equal(by_charls if by_charls.shape == image.shape else np.moveaxis(by_charls, 0, 2), decoded)
    assert scans(ours) == scans(theirs)


@pytest.mark.parametrize("bits", range(2, 17))
def test_charls_reads_every_depth(bits):
    image = IMAGES["deep"][:60, :80] >> 16 - bits
    assert np.array_equal(imagecodecs.jpegls_decode(jpeg_ls.encode(image, bits)), image)


def test_the_benchs_stream_is_a_plain_file():
    assert np.array_equal(imagecodecs.jpegls_decode(CODECS["loco"].encode(photograph(), "yx")), photograph())


def test_a_truncated_file_is_refused():
    with pytest.raises(CorruptError):
        jpeg_ls.decode(jpeg_ls.encode(photograph(), 8)[:-100])


def test_a_scan_of_nonsense_decodes_to_something():
    head = jpeg_ls.encode(IMAGES["deep"], 16)[:40]
    assert jpeg_ls.decode(head + b"\0\0\0\0\1\x7f\x7f" * 9000 + markers.END).shape == IMAGES["deep"].shape


def test_arithmetic_coding_of_the_same_contexts_beats_part_1():
    image = photograph(colour=True)
    assert len(CODECS["ls-elias"].encode(image, "yxc")) < len(CODECS["loco"].encode(image, "yxc"))
