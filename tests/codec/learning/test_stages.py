"""Each kernel against a few lines of NumPy that say what it means. The real step is run, and its state looked at."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from support.synthetic import landscape, pan, weave

from jirei.codec.entropy.range_coder import new_encoder
from jirei.codec.learning import newton
from jirei.codec.learning.body import shipped_prior
from jirei.codec.learning.model import Predictor
from jirei.codec.learning.plane_coder import Learner, PlaneCoder, load_kernels
from jirei.codec.learning.stages import mixture
from jirei.codec.learning.stages import pixel as px
from jirei.codec.learning.stages import record as rec
from jirei.codec.learning.stages.coding import new_stream
from jirei.codec.learning.stages.neighbourhood import CAUSAL, ECHO, offset
from jirei.codec.models import MODELS, NEWEST
from jirei.codec.prepare.motion import blocks, displace, find_motion
from jirei.codec.prepare.plane import Plane

DEFAULT = MODELS[NEWEST["default"]]
STEP = 2 * 168 + 135  # all sixteen lanes are well inside a plane 160 wide


def coder_at(picture, step, model=DEFAULT, without=()):
    load_kernels()
    layers = np.stack([picture, 0 * picture]).astype(np.float32)
    plane = Plane(0, 0, 0, layers, np.zeros((0, *layers.shape), np.float32), 0, 255)
    learner = Learner(model, 0, shipped_prior(NEWEST["default"]).weights[0], picture.size)
    coder = PlaneCoder(model, frozenset(without), learner, plane, recording=True)
    coder.run(0, step + 1 if step else coder.steps, new_stream(new_encoder(0)))
    return coder


def slot(array, at):
    return array[at : at + 16].astype(float)


def places(coder):
    return zip(slot(coder.pixel, px.Y).astype(int), slot(coder.pixel, px.X).astype(int), strict=True)


def test_the_search_agrees_with_brute_force():
    picture = landscape(64, 160, grain=30).astype(float)
    coder = coder_at(picture, STEP + 4)
    template = np.array([(y, x) for x, y in CAUSAL if abs(x) + abs(y) <= 3])
    weights = np.exp(-0.5 * np.abs(template).sum(1) ** 2 / 1.25**2)
    weights /= weights.sum()
    rows, columns = DEFAULT.kinds[0].window
    window = [q for q in itertools.product(range(1 - rows, 1), range(-columns // 2, columns // 2)) if q < (0, 0)]
    window.sort(key=lambda q: (abs(q[0]) + abs(q[1]), -q[0], q[1]))

    def example(p, q):
        here, there = (picture[*(template + at).T] for at in (p, np.add(p, q)))
        shift = weights @ (here - there)
        return np.sqrt(weights @ (here - there - shift) ** 2) + 0.03 * np.abs(q).sum(), picture[*np.add(p, q)] + shift

    for lane, p in enumerate(places(coder)):
        for group in range(DEFAULT.examples):
            cost, estimate = min(example(p, q) for q in window[group :: DEFAULT.examples])
            assert coder.search.costs[16 * group + lane] == pytest.approx(cost, abs=0.02)
            assert coder.search.estimates[16 * group + lane] == pytest.approx(estimate, abs=0.02)


def test_recall_returns_the_value_that_followed_the_template():
    picture = np.tile(landscape(11, 23, grain=60), (6, 7))[:64, :160]
    coder = coder_at(picture, STEP + 4)
    assert (coder.recall.hits[-16:] > 2).all()
    assert coder.recall.values[-16:].tolist() == [picture[p] for p in places(coder)]


def test_a_predictor_solves_its_normal_equations():
    spec = Predictor((6,), (), left=0.5, above=0.8, ridge=3.0, inertia=0.0, every=1)
    model = replace(DEFAULT, kinds=(replace(DEFAULT.kinds[0], predictors=(spec,)), *DEFAULT.kinds[1:]))
    fits = coder_at(landscape(64, 160, grain=9), STEP, model).predictors
    assert STEP % 4 == 3
    for lane in range(16):
        lower = np.zeros((7, 7))
        lower[np.tril_indices(7)] = fits.covariance[0, lane::16][:28]
        full = lower + np.tril(lower, -1).T
        expected = np.linalg.solve(full[:6, :6] * (1 + 1e-4 * np.eye(6)) + 3 * np.eye(6), full[6, :6])
        assert fits.weights[0, lane::16][:6] == pytest.approx(expected, abs=2e-3)


def test_the_leverage_is_that_of_the_last_fit():
    spec = Predictor((6,), (), left=0.5, above=0.8, ridge=3.0, inertia=0.0, every=1)
    kinds = (replace(DEFAULT.kinds[0], predictors=(spec,)), *DEFAULT.kinds[1:])
    picture = landscape(64, 160, grain=9)
    coder = coder_at(picture, STEP + 1, replace(DEFAULT, kinds=kinds, statistics=21))
    fits = coder.predictors
    for lane, (y, x) in enumerate(places(coder)):
        lower = np.zeros((6, 6))
        lower[np.tril_indices(6)] = fits.covariance[0, lane::16][:21]
        full = (lower + np.tril(lower, -1).T) * (1 + 1e-4 * np.eye(6)) + 3 * np.eye(6)
        taps = np.array([picture[y + down, x + right] for right, down in CAUSAL[:6]]) - fits.means[lane]
        assert coder.pixel[px.LEVERAGE + lane] == pytest.approx(taps @ np.linalg.solve(full, taps), rel=5e-3)


@pytest.mark.parametrize(("right", "down"), [(-7, 0), (3, -5), (0, -8)])
def test_a_filter_learns_a_planted_echo(right, down):
    grain = np.random.default_rng(1).normal(0, 12, (200, 160))
    coder = coder_at(np.rint(128 + grain + 0.4 * np.roll(grain, (-down, -right), (0, 1))), None)
    weights = coder.echoes.memory.weights[: coder.echoes.filters[0, 1]]
    assert coder.echoes.taps[weights.argmax()] == ECHO + offset(right, down, 8)
    assert weights.max() == pytest.approx(0.35, abs=0.12)


def test_a_cell_learns_a_planted_pattern():
    pattern = np.random.default_rng(2).normal(0, 6, (32, 32))
    coder = coder_at(np.rint(128 + np.tile(pattern, (6, 5)) + np.random.default_rng(3).normal(0, 3, (192, 160))), None)
    assert np.corrcoef(coder.echoes.memory.means[:2048:2], pattern.ravel())[0, 1] > 0.85


def test_the_network_and_its_learning_step():
    coder = coder_at(landscape(64, 160), STEP)
    network = coder.network
    weights, power = network.weights.astype(float), network.power.astype(float)
    coder.schedule = coder.schedule._replace(share=256, last=1e-3, extra=0.0)
    coder.run(STEP + 1, STEP + 2, new_stream(new_encoder(0)))
    matrices = [weights[at : at + n * m].reshape(n, m) for n, m, at, _ in network.layers]
    units = [network.units[: 16 * DEFAULT.widths[0]].reshape(-1, 16).T]
    for matrix in matrices[:-1]:
        sums = units[-1] @ matrix
        units.append(np.column_stack([np.ones(16), np.maximum(sums, 0.1 * sums)[:, 1:]]))
    assert pytest.approx(units[-1] @ matrices[-1], abs=1e-4) == network.units[network.outputs :].reshape(-1, 16).T

    delta, gradients = network.deltas[network.outputs :].reshape(-1, 16).T, []
    for matrix, inputs in zip(matrices[::-1], units[::-1], strict=True):
        gradients.insert(0, (inputs.T @ delta).ravel())
        delta = delta @ matrix.T * np.where(inputs < 0, 0.1, 1) * (np.arange(len(matrix)) > 0)
    gradient = np.concatenate(gradients)
    step = -1e-3 * gradient / np.sqrt(0.998 * power + 0.002 * gradient**2 + 1e-6)
    assert network.weights - weights == pytest.approx(step, rel=0.05, abs=1e-6)


def test_the_window_holds_the_mixture():
    coder = coder_at(landscape(64, 160, grain=9), STEP, without=["counts"])
    record, sizes = coder.workspace.records[STEP], coder.workspace.sizes
    edges = slot(record, rec.WINDOW)[:, None] + np.arange(17) - 0.5
    below = np.zeros((16, 17))
    for c in range(sizes.free + sizes.examples + sizes.point_masses):
        share, centre, sharpness = (slot(record, rec.COMPONENTS + 64 * c + 16 * i)[:, None] for i in range(3))
        if c < sizes.free + sizes.examples:
            x = (edges - centre) * sharpness
            below += share * (0.5 + 0.5 * np.tanh((x + mixture.BEND * x**3 * (c < sizes.gaussians)) / 2))
        else:
            below += share * (centre < edges)
    chances = np.diff(below)
    odds = record[rec.ODDS : rec.ODDS + 256].reshape(16, 16)
    assert odds == pytest.approx(chances / chances.sum(1, keepdims=True), abs=3e-3)


@pytest.mark.parametrize("parameter", range(4))
def test_the_regions_gradient_agrees_with_finite_differences(parameter):
    coder = coder_at(
        np.hstack([landscape(64, 64, grain=16), weave(64, 128) // 8 + 100]), None, without=["counts", "learning"]
    )

    def saving(amount):
        coder.set_parameters(slice(0, 3), np.tile(np.eye(4, dtype=np.float32)[parameter] * amount, (3, 1)))
        return coder.savings(0, coder.steps)[:3]

    slope = (saving(-0.05) - saving(0.05)).astype(float) / 0.1
    assert np.abs(slope).max() > 10
    assert coder.workspace.regions.sums[:3, 1 + parameter] == pytest.approx(slope, abs=0.15 * np.abs(slope).max())


def test_the_newton_step_solves_its_equations():
    gradients = np.random.default_rng(5).normal([[[0.3]], [[0.0]]], 1, (2, 4096, 4)) @ np.triu(np.ones((4, 4)))
    hessians = gradients.swapaxes(1, 2) @ gradients
    sums = np.column_stack([np.zeros(2), gradients.sum(1), hessians[:, *np.tril_indices(4)]]).astype(np.float32)
    steps = np.ones((2, 4), np.float32)
    assert newton.newton_steps(sums, 20.0, steps, np.zeros(20, np.float32)) == 1
    hessian = hessians[0] * np.outer(newton.STEP, newton.STEP) * (1 + 1e-3 * np.eye(4)) + 2 * newton.PENALTY * np.eye(4)
    assert steps[0] == pytest.approx(-np.linalg.solve(hessian, gradients[0].sum(0) * newton.STEP), abs=1e-3)
    assert not steps[1].any()


@pytest.mark.parametrize("step", [(0, 0), (1, 2), (7, 12)])
def test_motion_is_found_and_undone(step):
    past, frame = pan(2, 96, 128, step).astype(np.uint16)
    vectors = find_motion(frame, past, np.zeros(blocks(frame.shape), np.int8))
    assert (vectors[1:-1, 1:-1] == step).all(axis=-1).mean() > 0.9
    moved = np.empty((1, 96, 128), np.float32)
    displace(past[None].astype(np.float32), vectors, 1, 1, moved)
    y, x = np.mgrid[:96, :128] + vectors.repeat(16, 0).repeat(16, 1).transpose(2, 0, 1)
    assert np.array_equal(moved[0], past[y.clip(0, 95), x.clip(0, 127)])


def test_unrelated_frames_get_no_vectors():
    past, frame = (landscape(96, 128, seed, grain=20).astype(np.uint16) for seed in (1, 2))
    assert find_motion(frame, past, np.zeros(blocks(frame.shape), np.int8)).any(axis=-1).mean() < 0.1
