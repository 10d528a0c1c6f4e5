import numpy as np
import pytest
import scipy.fft
import scipy.linalg
import scipy.signal
from support.classics import photograph, psnr

from jirei.codec.baselines.lossy import allocation, bases, colour, motion, predictive, subband, vq
from jirei.codec.baselines.lossy.grid import to_blocks, to_zigzag
from jirei.codec.baselines.lossy.transform import FIXED_BASES, SceneAdaptive, Zonal, measured_klt
from jirei.codec.container.varints import Reader

RNG = np.random.default_rng(0)
PLANE = photograph().astype(float)


def coded(method, plane, quality):
    data = method.encode(plane, quality)
    return len(data), method.decode(Reader(data), plane.shape)


def autoregressive(west, north, corner, side=256):
    rows = [np.zeros(side)]
    for noise in RNG.normal(0, 4, (side, side)):
        rows.append(scipy.signal.lfilter([1], [1, -west], noise + scipy.signal.lfilter([north, corner], 1, rows[-1])))
    return np.array(rows[1:])


@pytest.mark.parametrize("weights", [(0.95, 0.9, -0.855), (0.5, 0.3, 0.1), (-0.2, 0.7, 0)])
def test_yule_walker_finds_the_sources_weights(weights):
    assert predictive.yule_walker(autoregressive(*weights), (256, 256))[0, 0] == pytest.approx(weights, abs=0.015)


def test_adpcm_follows_a_source_that_changes():
    plane = np.hstack([autoregressive(0.95, 0, 0, 128), autoregressive(0, 0.95, 0, 128)])
    found = predictive.yule_walker(plane, (128, 128))
    assert found[0] == pytest.approx(np.array([[0.95, 0, 0], [0, 0.95, 0]]), abs=0.04)
    assert coded(predictive.Dpcm(32), plane, 2)[0] < 0.95 * coded(predictive.Dpcm(), plane, 2)[0]


@pytest.mark.parametrize("block", [None, 32])
def test_dpcm_errors_do_not_add_up(block):
    assert np.abs(coded(predictive.Dpcm(block), PLANE, 10)[1] - PLANE).max() <= 5 + 1e-9


def test_pcm_gains_six_decibels_a_bit():
    ramp = np.arange(256.0).reshape(16, 16)
    assert np.diff([psnr(ramp, coded(predictive.Pcm(), ramp, bits)[1]) for bits in (2, 3, 4)]) == pytest.approx(
        6.02, 0.01
    )


def test_delta_modulation_tracks_a_slow_wave_with_one_bit():
    wave = 128 + 100 * np.sin(np.arange(4000) / 60).reshape(40, 100)
    size, decoded = coded(predictive.DeltaModulation(), wave, 1)
    assert size < wave.size / 8 + 10
    assert np.abs(decoded - wave).max() < 4
    assert np.ptp(np.abs(np.diff(decoded.ravel()))) < 1e-9


@pytest.mark.parametrize("size", [1, 2, 7, 16, 151])
def test_bases_are_orthonormal(size):
    matrices = [bases.dft(size), bases.dct(size), bases.dst(size), bases.klt(bases.markov_covariance(size, 0.95))]
    for matrix in [*matrices, bases.hadamard(1 << size.bit_length()), measured_klt(PLANE[:, :size])]:
        assert matrix @ matrix.T == pytest.approx(np.eye(len(matrix)), abs=1e-10)


def test_bases_are_scipys():
    signal = RNG.normal(size=16)
    spectrum = scipy.fft.rfft(signal, norm="ortho")
    assert bases.dct(16) @ signal == pytest.approx(scipy.fft.dct(signal, norm="ortho"))
    assert bases.dst(16) @ signal == pytest.approx(scipy.fft.dst(signal, 1, norm="ortho"))
    assert (bases.dft(16) @ signal)[1:-1] == pytest.approx(np.sqrt(2) * spectrum[1:-1].conj().view(float))
    assert sorted(np.rint(4 * bases.hadamard(16)).tolist()) == sorted(scipy.linalg.hadamard(16).tolist())


@pytest.mark.parametrize("source", ["markov", "photograph"])
def test_no_basis_compacts_energy_better_than_the_klt(source):
    rows = to_blocks(PLANE - PLANE.mean(), (16, 16)).reshape(-1, 16)
    covariance = bases.markov_covariance(16, 0.95) if source == "markov" else rows.T @ rows

    def held(basis):
        return np.cumsum(np.sort(np.diag(basis @ covariance @ basis.T))[::-1]) / np.trace(covariance)

    fixed = {name: held(basis(16)) for name, basis in FIXED_BASES.items()}
    assert all((held(bases.klt(covariance)) >= each - 1e-12).all() for each in fixed.values())
    assert fixed["dct"][3] > max(fixed["hadamard"][3], fixed["dft"][3], fixed["dst"][3])


