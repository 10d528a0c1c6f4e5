"""Fitting a prior to pictures.

Each round codes some pictures as the encoder would and keeps what the network saw at each pixel as a training sample.
These are shuffled before the network trains on them: pixels in coding order are too alike to learn much from.
"""

import itertools
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jirei.codec.container.tiling import to_clip
from jirei.codec.entropy.range_coder import new_encoder
from jirei.codec.kernels.memory import Floats
from jirei.codec.kernels.network import new_network
from jirei.codec.learning.body import learners
from jirei.codec.learning.model import Model
from jirei.codec.learning.plane_coder import Learner, PlaneCoder, load_kernels
from jirei.codec.learning.prior import Prior
from jirei.codec.learning.profiles import LEARNING_MODELS
from jirei.codec.learning.stages import pixel as px
from jirei.codec.learning.stages.coding import new_stream
from jirei.codec.learning.training_samples import sample_size, train
from jirei.codec.learning.workspace import new_workspace
from jirei.codec.prepare.channels import Arrangement
from jirei.codec.prepare.levels import number_channels, to_keys
from jirei.codec.prepare.plane import ALONE, KINDS, Plane
from jirei.codec.prepare.plane_order import choose_order, walk

Picture = tuple[NDArray[Any], str]  # samples and their axes
EPOCHS = 3
RATE = 1.5e-3


def untrained_prior(model_id: int, seed: int = 0) -> Prior:
    model, rng = LEARNING_MODELS[model_id], np.random.default_rng(seed)
    layers = list(itertools.pairwise(model.widths))
    gains = [1.0] * (len(layers) - 1) + [0.1]
    weights = np.zeros((len(KINDS), model.prior_width), np.float32)
    weights[:, : model.weights] = np.concatenate(
        [rng.normal(0, g / n**0.5, n * m) for (n, m), g in zip(layers, gains, strict=True)]
    )
    weights[:, model.weights : 2 * model.weights] = 1
    return Prior.from_weights(model_id, weights)


class _TrainingSet:
    """What one round gathers for one kind of plane."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.training_samples: list[NDArray[np.float32]] = []  # a row for each pixel
        self.settled: list[Floats] = []  # each plane's gradient RMS and counts' weights, as it ended

    def collect(self, plane: Plane, learner: Learner) -> None:
        """Code a plane, keeping every step."""
        coder = PlaneCoder(self.model, frozenset(), learner, plane, recording=False)
        steps = np.zeros((coder.steps, sample_size(self.model.widths[0])), np.float32)
        coder.run(0, coder.steps, new_stream(new_encoder(0)), steps)
        step, lane = np.nonzero(steps[:, px.LIVE : px.LIVE + 16])
        self.training_samples.append(steps.reshape(len(steps), -1, 16)[step, :, lane])
        self.settled.append(np.concatenate([np.sqrt(learner.power), learner.count_weights]))

    def train(self, weights: Floats, rng: np.random.Generator, start: float, end: float, rate: float) -> None:
        """Improve one kind's `weights`. `start` and `end` say how far through the training this round lies."""
        count = sum(map(len, self.training_samples))
        if count < 16:
            return
        rows = np.zeros((-(-count // 16) * 16, self.training_samples[0].shape[1]), np.float32)
        rows[:, [px.SCALE // 16, px.TOP // 16]] = 1
        places = rng.permutation(count)
        while self.training_samples:
            sample = self.training_samples.pop()
            rows[places[: len(sample)]], places = sample, places[len(sample) :]
        batches = rows.reshape(-1, 16 * rows.shape[1])
        for part in np.array_split(batches, len(batches) // 64 + 1):
            part[:] = part.reshape(len(part), 16, -1).swapaxes(1, 2).reshape(len(part), -1)
        order = np.concatenate([rng.permutation(len(batches)) for _ in range(EPOCHS)])
        rates = (rate * ((1 - np.linspace(start, end, len(order))) ** 1.5 + 0.01)).astype(np.float32)
        learner = Learner(self.model, ALONE, weights, 1)
        network = new_network(self.model.widths, learner.weights, learner.power)
        train(batches, order, rates, network, new_workspace(self.model, False, 1, 1, 1))
        weights[: self.model.weights] = learner.weights
        weights[self.model.weights :] = np.mean(self.settled, axis=0)


def train_prior(
    start: Prior, draw: Callable[[], Iterable[Picture]], rounds: int, rate: float = RATE, seed: int = 0
) -> Prior:
    """`draw` gives a round's pictures: many small ones, about a million samples of each kind of plane in all.

    A kind of plane that never turns up keeps the weights of `start`.
    """
    model, weights, rng = LEARNING_MODELS[start.model_id], start.weights.copy(), np.random.default_rng(seed)
    load_kernels()
    for turn in range(rounds):
        sets = [_TrainingSet(model) for _ in KINDS]
        for samples, axes in draw():
            keys = to_keys(to_clip(samples, axes))
            if (numbered := number_channels(Arrangement.of(samples.shape, axes).split(keys))) is None:
                continue
            levels, stacks = numbered
            tops = [each.top for each in levels]
            for plane, learner in learners(model, weights, stacks, walk(stacks, tops, choose_order(stacks, tops))):
                sets[plane.kind].collect(plane, learner)
        for kind, row in zip(sets, weights, strict=True):
            kind.train(row, rng, turn / rounds, (turn + 1) / rounds, rate)
    return Prior.from_weights(start.model_id, weights)
