import itertools
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.fft
import scipy.linalg
import scipy.stats
from scipy.signal import lfilter

from jirei.pipeline.benchmark.efficiency import efficiency_curve
from jirei.pipeline.benchmark.source_statistics import SEGMENT, SourceSums, transforms


def sums_of(*planes):
    sums = SourceSums()
    sums.add(planes)
    return sums


def markov_field(across, down, side=768):
    """A separable first-order source, whose correlation is across**dx * down**dy."""
    noise = np.random.default_rng(0).normal(size=(side + 200, side + 200))
    return lfilter([1], [1, -down], lfilter([1], [1, -across], noise, axis=1), axis=0)[200:, 200:]


def test_white_noise_has_full_entropy_no_correlation_and_a_flat_spectrum():
    found = sums_of(np.random.default_rng(0).integers(0, 16, (512, 512), np.uint8)).summary()
    assert found["entropy"]["uint8"]["samples"] == pytest.approx(4, abs=0.001)
    triangle = np.convolve(np.ones(16), np.ones(16)) / 256
    assert found["entropy"]["uint8"]["left residual"] == pytest.approx(-triangle @ np.log2(triangle), abs=0.01)
    assert found["autocorrelation"]["vertical"] == pytest.approx([1] + [0] * 16, abs=0.01)
    assert found["power_spectrum"]["horizontal"] == pytest.approx([1] * 17, abs=0.05)
    assert found["energy_compaction"]["DCT"][31] == pytest.approx(0.5, abs=0.02)
    assert found["coding_gain_db"]["DCT"] == pytest.approx(0, abs=0.01)


def test_a_random_walk_costs_a_bit_a_step():
    walk = np.random.default_rng(0).choice([-1, 1], (64, 2048)).cumsum(1).astype(np.int16)
    assert sums_of(walk).entropies()["int16"]["left residual"] == pytest.approx(1, abs=0.001)


def test_the_median_predictor_follows_a_vertical_stripe():
    stripes = np.tile(np.random.default_rng(0).integers(0, 256, 64, np.uint8), (2048, 1))
    found = sums_of(stripes).entropies()["uint8"]
    assert found["left residual"] > 5
    assert found["median residual"] < 0.02


def test_a_markov_field_shows_its_correlation_and_spectrum():
    found = sums_of(markov_field(0.8, 0.4)).summary()
    angles = 2 * np.pi * np.arange(17) / SEGMENT
    for direction, rho in (("horizontal", 0.8), ("vertical", 0.4)):
        assert found["autocorrelation"][direction] == pytest.approx(rho ** np.arange(17), abs=0.015)
        expected = (1 - rho**2) / (1 - 2 * rho * np.cos(angles) + rho**2)
        assert found["power_spectrum"][direction] == pytest.approx(expected, rel=0.2)


def test_transforms_rank_as_theory_says():
    found = sums_of(markov_field(0.9, 0.9)).summary()
    gain = found["coding_gain_db"]
    assert gain["KLT"] == pytest.approx(2 * -10 * 7 / 8 * np.log10(1 - 0.9**2), abs=0.15)
    assert gain["KLT"] > gain["DCT"] > gain["KLT"] - 0.1 > gain["Hadamard"] > gain["DFT"] > gain["DST"]
    for curve in found["energy_compaction"].values():
        assert np.all(np.array(found["energy_compaction"]["KLT"]) >= np.array(curve) - 1e-9)
        assert curve[-1] == pytest.approx(1)


def test_the_transforms_are_the_standard_ones():
    matrices, identity = transforms(), np.eye(8)
    assert matrices["DCT"] == pytest.approx(scipy.fft.dct(identity, axis=0, norm="ortho"))
    assert matrices["DST"] == pytest.approx(scipy.fft.dst(identity, 1, axis=0, norm="ortho"))
    assert matrices["DFT"] == pytest.approx(scipy.fft.fft(identity, axis=0, norm="ortho"))
    by_sequency = scipy.linalg.hadamard(8)[[0, 4, 6, 2, 3, 7, 5, 1]]
    assert matrices["Hadamard"] == pytest.approx(by_sequency / 8**0.5)


def test_merging_in_any_order_equals_one_pass():
    random = np.random.default_rng(0)
    planes = [random.integers(0, top, shape, np.uint8) for top, shape in ((9, (40, 70)), (250, (33, 8)), (2, (5, 90)))]
    whole = sums_of(*planes).summary()
    for order in itertools.permutations(planes):
        merged = SourceSums()
        for plane in order:
            merged.merge(sums_of(plane))
        assert merged.summary() == whole
    counts = np.unique(np.concatenate([plane.ravel() for plane in planes]), return_counts=True)[1]
    assert whole["entropy"]["uint8"]["samples"] == pytest.approx(scipy.stats.entropy(counts, base=2))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "plane", [np.zeros((9, 9), np.uint8), np.ones((1, 1), bool), np.full((9, 9), np.nan), np.array([[1e308, -1e308]])]
)
def test_a_degenerate_plane_has_no_correlation(plane):
    assert sums_of(plane).summary()["autocorrelation"] == {"horizontal": [], "vertical": []}


def test_an_efficiency_curve_is_entropy_over_length_and_checks_the_round_trip():
    def pack(symbols, p):
        return np.packbits(symbols).tobytes()

    def unpack(data, count, p):
        return np.unpackbits(np.frombuffer(data, np.uint8), count=count)

    curve = efficiency_curve(SimpleNamespace(name="bits", settings="", encode=pack, decode=unpack))
    assert curve.efficiencies[0] == pytest.approx(1, abs=0.001)
    assert (curve.probabilities[2], curve.efficiencies[2]) == pytest.approx((0.25, 0.8113), abs=0.003)
    with pytest.raises(ValueError, match="other symbols"):
        efficiency_curve(SimpleNamespace(encode=pack, decode=lambda *arguments: 1 - unpack(*arguments)))
