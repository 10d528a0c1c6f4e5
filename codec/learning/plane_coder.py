"""One plane through the model: sets up the kernels' state, and drives them a row of regions at a time."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
from numpy.typing import NDArray

from jirei.codec.entropy.range_coder import new_encoder
from jirei.codec.kernels.jit import compiling_once
from jirei.codec.kernels.memory import Floats, aligned
from jirei.codec.kernels.network import new_network
from jirei.codec.learning.model import Kind, Model
from jirei.codec.learning.newton import newton_steps
from jirei.codec.learning.profiles import LEARNING_MODELS
from jirei.codec.learning.stages import pixel as px
from jirei.codec.learning.stages.coding import CodeStream, new_stream
from jirei.codec.learning.stages.counts import new_counts
from jirei.codec.learning.stages.echoes import BATCH, new_echoes, new_memory
from jirei.codec.learning.stages.features import new_features
from jirei.codec.learning.stages.neighbourhood import lag_for, new_neighbourhood, steps_for
from jirei.codec.learning.stages.predictors import new_predictors
from jirei.codec.learning.stages.recall import new_recall
from jirei.codec.learning.stages.regions import SIDE
from jirei.codec.learning.stages.search import new_search
from jirei.codec.learning.step import Schedule, State, run
from jirei.codec.learning.workspace import emit, new_workspace, try_parameters
from jirei.codec.prepare.plane import MOVING, Plane

SIBLINGS = ((0, 0), (0, 0), (0, 1), (0, 1), (1, 0), (1, 3))  # by kind: the references that the counts take as clues

NO_SAMPLES = np.zeros((0, 0), np.float32)


class Learner:
    """What the model has learnt from a tile's planes of one kind."""

    def __init__(self, model: Model, kind: int, prior: Floats, samples: int) -> None:
        state = aligned(prior.size)
        state[:] = prior
        count = model.weights
        self.weights, self.power, self.count_weights = state[:count], state[count : 2 * count], state[2 * count :]
        self.power *= self.power
        self.count_squares = np.full_like(self.count_weights, 2.0)
        self.memory = np.zeros(1 << min(model.memory_bits, (samples * model.recalls).bit_length() + 1), np.uint32)
        self.table = np.zeros(16 + (1 << min(model.table_bits, samples.bit_length() + 5)), np.uint32)
        self.echoes = new_memory(model.kinds[kind].filters, model.kinds[kind].cells)
        self.age = 0  # steps


@cache
def _for_small_plane(kind: Kind) -> Kind:
    """For a plane so small that setting up takes most of its time, and that ends before slow fits would settle."""
    return replace(
        kind,
        predictors=tuple(replace(each, every=1) for each in kind.predictors),
        window=(max(kind.window[0], 2), kind.window[1]),
        learning=max(kind.learning, 96),
    )


class PlaneCoder:
    """The parts of a plane's `State`. `without` names the tools that are switched off."""

    def __init__(self, model: Model, without: frozenset[str], learner: Learner, plane: Plane, recording: bool) -> None:
        kind, (_, height, width), references = model.kinds[plane.kind], plane.layers.shape, len(plane.references)
        kind = _for_small_plane(kind) if height * width <= SIDE * SIDE else kind
        (rows, columns), lag = kind.window, lag_for(width)
        up = max([rows + 3, *(each.rows for each in kind.filters)])
        left = max([columns // 2 + 3, *(each.columns + BATCH for each in kind.filters)])
        self.neighbourhood = new_neighbourhood(plane.layers, plane.references, plane.base, plane.top, up, left)
        self.steps = steps_for(self.neighbourhood, height)
        rows, past = (0, 0) if "examples" in without else (rows, kind.past)
        self.search = new_search(model.examples, rows, columns, past, lag)
        self.recall = new_recall(kind.templates, references, lag, learner.memory)
        if "recall" in without:
            self.recall = self.recall._replace(ends=self.recall.ends[:0], hashes=self.recall.hashes[:0])
        if "predictors" in without:
            kind = replace(kind, predictors=())
        if "echoes" in without:
            kind = replace(kind, filters=(), cells=())
        self.predictors = new_predictors(kind.predictors, lag, self.neighbourhood.period)
        self.echoes = new_echoes(kind, learner.echoes, lag, self.neighbourhood.period)
        self.features = new_features(model, references, plane.kind >= MOVING, lag, width)
        self.network = new_network(model.widths, learner.weights, learner.power)
        share = 0 if "learning" in without else kind.learning
        self.schedule = Schedule(model.last_rate, model.extra_rate, model.span, learner.age, share)
        contexts = () if "counts" in without else kind.contexts
        learnt = learner.table, learner.count_weights, learner.count_squares
        self.counts = new_counts(contexts, *learnt, *SIBLINGS[plane.kind], model.count_rate)
        self.pixel = aligned(px.SIZE)
        self.pixel[px.TOP : px.TOP + 16] = plane.top
        ring = min(self.steps, steps_for(self.neighbourhood, SIDE) + 16) if recording else 1
        self.workspace = new_workspace(model, bool(contexts), height, width, ring)
        learner.age += self.steps

    def run(self, first: int, last: int, stream: CodeStream, training_samples: Floats = NO_SAMPLES) -> None:
        run(first, last, State(*(getattr(self, name) for name in State._fields)), stream, training_samples)

    def encode(self, stream: CodeStream, fit: Callable[[slice, int, int], None]) -> None:
        """`fit` is called with each row of regions and the steps that cover it, to set their parameters."""
        height, across = self.neighbourhood.plane.shape[1], self.workspace.regions.across
        modelled = emitted = 0
        for row, top in enumerate(range(0, height, SIDE)):
            first, last = top // 16 * self.neighbourhood.period, steps_for(self.neighbourhood, min(top + SIDE, height))
            self.run(modelled, last, stream)
            fit(slice(row * across, (row + 1) * across), first, last)
            settled = min(last, first + SIDE // 16 * self.neighbourhood.period) if top + SIDE < height else last
            emit(emitted, settled, self.workspace, stream)
            modelled, emitted = last, settled

    def set_parameters(self, regions: slice | NDArray[np.intp], parameters: Floats) -> None:
        self.workspace.regions.parameters[regions] = parameters
        self.workspace.regions.active[regions] = parameters.any(axis=1)

    def savings(self, first: int, last: int) -> Floats:
        """For each region, the nats that its parameters save over these steps."""
        savings = np.zeros(self.workspace.regions.active.size, np.float32)
        try_parameters(first, last, self.workspace, savings)
        return savings


@cache
def load_kernels() -> None:
    """One compilation serves every model."""
    model = next(iter(LEARNING_MODELS.values()))
    plane = Plane(0, 0, 0, np.zeros((2, 1, 1), np.float32), np.zeros((0, 2, 1, 1), np.float32), 0, 1)
    coder = PlaneCoder(model, frozenset(), Learner(model, 0, np.ones(model.prior_width, np.float32), 1), plane, True)
    with compiling_once(run, "model"):
        coder.encode(new_stream(new_encoder(16)), lambda *_: None)
        coder.savings(0, 0)
        newton_steps(coder.workspace.regions.sums[:0], 0.0, np.zeros((0, 4), np.float32), coder.workspace.block)