def test_bits_follow_the_variance():
    deviations = np.array([0.5, 2, 8, 32])
    zones = np.repeat(np.arange(4), 8000)
    values = RNG.laplace(0, np.sqrt(0.5), zones.size) * deviations[zones]
    data = allocation.encode(values, zones, 1)
    assert len(data) == pytest.approx(1000 * (0 + 1 + 3 + 5), abs=20)
    errors = np.bincount(zones, (allocation.decode(Reader(data), zones) - values) ** 2) / 8000 / deviations**2
    assert errors[:3] == pytest.approx([1, 0.5, 0.0545], rel=0.15)  # the Lloyd–Max quantiser's


def test_laplacian_levels_are_lloyd_and_maxs():
    assert allocation.laplacian_levels(2) == pytest.approx([-1.834, -0.4198, 0.4198, 1.834], abs=1e-3)


def test_adapting_to_the_scene_pays():
    def fidelity_at_a_bit(method, qualities):
        sizes, planes = zip(*(coded(method, PLANE, quality) for quality in qualities), strict=True)
        assert sizes[0] < PLANE.size / 8 < sizes[-1]
        return np.interp(PLANE.size / 8, sizes, [psnr(PLANE, plane) for plane in planes])

    zonal, classes = (fidelity_at_a_bit(Zonal("dct", classes=count), (12, 8, 5, 3)) for count in (1, 4))
    assert zonal + 1 < classes < fidelity_at_a_bit(SceneAdaptive(), (48, 24, 12))


def test_zigzag():
    assert to_zigzag(np.arange(64).reshape(8, 8))[:10].tolist() == [0, 1, 8, 16, 9, 2, 3, 10, 17, 24]


def test_yiq_has_no_chroma_for_grey_and_inverts():
    assert np.ravel(colour.convert([np.full(1, 90.0)] * 3, colour.TO_YIQ)) == pytest.approx([90, 0, 0])
    rgb = RNG.random((3, 5))
    assert np.array(colour.convert(colour.convert(rgb, colour.TO_YIQ), colour.FROM_YIQ)) == pytest.approx(rgb)


@pytest.mark.parametrize("shape", [(151, 203), (64, 64), (1, 9), (2, 3), (1, 1)])
def test_the_filter_bank_reconstructs_exactly(shape):
    plane = PLANE[: shape[0], : shape[1]]
    assert np.abs(subband.recompose(subband.decompose(plane, 4), 4) - plane).max() < 1e-9


def test_the_filter_bank_separates_the_bands():
    assert subband.analyse(np.ones((8, 1))).ravel() == pytest.approx([np.sqrt(2)] * 4 + [0] * 4, abs=1e-9)
    assert subband.analyse(np.arange(32.0)[:, None] ** 3)[18:-2] == pytest.approx(0, abs=1e-8)


def test_nearest_words():
    vectors, codebook = RNG.random((200, 16)), RNG.random((32, 16))
    assert np.array_equal(vq.nearest_words(vectors, codebook), ((vectors[:, None] - codebook) ** 2).sum(2).argmin(1))


def test_lbg_distortion_never_rises():
    codebooks, distortions = zip(*vq.lbg(to_blocks(PLANE, (4, 4)).reshape(-1, 16), 0, 128), strict=True)
    assert len(codebooks[-1]) == 128
    assert (np.diff(distortions) <= 0).all()
    assert distortions[-1] < distortions[0] / 20


def test_lbg_finds_planted_clusters():
    centres = np.array([[0, 0], [0, 40], [50, 0], [50, 40]])
    *_, (codebook, _) = vq.lbg(centres.repeat(200, axis=0) + RNG.normal(size=(800, 2)), 2, 64)
    assert sorted(np.rint(codebook).tolist()) == centres.tolist()


def panning(frames):
    return np.stack([PLANE[2 * i : 2 * i + 64, 3 * i : 3 * i + 80] + RNG.normal(0, 2, (64, 80)) for i in range(frames)])


def test_motion_search_finds_a_planted_shift():
    reference = 255 * RNG.random((64, 80))
    frame = np.roll(reference, (-4, 7), axis=(0, 1))
    vectors = motion.find_motion(frame, reference, 15, 0.0)
    assert (vectors[:, :-1, 1:].T == [4, -7]).all()
    assert np.array_equal(motion.compensate(reference, vectors)[:48, 16:], frame[:48, 16:])


def test_encoder_and_decoder_do_not_drift():
    clip, coder = panning(40), motion.InterFrame(reach=15)
    _, decoded = coded(coder, clip, 12)
    encoders = np.stack([frame for *_, frame in coder.analyse(clip, round(256 * clip.mean()) / 256, 12.0)])
    assert np.array_equal(decoded, encoders)
    assert psnr(clip[-5:], decoded[-5:]) > psnr(clip[:5], decoded[:5]) - 1


def test_motion_compensation_pays():
    clip = panning(8)
    assert coded(motion.InterFrame(15), clip, 12)[0] < 0.6 * coded(motion.InterFrame(0), clip, 12)[0]
