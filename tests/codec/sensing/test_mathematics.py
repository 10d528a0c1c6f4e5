import itertools

import numpy as np
import pytest
from scipy import ndimage, signal

from jirei.codec import UnsupportedError
from jirei.codec.sensing.coefficients import fit_l1, fit_l2
from jirei.codec.sensing.convolution import Convolution
from jirei.codec.sensing.dictionary import _solve, _Support, learn_dictionary, random_filters, shrink
from jirei.codec.sensing.examples import fill_from_examples
from jirei.codec.sensing.matrices import MATRICES, Cosine, Fourier, Random
from jirei.codec.sensing.smoothing import low_band, smooth_inverse

SIZES = [(16, 16), (15, 22), (12, 9), (7, 13), (1, 8), (2, 1), (1, 1)]


def noise(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape, np.float32)


def dense(matrix):
    units = np.eye(np.prod(matrix.size), dtype=np.float32)
    return np.stack([matrix.measure(unit.reshape(matrix.size)) for unit in units], axis=1)


def planted_maps(dictionary, filters, count, seed=0):
    """Spikes of size 1 to 2 whose filters lie wholly inside the plane."""
    rng, maps, side = np.random.default_rng(seed), dictionary.new_maps(), filters.shape[1]
    y, x = rng.integers(side, len(maps) - side, (2, count))
    maps[y, x, rng.integers(len(filters), size=count)] = rng.choice([-1, 1], count) * rng.uniform(1, 2, count)
    return maps


@pytest.mark.parametrize("name", MATRICES)
@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("rate", [0.1, 0.5, 1])
def test_a_matrix_matches_its_adjoint_its_rate_and_its_gain(name, size, rate):
    matrix = MATRICES[name](size, rate)
    rows = dense(matrix)
    assert len(rows) == max(1, round(rate * np.prod(size)))
    measurements = noise(len(rows))
    np.testing.assert_allclose(matrix.adjoint(measurements).ravel(), measurements @ rows, atol=1e-5)
    assert np.linalg.norm(rows, 2) ** 2 <= matrix.gain + 1e-5
    if matrix.banded:
        np.testing.assert_allclose(rows @ rows.T, np.eye(len(rows)), atol=1e-5)


def test_the_fourier_matrix_keeps_a_disc():
    plane = noise(32, 48)
    matrix = Fourier(plane.shape, 0.3)
    kept = np.fft.fft2(matrix.adjoint(matrix.measure(plane))) / np.fft.fft2(plane)
    radius = np.hypot(*np.meshgrid(np.fft.fftfreq(48), np.fft.fftfreq(32))) / np.sqrt(0.3 / np.pi)
    np.testing.assert_allclose(kept[radius < 0.95], 1, atol=1e-3)
    np.testing.assert_allclose(kept[radius > 1.05], 0, atol=1e-3)


def test_the_random_matrix_follows_its_seed():
    first, again, other = (dense(Random((8, 8), 0.5, seed)) for seed in (1, 1, 2))
    assert (first == again).all()
    assert 0.4 < (first != other).mean() < 0.6


def test_a_random_matrix_too_big_for_memory_is_refused_with_its_size():
    with pytest.raises(UnsupportedError, match=r"1920 × 1080 frames at rate 0.3 takes 5,159.8 GB"):
        Random((1080, 1920), 0.3)


@pytest.mark.parametrize(("count", "side", "size"), [(16, 12, (20, 23)), (3, 5, (9, 2)), (1, 16, (1, 1))])
def test_convolution_matches_scipy_and_its_adjoint(count, side, size):
    filters = random_filters(count, side)
    dictionary = Convolution(filters, size)
    maps = shrink(noise(*dictionary.new_maps().shape), 1)
    expected = sum(signal.convolve2d(maps[..., m], filters[m], "valid") for m in range(count))[:, : size[1]]
    np.testing.assert_allclose(dictionary.synthesise(maps), expected, atol=1e-4)

    plane, adjoint = noise(*size, seed=1), dictionary.new_maps()
    dictionary.descend(-plane, (dictionary.new_maps(), dictionary.new_maps(), adjoint), 0, 0)
    assert np.vdot(adjoint, maps) == pytest.approx(np.vdot(plane, expected), abs=1e-3)
    assert np.vdot(adjoint, adjoint) <= dictionary.gain * np.vdot(plane, plane)

    old, new = noise(*maps.shape, seed=2), dictionary.new_maps()
    moved, ahead = dictionary.descend(plane, (old, maps, new), 0.5, 0.25), maps + 0.25 * (maps - old)
    np.testing.assert_allclose(new, shrink(ahead - adjoint, 0.5), atol=1e-5)
    assert moved == pytest.approx(np.sum((new - ahead) ** 2), rel=1e-4)


