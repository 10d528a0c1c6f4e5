"""One plane through the model: sets up the kernels' state, and drives them a row of regions at a time."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from numpy.typing import NDArray

from jirei.codec.catalogue import MODELS
from jirei.codec.kernel_cache import compiling_once
from jirei.codec.lanes import Floats, aligned
from jirei.codec.model import pixel as px
from jirei.codec.model.canvas import lag_for, new_canvas, steps_for
from jirei.codec.model.coding import Channel, new_channel
from jirei.codec.model.counts import new_counts
from jirei.codec.model.echoes import BATCH, new_echoes, new_memory
from jirei.codec.model.features import new_features
from jirei.codec.model.mixture import Makeup, record_size
from jirei.codec.model.network import new_network
from jirei.codec.model.newton import newton_steps
from jirei.codec.model.predictors import new_predictors
from jirei.codec.model.recall import new_recall
from jirei.codec.model.regions import SIDE, new_regions
from jirei.codec.model.search import new_search
from jirei.codec.model.sizes import MOVING, Kind, Model
from jirei.codec.model.step import Desk, Pace, emit, run, try_parameters
from jirei.codec.rangecoder import new_encoder

SIBLINGS = ((0, 0), (0, 0), (0, 1), (0, 1), (1, 0), (1, 3))  # by kind: the references that the counts take as clues

NO_LESSONS = np.zeros((0, 0), np.float32)
LARGEST_KEPT = 2**24  # floats
_thread = threading.local()


@dataclass(frozen=True)
class Plane:
    """A plane to code, with all that the model may look at."""

    frame: int
    channel: int
    kind: int
    layers: Floats  # (2, height, width): pixels, which a decoder fills in, and the errors that the model leaves
    references: Floats  # (count, 2, height, width)
    base: int  # the reference that the search subtracts, counting from 1
    top: int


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


def makeup_of(model: Model) -> Makeup:
    return Makeup(
        model.free, model.bells, model.examples, model.recalls, model.recalls + model.neighbours, model.predictors
    )


@cache
def _unhurried(kind: Kind) -> Kind:
    """For a plane so small that setting up takes most of its time, and that ends before slow fits would settle."""
    return replace(
        kind,
        predictors=tuple(replace(each, every=1) for each in kind.predictors),
        window=(max(kind.window[0], 2), kind.window[1]),
        learning=max(kind.learning, 96),
    )


def _ring(size: int) -> Floats:
    """Room for an encoder's records. A thread keeps it from plane to plane, as fresh pages cost a tenth of the time."""
    if size > LARGEST_KEPT:
        return aligned(size)
    if len(getattr(_thread, "ring", ())) < size:
        _thread.ring = aligned(size)
    return np.asarray(_thread.ring[:size])


def new_desk(model: Model, counted: bool, height: int, width: int, steps: int) -> Desk:
    size = record_size(makeup_of(model))
    records = (_ring(steps * size) if steps > 1 else aligned(size)).reshape(steps, size)
    return Desk(
        makeup_of(model), counted, new_regions(height, width), records, aligned(size), aligned(48 * px.MOST_COMPONENTS)
    )


class PlaneCoder:
    """The kernels' state for one plane. `without` names the tools that are switched off."""

    def __init__(self, model: Model, without: frozenset[str], learner: Learner, plane: Plane, recording: bool) -> None:
        kind, (_, height, width), references = model.kinds[plane.kind], plane.layers.shape, len(plane.references)
        kind = _unhurried(kind) if height * width <= SIDE * SIDE else kind
        (rows, columns), lag = kind.window, lag_for(width)
        up = max([rows + 3, *(each.rows for each in kind.filters)])
        left = max([columns // 2 + 3, *(each.columns + BATCH for each in kind.filters)])
        self.canvas = new_canvas(plane.layers, plane.references, plane.base, plane.top, up, left)
        self.steps = steps_for(self.canvas, height)
        rows, past = (0, 0) if "examples" in without else (rows, kind.past)
        self.search = new_search(model.examples, rows, columns, past, lag)
        self.recall = new_recall(kind.templates, references, lag, learner.memory)
        if "recall" in without:
            self.recall = self.recall._replace(ends=self.recall.ends[:0], hashes=self.recall.hashes[:0])
        if "predictors" in without:
            kind = replace(kind, predictors=())
        if "echoes" in without:
            kind = replace(kind, filters=(), cells=())
        self.predictors = new_predictors(kind.predictors, lag, self.canvas.period)
        self.echoes = new_echoes(kind, learner.echoes, lag, self.canvas.period)
        self.features = new_features(model, references, plane.kind >= MOVING, lag, width)
        self.network = new_network(model.widths, learner.weights, learner.power)
        share = 0 if "learning" in without else kind.learning
        self.pace = Pace(model.last_rate, model.extra_rate, model.span, learner.age, share)
        contexts = () if "counts" in without else kind.contexts
        learnt = learner.table, learner.count_weights, learner.count_squares
        self.counts = new_counts(contexts, *learnt, *SIBLINGS[plane.kind], model.count_rate)
        self.pixel = aligned(px.SIZE)
        self.pixel[px.TOP : px.TOP + 16] = plane.top
        ring = min(self.steps, steps_for(self.canvas, SIDE) + 16) if recording else 1
        self.desk = new_desk(model, bool(contexts), height, width, ring)
        learner.age += self.steps

    def run(self, first: int, last: int, channel: Channel, lessons: Floats = NO_LESSONS) -> None:
        stages = self.search, self.recall, self.predictors, self.echoes, self.features, self.network, self.pace
        run(first, last, self.canvas, *stages, self.counts, self.pixel, self.desk, channel, lessons)

    def encode(self, channel: Channel, fit: Callable[[slice, int, int], None]) -> None:
        """`fit` is called with each row of regions and the steps that cover it, to set their parameters."""
        height, across = self.canvas.plane.shape[1], self.desk.regions.across
        modelled = emitted = 0
        for row, top in enumerate(range(0, height, SIDE)):
            first, last = top // 16 * self.canvas.period, steps_for(self.canvas, min(top + SIDE, height))
            self.run(modelled, last, channel)
            fit(slice(row * across, (row + 1) * across), first, last)
            settled = min(last, first + SIDE // 16 * self.canvas.period) if top + SIDE < height else last
            emit(emitted, settled, self.desk, channel)
            modelled, emitted = last, settled

    def set_parameters(self, regions: slice | NDArray[np.intp], parameters: Floats) -> None:
        self.desk.regions.parameters[regions] = parameters
        self.desk.regions.active[regions] = parameters.any(axis=1)

    def savings(self, first: int, last: int) -> Floats:
        """For each region, the nats that its parameters save over these steps."""
        savings = np.zeros(self.desk.regions.active.size, np.float32)
        try_parameters(first, last, self.desk, savings)
        return savings


@cache
def load_kernels() -> None:
    """One compilation serves every model."""
    model = next(iter(MODELS.values()))
    plane = Plane(0, 0, 0, np.zeros((2, 1, 1), np.float32), np.zeros((0, 2, 1, 1), np.float32), 0, 1)
    coder = PlaneCoder(model, frozenset(), Learner(model, 0, np.ones(model.prior_width, np.float32), 1), plane, True)
    with compiling_once(run, "model"):
        coder.encode(new_channel(new_encoder(16)), lambda *_: None)
        coder.savings(0, 0)
        newton_steps(coder.desk.regions.sums[:0], 0.0, np.zeros((0, 4), np.float32), coder.desk.block)
