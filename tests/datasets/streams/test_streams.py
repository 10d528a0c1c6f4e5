"""Every stream comes back bit for bit, whoever wrote it and whatever is wrong with it."""

import contextlib
import hashlib
import json
import os
import zlib

import imagecodecs
import numpy as np
import pytest
from support import odd_files
from support.streams import ENCODERS, PINNED, ZLIB, plain_bytes, undo, with_zlib

from jirei.datasets import BadRecipe, NotCodable
from jirei.datasets.streams.deflate import Deflate, blocks
from jirei.datasets.streams.lzw import Lzw
from jirei.datasets.streams.packbits import PackBits

PLAIN = plain_bytes()
MUTATIONS = int(os.environ.get("JIREI_MUTATIONS", 40))


def round_trip(stream, data, limit=2**40, step=2**30):
    recipe, plain = undo(stream, data, limit, step)
    assert b"".join(stream.redo(recipe, (plain[at : at + step] for at in range(0, len(plain), step)))) == data
    return recipe, plain


@pytest.mark.parametrize("name", ENCODERS)
def test_it_comes_back_for_a_small_share_of_its_size(name):
    kind, encode = ENCODERS[name]
    recipe, plain = round_trip(kind(), data := bytes(encode(PLAIN)), len(PLAIN), step=777)
    assert plain == PLAIN
    is_zlibs = name in ZLIB and "ng" not in zlib.ZLIB_RUNTIME_VERSION
    assert len(recipe) <= (16 if is_zlibs else len(data) * (0.1 if name in ("zopfli", "libdeflate 12") else 0.02))


@pytest.mark.parametrize("name", json.loads(PINNED.read_text()))
def test_a_pinned_recipe_gives_its_stream(name):
    digest, recipe = json.loads(PINNED.read_text())[name]
    assert hashlib.sha256(b"".join(ENCODERS[name][0]().redo(bytes.fromhex(recipe), [PLAIN]))).hexdigest() == digest


@pytest.mark.parametrize("name", ["zlib 6", "zlib, flushed", "libdeflate 6", "zlib-ng 1"])
def test_a_stream_longer_than_the_buffers(name):
    plain = b"".join(PLAIN[at * 500 :][:9000] + bytes([at]) * 700_000 for at in range(40)) + plain_bytes(900_000)
    assert len(plain) > 3 * blocks.MOST_BYTES
    data = bytes(with_zlib(plain, step=300_000) if "flushed" in name else ENCODERS[name][1](plain))
    recipe, found = round_trip(Deflate(), data, step=100_003)
    assert found == plain
    assert len(recipe) < len(data) / 20


@pytest.mark.parametrize("plain", [b"", b"a", b"abc" * 5])
@pytest.mark.parametrize("level", [0, 6])
def test_tiny_and_bare_streams(plain, level):
    assert round_trip(Deflate(), zlib.compress(plain, level))[1] == plain
    assert round_trip(Deflate(wrapped=False), zlib.compress(plain, level, -15))[1] == plain


def test_streams_that_end_oddly():
    deflater, whole = zlib.compressobj(), zlib.compress(PLAIN)
    no_final_block = deflater.compress(PLAIN) + deflater.flush(zlib.Z_SYNC_FLUSH)
    for data in (no_final_block, whole[:-4], whole[:-1] + b"x", whole + b"more"):
        assert round_trip(Deflate(), data)[1] == PLAIN


@pytest.mark.parametrize("name", ["zlib 9", "lzw of imagecodecs", "packbits, across rows"])
def test_a_stream_is_not_expanded_far_past_its_limit(name):
    kind, encode = ENCODERS[name]
    assert 1000 <= len(round_trip(kind(), bytes(encode(bytes(3_000_000))), 1000)[1]) < 1300


def test_lzw_in_its_variants():
    codes = odd_files.lzw_codes(PLAIN, early=0)
    old_style = np.packbits([digit == "1" for code in codes for digit in code[::-1]], bitorder="little").tobytes()
    assert imagecodecs.lzw_decode(old_style) == PLAIN
    literals = odd_files.packed(f"{code:09b}" for at in range(0, 900, 100) for code in (256, *PLAIN[at : at + 100]))
    no_end = odd_files.packed(odd_files.lzw_codes(PLAIN)[:-1])
    for data, plain in ((old_style, PLAIN), (literals, PLAIN[:900]), (no_end, PLAIN)):
        recipe, found = round_trip(Lzw(), data, len(plain))
        assert (found, len(recipe) < len(data) / 5) == (plain, True)


def test_packbits_with_empty_packets_and_short_runs():
    assert round_trip(PackBits(4), b"\x80\xffa\x00a\x80\x01bb\x80")[1] == b"aaabb"


def mutated(data, random):
    data = bytearray(data)
    for at in random.integers(0, min(len(data), random.choice([80, len(data)])), random.integers(1, 4)):
        data[at] = random.choice([0, 255, data[at] ^ 1 << random.integers(8)])
    return bytes(data[: random.integers(1, len(data) + 1)] if random.random() < 0.2 else data)


FUZZED = ["zlib 0", "zlib 6", "zlib, flushed", "zlib-ng 6", "zopfli", "lzw of libtiff", "packbits of libtiff"]


@pytest.mark.parametrize("name", [*FUZZED, "group 4", "group 3, options 5"])
def test_altered_streams_come_back_and_altered_recipes_end(name):
    """Run it with NUMBA_BOUNDSCHECK=1 and a large JIREI_MUTATIONS to fuzz."""
    (kind, encode), random, plain = ENCODERS[name], np.random.default_rng(0), PLAIN[:8000]
    stream, data = kind(), bytes(encode(plain))
    recipe, accepted = undo(stream, data, len(plain))[0], 0
    for _ in range(MUTATIONS):
        with contextlib.suppress(NotCodable, imagecodecs.TiffError):
            round_trip(stream, mutated(data, random), len(plain))
            accepted += 1
        with contextlib.suppress(BadRecipe):
            altered = mutated(recipe + random.bytes(random.integers(1, 200)), random)
            assert sum(map(len, stream.redo(altered, [plain]))) < 10**7
    assert accepted > MUTATIONS / 2
