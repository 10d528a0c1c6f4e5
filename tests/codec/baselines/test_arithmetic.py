import shutil
import struct
import subprocess

import numpy as np
import pytest
from support.classics import efficiency, loop_rate, patterns, photograph, stt_loss

from jirei.codec.baselines.lossless import elias, stt, tables
from jirei.codec.baselines.lossless.binary import ENGINES, decisions, fresh_contexts
from jirei.codec.baselines.lossless.sources import BINARY_CODERS
from jirei.codec.baselines.lossless.template import JBIG_THREE_LINES, Template

CODERS = {coder.name: coder for coder in BINARY_CODERS}


def bits_of(hexadecimal):
    return np.unpackbits(np.frombuffer(bytes.fromhex(hexadecimal), np.uint8)).astype(np.int64)


def round_trip(name, bits, numbers=0, count=1):
    data, decoded = ENGINES[name].encode(decisions(bits, numbers), fresh_contexts(count), 0), np.zeros_like(bits)
    ENGINES[name].decode(data, decisions(decoded, numbers), fresh_contexts(count))
    assert np.array_equal(decoded, bits)
    return data


def mixed_source(rng, count):
    numbers = rng.integers(0, 6, count)
    return (rng.random(count) < np.array([0.5, 0.3, 0.9, 0.02, 0.9995, 0])[numbers]).astype(np.int64), numbers


@pytest.mark.parametrize("name", ENGINES)
def test_mixed_contexts_come_back_wherever_the_stream_ends(name):
    rng = np.random.default_rng(1)
    for count in [*range(150), 300_000]:
        round_trip(name, *mixed_source(rng, count), 6)
    for bit in (0, 1):
        round_trip(name, np.repeat([bit, 1 - bit, bit], [200_000, 3, 50]))


@pytest.mark.parametrize("name", CODERS)
def test_efficiency_curves(name):
    least = 0.997 if name.startswith("elias") else 0.965 if name.endswith("-static") else 0.935
    for p in (0.5, 0.4, 0.3, 0.2, 0.1, 0.03):
        assert least < efficiency(CODERS[name], p) <= 1.001


def test_multi_symbol_elias_reaches_the_entropy():
    symbols = np.random.default_rng(0).geometric(0.2, 200_000)
    counts = np.unique_counts(symbols).counts
    data = elias.encode_symbols(symbols)
    assert 8 * len(data) / (counts @ np.log2(symbols.size / counts)) == pytest.approx(1, abs=0.002)
    assert np.array_equal(elias.decode_symbols(data, symbols.size), symbols)


def test_mq_gives_the_standards_test_sequence():
    """ITU-T T.88, H.2."""
    bits = bits_of("00020051 000000C0 0352872A AAAAAAAA 82C02000 FCD79EF6 BF7FED90 4F46A3BF")
    assert round_trip("mq", bits) == bytes.fromhex(
        "84C73BFC E1A14304 02200000 410DBB86 F4317FFF 88FF3747 1ADB6ADF FFAC"
    )


@pytest.mark.skipif(not shutil.which("pbmtojbg"), reason="jbigkit is not installed (Debian: jbigkit-bin)")
@pytest.mark.parametrize("kind", ["threshold", "dither", "noise", "sparse"])
def test_qm_and_the_template_give_jbigkits_bytes(kind):
    noise = np.random.default_rng(0).random((400, 603))
    bitmap = {
        "threshold": photograph() > 100,
        "dither": photograph() > 255 * noise[:151, :203],
        "noise": noise < 0.5,
        "sparse": noise < 0.0002,
    }[kind]
    (height, width), rows = bitmap.shape, np.packbits(bitmap, axis=1).tobytes()

    def run(*command, data):
        return subprocess.run(command, input=data, capture_output=True, check=True).stdout

    theirs = run(
        "pbmtojbg", "-q", "-p", "0", "-m", "0", "-s", str(height), data=b"P4\n%d %d\n" % (width, height) + rows
    )
    template = Template(ENGINES["qm"], JBIG_THREE_LINES)
    ours, header = template.encode(bitmap), struct.pack(">4B3I4B", 0, 0, 1, 0, width, height, height, 0, 0, 0, 0)
    assert ours.rstrip(b"\0") == theirs[20:-2].rstrip(b"\0")
    assert np.array_equal(template.decode(theirs[20:-2], bitmap.shape), bitmap)
    assert run("jbgtopbm", data=header + ours + b"\xff\2").endswith(rows)


def test_cabac_is_read_by_the_standards_decoding_process():
    bits, numbers = mixed_source(np.random.default_rng(2), 5000)
    stream = iter([*bits_of(round_trip("cabac", bits, numbers, 6).hex()).tolist(), *[0] * 64])
    width, offset, contexts = 510, sum(next(stream) << place for place in range(8, -1, -1)), [(0, 0)] * 6
    for number, bit in zip(numbers, bits, strict=True):
        state, likely = contexts[number]
        rare = tables.CABAC_WIDTHS[state][width >> 6 & 3]
        width -= rare
        assert bit == likely ^ (offset >= width)
        contexts[number] = min(state + 1, 62), likely
        if offset >= width:
            offset, width = offset - width, rare
            contexts[number] = tables.CABAC_AFTER_RARE[state], likely ^ (state == 0)
        while width < 256:
            width, offset = 2 * width, 2 * offset + next(stream)


def test_the_costly_loops_of_qm_and_mq():
    assert loop_rate("qm", "000111") == pytest.approx(7 / 6, abs=0.005)
    assert max(loop_rate("qm", pattern, repeats=200) for pattern in patterns(6)) == pytest.approx(7 / 6, abs=0.01)
    assert loop_rate("mq", "001000111") == pytest.approx(11 / 9, abs=0.005)
    assert max(loop_rate("mq", pattern, repeats=100) for pattern in patterns(9)) == pytest.approx(11 / 9, abs=0.02)


def test_only_qm_can_be_trapped_in_a_skewed_state():
    assert loop_rate("qm", "01", state=13) == pytest.approx(8, abs=0.02)
    assert loop_rate("mq", "01", state=45) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("p", [0.4, 0.25, 0.1, 0.02])
def test_over_half_processing_matches_block_melcode(p):
    assert efficiency(CODERS["melcode-static"], p) == pytest.approx(
        efficiency(CODERS["block-melcode-static"], p), abs=2e-3
    )


def test_stt_loses_about_half_a_percent_and_each_offset_helps():
    losses = [stt_loss(offsets) for offsets in [(0,), (0, 24), (0, 16, 24), stt.OFFSETS]]
    assert losses == sorted(losses, reverse=True)
    assert 0.002 < losses[-1] < 0.006 < 0.01 < losses[0]


def test_stt_wastes_no_part_of_its_interval():
    """From the whole window, the two parts of every move fill the interval that they divide."""
    widths = np.array([top - low for low in stt.OFFSETS for top in range(64, 32, -1)])
    table = stt.design(stt.OFFSETS)
    assert ((widths[table["next"]] / 2.0 ** table["length"]).sum(axis=-1) == widths).all()