@pytest.mark.parametrize("shape", [(12, 16), (13, 9)])
def test_the_filters_transform_is_the_fft_and_the_way_back_crops(shape):
    support, filters, planes = _Support(shape, 5), noise(2, 5, 5), noise(2, *shape)
    np.testing.assert_allclose(support.spectra(filters), np.fft.rfft2(filters, shape), atol=1e-4)
    np.testing.assert_allclose(support.filters(np.fft.rfft2(planes)), planes[:, :5, :5], atol=1e-5)


def test_the_sherman_morrison_step_solves_the_normal_equations():
    known, split, dual = (noise(4, 1, 2, seed=seed).view(np.complex64) for seed in range(3))
    goal, a = np.array([[1 - 2j]], np.complex64), known.ravel()
    v = np.linalg.solve(np.outer(a.conj(), a) + 3 * np.eye(4), a.conj() * goal.item() + 3 * (split - dual).ravel())
    expected, miss = dual.ravel() + v, (goal.item() - a @ v) / 3
    _solve(known, split, dual, goal, 3.0, np.empty(1, np.float32))
    np.testing.assert_allclose(dual.ravel(), expected, atol=1e-5)
    assert goal.item() == pytest.approx(miss, abs=1e-5)


@pytest.mark.parametrize("name", MATRICES)
def test_the_smooth_inverse_solves_its_least_squares(name):
    matrix, plane = MATRICES[name]((9, 10), 0.4), noise(9, 10)
    units = np.eye(90).reshape(90, 9, 10)
    slopes = np.hstack([np.diff(units, axis=axis).reshape(90, -1) for axis in (1, 2)])
    rows, penalty = dense(matrix), 5 * slopes @ slopes.T
    expected = np.linalg.solve(rows.T @ rows + penalty, rows.T @ rows @ plane.ravel())
    np.testing.assert_allclose(smooth_inverse(matrix, matrix.measure(plane)).ravel(), expected, atol=1e-3)
    np.testing.assert_allclose(low_band(plane).ravel(), np.linalg.solve(np.eye(90) + penalty, plane.ravel()), atol=1e-5)


@pytest.mark.parametrize(("loss", "weights"), [("l2", (0.2, 2.0, 20.0)), ("l1", (2.0, 10.0, 10.0))])
def test_a_planted_dictionary_is_learnt_from_a_random_start(loss, weights):
    filters = random_filters(2, 5, seed=5)
    dictionary = Convolution(filters, (64, 64))
    plane = dictionary.synthesise(planted_maps(dictionary, filters, 50)).copy()
    start = random_filters(4, 8)
    learnt = learn_dictionary(plane, start, loss, 200, weights)

    def likeness(candidates):  # up to sign and shift
        return min(max(np.abs(signal.correlate2d(each, true)).max() for each in candidates) for true in filters)

    assert likeness(start) < 0.5
    assert likeness(learnt) > 0.95
    assert np.linalg.norm(learnt, axis=(1, 2)).max() < 1.001


@pytest.mark.parametrize("name", MATRICES)
def test_planted_coefficients_are_recovered_from_half_as_many_measurements(name):
    filters, matrix = random_filters(3, 6), MATRICES[name]((32, 32), 0.5)
    dictionary = Convolution(filters, matrix.size)
    planted = planted_maps(dictionary, filters, 10)
    maps = fit_l2(matrix, dictionary, matrix.measure(dictionary.synthesise(planted)), 0.005, 250)
    np.testing.assert_allclose(maps, planted, atol=0.05)


