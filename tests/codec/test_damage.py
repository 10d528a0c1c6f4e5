"""Damage gives a clear error: never wrong samples, a hang or a crash."""

import zlib

import numpy as np
import pytest
from support.specimens import ARRAYS, MODELLED, write

from jirei.codec import CorruptError, JireiError, Settings, UnsupportedError, decode
from jirei.codec.container.bitstream import CodedArray, write_bitstream
from jirei.codec.container.tile_header import VERSION
from jirei.codec.container.varints import varints
from jirei.codec.models import FLAT
from jirei.codec.tile import decode_tile, encode_tile


def resealed(data):
    return data[:-4] + zlib.crc32(data[:-4]).to_bytes(4, "little")


def test_any_cut_or_flip_of_a_bitstream_is_caught():
    data = write("default", "float")
    for at in range(len(data)):
        for damaged in data[:at], data[:at] + bytes([data[at] ^ 4]) + data[at + 1 :], data + data[at:]:
            with pytest.raises(CorruptError):
                decode(damaged)


@pytest.mark.parametrize("name", [*MODELLED, "raw", "flat", "general"])
def test_a_damaged_tile_is_caught_without_the_bitstreams_checksum(name):
    array, axes = ARRAYS[name]
    payload, rng = encode_tile(array, axes, Settings("fast")).payload, np.random.default_rng(0)
    for at in {*range(min(20, len(payload))), *rng.integers(len(payload), size=6).tolist(), len(payload) - 5}:
        altered = payload[:at] + bytes([payload[at] ^ rng.integers(1, 256)]) + payload[at + 1 :]
        for damaged in altered, payload[:at], payload[:at] + b"\xff" * 40:
            with pytest.raises(JireiError):
                decode_tile(damaged, array.shape, array.dtype, axes)


def test_a_forged_header_never_gives_other_samples():
    data, expected, refused = write("fast", "thin"), ARRAYS["thin"][0].tobytes(), 0
    for at in range(3, 20):
        for value in 0, 1, 2, 127, 128, 255:
            try:
                assert decode(resealed(data[:at] + bytes([value]) + data[at + 1 :])).tobytes() == expected
            except JireiError:
                refused += 1
    assert refused > 80


@pytest.mark.parametrize(("shape", "sides"), [((2**25, 2**25), (2**25, 2**25)), ((2**29, 2**29), (1, 1))])
def test_a_huge_claim_is_refused_before_any_allocation(shape, sides):
    payload = bytes([VERSION, FLAT]) + varints(*sides) + bytes(5)
    with pytest.raises(JireiError):
        decode(write_bitstream([CodedArray(shape, np.dtype("u1"), "yx", sides, [payload])]))
    with pytest.raises(CorruptError):
        decode_tile(payload, shape, "u1", "yx")


def test_other_files_are_told_apart():
    with pytest.raises(UnsupportedError, match="jirei recover"):
        decode(b"JRS\x01 a sensing stream")
    with pytest.raises(CorruptError, match="not a jirei bitstream"):
        decode(b"\x89PNG\r\n\x1a\n")
    with pytest.raises(UnsupportedError, match="newer jirei"):
        decode(resealed(b"JRI\x02" + write("fast", "raw")[4:]))
