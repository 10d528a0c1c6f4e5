"""Each kernel against the paper's equations."""

import numba
import numpy as np
import pytest
from support.reference import all_candidates, code_lengths, mixture, scene

from jirei.codec import ReferenceOptions
from jirei.codec.reference.descent import Point, minimise
from jirei.codec.reference.fit import Objective, fit
from jirei.codec.reference.mixture import mix, new_gaussians, shape_gaussians
from jirei.codec.reference.parameters import ALPHA, HIGHEST, LOWEST, from_offsets
from jirei.codec.reference.planes import encode_planes
from jirei.codec.reference.search import new_examples, search_block
from jirei.codec.reference.template import Block, known_plane

PARAMETERS = [ALPHA, np.array([3.0, 0.5, 0.07, 0.5]), np.array([0.4, 0.1, -0.02, 0.2]), np.array([9.0, 0.2, 0.1, 0.3])]


def search(samples, options):
    plane, whole, examples = known_plane(samples), Block(0, 0, *samples.shape), new_examples(options, samples.size)
    search_block(plane, whole, examples)
    return plane, whole, examples


def entries(examples):
    costs, estimates = (array.reshape(-1, examples.slots) for array in (examples.costs, examples.estimates))
    return [(costs[k, :count], estimates[k, :count]) for k, count in enumerate(examples.counts)]


def objective_of(samples, options):
    plane, whole, examples = search(samples, options)
    return Objective(plane, whole, whole, examples, options.penalty), entries(examples)


@numba.njit(_nrt=False)  # not cached: the cache would miss a change to the stages
def mix_entry(examples, entry, a, u, gaussians, out):
    shape_gaussians(examples, entry, a, u, gaussians)
    mix(examples, entry, gaussians, out)


@pytest.mark.parametrize(
    ("samples", "options"),
    [
        (scene(20, 37), ReferenceOptions()),
        (scene(3, 170), ReferenceOptions()),
        (scene(90, 2), ReferenceOptions(examples=200)),
        (scene(20, 37), ReferenceOptions(window=9, examples=21, distance_weight=0)),
        (scene(20, 37), ReferenceOptions(examples=5, distance_weight=1.5)),  # distance rules out most of the window
        (scene(9, 9), ReferenceOptions(window=1, examples=1)),
        (np.full((14, 30), 7, np.uint8), ReferenceOptions(examples=16)),
        (np.full((14, 30), 7, np.uint8), ReferenceOptions(examples=16, distance_weight=0)),
        (np.random.default_rng(1).integers(0, 256, (17, 33), np.uint8), ReferenceOptions(window=16)),
    ],
)
def test_search_finds_what_brute_force_does(samples, options):
    found = entries(search(samples, options)[2])
    for (costs, estimates), (all_costs, all_estimates) in zip(found, all_candidates(samples, options), strict=True):
        assert costs.shape == all_costs[: options.examples].shape
        assert np.abs(costs - all_costs[: options.examples]).max(initial=0) < 1e-4
        # Ties may fall either way, but each estimate belongs to a candidate of that cost.
        twins = (abs(costs[:, None] - all_costs) < 1e-4) & (abs(estimates[:, None] - all_estimates) < 1e-4)
        assert twins.any(axis=1).all()


@pytest.mark.parametrize("a", PARAMETERS)
def test_mixture_is_the_sum_of_gaussians(a):
    _, _, examples = search(scene(14, 30), ReferenceOptions(examples=40))
    out, gaussians = np.zeros(256, np.float32), new_gaussians(examples.slots)
    for entry, (costs, estimates) in enumerate(entries(examples)):
        u = np.float32(entry % 9)
        mix_entry(examples, entry, a, u, gaussians, out)
        np.testing.assert_allclose(out, mixture(costs, estimates, a, float(u)), rtol=1e-3)


def test_mixture_is_finite_at_the_limits_of_the_format():
    samples = np.random.default_rng(2).choice(np.array([0, 255], np.uint8), (5, 9))
    out = np.zeros(256, np.float32)
    for distance_weight in (0, 1e-6, 1e6):
        _, _, examples = search(samples, ReferenceOptions(examples=20, distance_weight=distance_weight))
        gaussians = new_gaussians(examples.slots)
        for corner in np.ndindex(2, 2, 2, 2):
            a = from_offsets(np.where(corner, HIGHEST, LOWEST))
            for entry in range(samples.size):
                mix_entry(examples, entry, a, np.float32(entry % 3 * 40), gaussians, out)
                assert ((out >= 2.0**-20) & (out < 1e14)).all()
                assert ((gaussians.lows >= 0) & (gaussians.highs <= 255)).all()


@pytest.mark.parametrize("a", PARAMETERS)
def test_objective_and_gradient_match_finite_differences(a):
    samples, options = scene(12, 26), ReferenceOptions(examples=24, penalty=0.7)
    objective, found = objective_of(samples, options)
    _, u = code_lengths(samples, found, a)

    def naive(at):
        return code_lengths(samples, found, at, u)[0].sum() + options.penalty * ((at - ALPHA) ** 2).sum()

    point = objective.refresh(a)
    assert point.value == pytest.approx(naive(a), rel=1e-4)
    differences = [(naive(a + step) - naive(a - step)) / 2e-6 for step in np.eye(4) * 1e-6]
    np.testing.assert_allclose(point.gradient, differences, rtol=2e-3, atol=0.05)
    elsewhere = a * 1.2
    assert objective.with_fixed_u(elsewhere).value == pytest.approx(naive(elsewhere), rel=1e-4)


def test_the_stream_is_as_long_as_the_equations_say():
    samples = np.clip(scene(20, 24) // 4 + np.random.default_rng(3).integers(0, 3, (20, 24)), 0, 255).astype(np.uint8)
    body, (row,) = encode_planes([samples], ReferenceOptions())
    found = entries(search(samples, ReferenceOptions())[2])
    bits = code_lengths(samples, found, row["parameters"].astype(float))[0].sum()
    assert row["bits"] == pytest.approx(bits, rel=1e-3)
    assert abs(len(body) - bits / 8) < 10


def test_fit_beats_every_nearby_point():
    objective, _ = objective_of(scene(32, 32), ReferenceOptions())
    start, best = fit(objective)
    assert best.value < start.value - 100
    objective.refresh(best.at)
    for step in np.vstack([np.eye(4), -np.eye(4)]) * [0.5, 0.15, 0.03, 0.06]:
        assert objective.with_fixed_u(best.at + step).value > best.value


def test_fit_finds_rough_texture_that_alpha_cannot_see():
    samples = np.random.default_rng(4).normal(128, 22, (32, 32)).astype(np.uint8)
    start, best = fit(objective_of(samples, ReferenceOptions())[0])
    assert start.value / samples.size > 7.8
    assert best.value / samples.size < 6.9  # the source has 6.5


def test_a_heavy_penalty_holds_the_fit_at_alpha():
    _, best = fit(objective_of(scene(24, 24), ReferenceOptions(penalty=1e6))[0])
    np.testing.assert_allclose(best.at, ALPHA, atol=0.01)


def test_descent_stops_on_a_bound():
    hessian, centre = np.array([[4.0, 1.0], [1.0, 2.0]]), np.array([1.0, -3.0])

    def measure(at):
        return Point(at, (at - centre) @ hessian @ (at - centre) / 2, hessian @ (at - centre), np.eye(2))

    end = minimise(measure, measure(np.array([5.0, 5.0])), np.full(2, -1.0), np.full(2, 9.0), np.full(2, 3.0), 1e-9)
    np.testing.assert_allclose(end.at, [0.5, -1.0], atol=1e-3)