def test_plain_proximal_gradient_reaches_the_same_minimum_later():
    filters, matrix = random_filters(3, 6), Cosine((24, 24), 0.6)
    dictionary = Convolution(filters, matrix.size)
    measurements = matrix.measure(dictionary.synthesise(planted_maps(dictionary, filters, 6)))

    def objective(iterations, accelerated):
        maps = fit_l2(matrix, dictionary, measurements, 0.02, iterations, accelerated)
        return np.sum((matrix.measure(dictionary.synthesise(maps)) - measurements) ** 2) / 2 + 0.02 * np.abs(maps).sum()

    assert objective(45, False) > objective(45, True)
    assert objective(400, False) == pytest.approx(objective(150, True), rel=1e-3)


def test_the_l1_loss_finds_planted_coefficients_and_planted_errors_where_l2_fails():
    filters, matrix = random_filters(3, 6), Fourier((32, 32), 0.5)
    dictionary = Convolution(filters, matrix.size)
    planted = planted_maps(dictionary, filters, 10)
    errors = np.zeros(matrix.count, np.float32)
    errors[::40] = 3
    measurements = matrix.measure(dictionary.synthesise(planted)) + errors
    maps, found = fit_l1(matrix, dictionary, measurements, 2.0, 1500)
    np.testing.assert_allclose(maps, planted, atol=0.05)
    np.testing.assert_allclose(found, errors, atol=0.05)
    assert np.abs(fit_l2(matrix, dictionary, measurements, 0.005, 300) - planted).max() > 0.5


@pytest.mark.parametrize(("size", "search"), [((15, 70), 2), ((19, 23), 1), ((4, 48), 0), ((1, 1), 3)])
def test_borrowing_matches_a_naive_search_and_mixture(size, search):
    plane, guides, keys = noise(*size), noise(2, *size, seed=1), noise(2, *size, seed=2)
    reach = 8 + search
    ours = np.pad(plane, (8, 12), "symmetric")
    theirs = np.pad([guides, keys], [(0, 0), (0, 0), (reach, reach + 4), (reach, reach + 4)], "symmetric")
    hann, canvas = np.sin(np.pi * (np.arange(12) + 0.5) / 12) ** 2 / 1.5, np.zeros(ours.shape)
    shifts = sorted(
        np.ndindex(2, 2 * search + 1, 2 * search + 1), key=lambda shift: np.hypot(*np.subtract(shift[1:], search))
    )
    for y, x in itertools.product(*(range(0, side + 8, 4) for side in size)):
        patch = np.s_[..., y : y + 12, x : x + 12]
        found = np.array([theirs[:, key, down:, across:][patch] for key, down, across in shifts])
        differences = (found[:, 0] - ours[patch]).reshape(len(found), -1).astype(float)
        best = np.argsort((differences**2).sum(axis=1), kind="stable")[:8]
        gram = differences[best] @ differences[best].T
        weights = np.linalg.solve(gram + 0.2 * np.diag(np.diag(gram)), np.ones(len(best)))
        canvas[patch] += np.outer(hann, hann) * np.tensordot(weights / weights.sum(), found[best, 1], 1)
    np.testing.assert_allclose(fill_from_examples(plane, guides, keys, search), canvas[8:-12, 8:-12], atol=1e-4)


def test_examples_bring_back_detail_that_only_a_key_frame_has():
    scene = noise(60, 70)
    blurred = ndimage.gaussian_filter(scene, 1)
    keys, guides = (np.stack([noise(45, 50, seed=9), each[:45, :50]]) for each in (scene, blurred))
    found = fill_from_examples(blurred[3:48, 5:55], guides, keys)
    np.testing.assert_allclose(found[8:-16, 8:-18], scene[3:48, 5:55][8:-16, 8:-18], atol=1e-3)
    np.testing.assert_allclose(fill_from_examples(guides[1], guides, keys), keys[1], atol=1e-3)


def test_examples_follow_motion_of_half_a_pixel():
    key = ndimage.gaussian_filter(noise(40, 40), 1.5)
    moved = ndimage.shift(key, (0, 0.5), mode="reflect")
    assert np.std(fill_from_examples(moved, key[None], key[None]) - moved) < 0.4 * np.std(key - moved)
