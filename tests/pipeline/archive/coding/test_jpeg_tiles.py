import contextlib
import hashlib
import os
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
from support.jpegs import make_jpeg, with_thumbnail, zoo
from support.synthetic import photograph

from jirei.codec import CorruptError, Settings, UnsupportedError
from jirei.datasets import NotCodable
from jirei.datasets.streams.jpeg import bands
from jirei.pipeline.archive.coding import jpeg_headers, jpeg_tiles
from jirei.pipeline.archive.coding.jpeg_tiles import decode_jpegs, encode_jpegs

ZOO = zoo() | {"12 bits": bytes(imagecodecs.jpeg8_encode(photograph(24, 40).astype("u2") * 16, bitspersample=12))}
SWIFT = Settings("swift")
MUTATIONS = int(os.environ.get("JIREI_MUTATIONS", 300))


@pytest.mark.parametrize("profile", ["swift", "default", "max"])
@pytest.mark.parametrize("name", ZOO)
def test_every_kind_is_coded_and_returns_bit_for_bit(name, profile):
    assert decode_jpegs(encode_jpegs(ZOO[name], Settings(profile), is_whole=True)) == ZOO[name]


@pytest.mark.parametrize("progressive", [False, True])
def test_a_large_picture_goes_band_by_band_and_small_ones_share_a_sheet(monkeypatch, progressive):
    data = make_jpeg(200, 120, progressive=progressive, restart_marker_blocks=7) + b"gap" + b"".join(ZOO.values())
    for module in (bands, jpeg_tiles):
        monkeypatch.setattr(module, "BAND_BLOCKS", 150)
    payload = encode_jpegs(data, Settings())
    assert decode_jpegs(payload) == data
    assert len(payload) < 0.75 * len(data)


def test_the_profiles_beat_jpeg_xl_in_their_order():
    data = make_jpeg(400, 400, quality=90)
    sizes = [len(encode_jpegs(data, Settings(profile))) for profile in ("default", "swift")]
    assert sizes[0] < sizes[1] < len(imagecodecs.jpegxl_encode_jpeg(data))


def test_a_thumbnail_is_coded_too():
    plain, both = (len(encode_jpegs(data, SWIFT)) for data in (ZOO["baseline"], with_thumbnail(ZOO["baseline"])))
    assert both - plain < 0.7 * (len(ZOO["thumbnail"]) - len(ZOO["baseline"]))


def test_a_file_whose_own_scan_is_broken_is_refused_whatever_its_thumbnail():
    with pytest.raises(NotCodable, match="ends before its last block"):
        encode_jpegs(ZOO["thumbnail"][:-200] + b"\xff\xd9", SWIFT, is_whole=True)


def test_a_payload_without_examples_says_so():
    data = make_jpeg(200, 200)
    using, without = (encode_jpegs(data, Settings(without=frozenset(tools))) for tools in ((), ["examples"]))
    assert using[1:-4] != without[1:-4]
    assert decode_jpegs(without) == data


def mutants(originals):
    rng = np.random.default_rng(0)
    for turn in range(MUTATIONS):
        data = np.frombuffer(originals[turn % len(originals)], np.uint8).copy()
        places = rng.integers(len(data), size=rng.integers(1, 4))
        data[places] = rng.choice([0, 1, 255, *rng.integers(256, size=3)], len(places))
        yield data.tobytes()


def test_any_bytes_at_all_come_back():
    """Run it with NUMBA_BOUNDSCHECK=1 and a large JIREI_MUTATIONS to fuzz."""
    for data in mutants(list(ZOO.values())):
        assert decode_jpegs(encode_jpegs(data, SWIFT)) == data


def test_an_altered_payload_is_refused():
    """Run it with NUMBA_BOUNDSCHECK=1 and a large JIREI_MUTATIONS to fuzz."""
    payloads = [encode_jpegs(data, settings) for data in ZOO.values() for settings in (SWIFT, Settings())]
    for payload in mutants(payloads):
        with contextlib.nullcontext() if payload in payloads else pytest.raises((CorruptError, UnsupportedError)):
            decode_jpegs(payload)


def test_the_dictionary_of_headers_is_the_specified_one():
    page = (Path(__file__).parents[4] / "docs/specification/bitstream.md").read_text()
    assert hashlib.sha256(jpeg_headers._dictionary()).hexdigest() in page
