"""The step that encoder and decoder share: sixteen pixels through the model.

docs/internals/method.md explains each stage.
"""

from typing import NamedTuple

import numpy as np

from jirei.codec.entropy.range_coder import DECODING, has_overrun
from jirei.codec.kernels.jit import inline, kernel
from jirei.codec.kernels.lanes import Lanes, splat, total
from jirei.codec.kernels.memory import Floats, load, store
from jirei.codec.kernels.network import Network, forward, learn
from jirei.codec.learning.model import FEWEST_STATISTICS, MOST_STATISTICS
from jirei.codec.learning.stages import mixture, regions
from jirei.codec.learning.stages import pixel as px
from jirei.codec.learning.stages import record as rec
from jirei.codec.learning.stages.coding import CodeStream, code_value, code_window, window_of
from jirei.codec.learning.stages.counts import Counts, apply_counts, count_values, hash_contexts
from jirei.codec.learning.stages.echoes import Echoes, apply_echoes, update_echoes
from jirei.codec.learning.stages.features import Features, describe, measure_scale
from jirei.codec.learning.stages.neighbourhood import Neighbourhood, advance, read_values, write_values
from jirei.codec.learning.stages.predictors import Predictors, measure_leverage, predict, refit
from jirei.codec.learning.stages.recall import Recall, hash_templates, recall_values, remember
from jirei.codec.learning.stages.search import Search, find_examples
from jirei.codec.learning.training_samples import save_sample
from jirei.codec.learning.workspace import Workspace, prefetch_record


class Schedule(NamedTuple):
    """The learning rate at step t is `last` + `extra` × `span` / (`age` + t + `span`), on `share` of 256 steps."""

    last: float
    extra: float
    span: float
    age: int
    share: int


class State(NamedTuple):
    """The state of every stage, for one plane."""

    neighbourhood: Neighbourhood
    search: Search
    recall: Recall
    predictors: Predictors
    echoes: Echoes
    features: Features
    network: Network
    schedule: Schedule
    counts: Counts
    pixel: Floats
    workspace: Workspace


@kernel
def run(first: int, last: int, state: State, stream: CodeStream, training_samples: Floats) -> None:
    """Model some steps. A decoder gets their values from the channel; an encoder leaves records for `emit`."""
    decoding, records = stream.coder.state[DECODING], state.workspace.records
    for step in range(first, last):
        record = records[step % len(records)]
        at = advance(state.neighbourhood, step, state.pixel)
        _search(state, at)
        _predict(state, step, at)
        _describe(state, step, at)
        _mix(state, step, record)
        window_chance = _decode_values(state, record, stream) if decoding else _record_values(state, record)
        if decoding and has_overrun(stream.coder):
            return
        _learn(state, step, record, window_chance, decoding)
        _adapt(state, step, at, record)
        write_values(state.neighbourhood, step, at, state.pixel)
        if len(training_samples):
            save_sample(state.pixel, state.network.units, training_samples[step])
    regions.flush(state.workspace.regions, splat(state.workspace.regions.active.size - 1))


@inline
def _search(state: State, at: int) -> None:
    """Find examples in the window, and start to look for them in the rest of the tile."""
    hash_templates(state.neighbourhood.cells, at, state.recall)
    find_examples(state.neighbourhood.cells, at, state.neighbourhood.lag, state.search, state.pixel)


@inline
def _predict(state: State, step: int, at: int) -> None:
    """Guess the values, and how far off the guess will be."""
    cells, lag, predictors, pixel = state.neighbourhood.cells, state.neighbourhood.lag, state.predictors, state.pixel
    predict(cells, at, lag, state.features.references, step, predictors, pixel)
    measure_scale(cells, at, lag, pixel)
    if state.features.statistics == MOST_STATISTICS and len(predictors.sizes):
        measure_leverage(step, predictors, pixel)
    if state.features.statistics > FEWEST_STATISTICS:
        apply_echoes(cells, at, predictors.guesses, state.echoes, pixel)


@inline
def _describe(state: State, step: int, at: int) -> None:
    """Fill the network's inputs from the examples, the guesses and the surroundings."""
    cells, lag, pixel, workspace = state.neighbourhood.cells, state.neighbourhood.lag, state.pixel, state.workspace
    guesses, inputs = state.predictors.guesses, state.network.units
    recall_values(state.recall)
    prefetch_record(workspace, step, rec.COMPONENTS, rec.COMPONENTS + 352)
    describe(cells, at, lag, state.features, workspace.sizes, state.search, state.recall, guesses, pixel, inputs)
    if workspace.counted:
        hash_contexts(cells, at, lag, state.counts, pixel)


@inline
def _mix(state: State, step: int, record: Floats) -> None:
    """Let the network set the mixture."""
    network, workspace = state.network, state.workspace
    prefetch_record(workspace, step, rec.COMPONENTS + 352, rec.COMPONENTS + 704)
    forward(network)
    prefetch_record(workspace, step, rec.ODDS, rec.COMPONENTS if workspace.counted else rec.FACTORS)
    mixture.mix(workspace.sizes, network.units, network.outputs, state.pixel, record)
    regions.mark_regions(workspace.regions, state.pixel, record)


@inline
def _weigh_window(state: State, record: Floats) -> Lanes:
    """Give each value in the record's window its chance. Returns the window's own."""
    window_chance = mixture.window_odds(state.workspace.sizes, record, state.workspace.block)
    if state.workspace.counted:
        apply_counts(state.counts, record)
    return window_chance


@inline
def _record_values(state: State, record: Floats) -> Lanes:
    """The encoder knows the values, and codes them later."""
    read_values(state.neighbourhood, state.pixel)
    store(record, rec.VALUE, load(state.pixel, px.VALUE))
    mixture.bound_window(state.workspace.sizes, record, window_of(record, load(state.pixel, px.VALUE)))
    return _weigh_window(state, record)


@inline
def _decode_values(state: State, record: Floats, stream: CodeStream) -> Lanes:
    """Decode the window and then the value, under the regions' parameters where there are any."""
    sizes, counted, table, _, corrected, block = state.workspace
    adjusted = regions.gather_parameters(table, record)
    coded = corrected if adjusted else record
    if adjusted:
        regions.correct(sizes, table.offsets, record, corrected)
    code_window(stream, sizes, coded, False)
    if adjusted:
        mixture.bound_window(sizes, record, load(corrected, rec.WINDOW))
    window_chance = _weigh_window(state, record)
    if adjusted:
        regions.corrected_odds(sizes, counted, record, corrected, block)
    code_value(stream, coded)
    store(record, rec.VALUE, load(coded, rec.VALUE))
    store(state.pixel, px.VALUE, load(record, rec.VALUE))
    return window_chance


@inline
def _is_learning_step(schedule: Schedule, step: int, pixel: Floats) -> bool:
    """On its share of the steps, chosen irregularly so that no pattern of columns is missed; in graphics, on all.

    A step that cost next to nothing has nothing to teach.
    """
    live, length = total(load(pixel, px.LIVE)), total(load(pixel, px.LENGTH))
    if live:
        calm = np.float32(length * np.float32(16) < live)
        pixel[px.CALM] += (calm + np.float32(1e-6) - pixel[px.CALM]) * np.float32(1 / 256)
    if length < np.float32(0.004):
        return False
    return bool(step * 157 & 255 < schedule.share or (schedule.share > 0 and pixel[px.CALM] > np.float32(0.3)))


@inline
def _learn(state: State, step: int, record: Floats, window_chance: Lanes, decoding: int) -> None:
    """The code length's gradient trains the network, and in the encoder adds to its region's."""
    network, schedule, pixel, workspace = state.network, state.schedule, state.pixel, state.workspace
    length = regions.code_length(record, window_chance, workspace.block)
    store(pixel, px.LENGTH, length)
    learning = _is_learning_step(schedule, step, pixel)
    if learning or not decoding:
        mixture.output_gradient(
            workspace.sizes, network.units, network.outputs, pixel, record, network.deltas, workspace.block
        )
    if not decoding:
        store(record, rec.LENGTH, length)
        regions.add_gradient(workspace.regions, workspace.sizes, network.deltas, network.outputs, record)
    if learning:
        mixture.bound_gradient(network.units, network.outputs, pixel, network.deltas)
        learn(
            network, np.float32(schedule.last + schedule.extra * schedule.span / (schedule.age + step + schedule.span))
        )


@inline
def _adapt(state: State, step: int, at: int, record: Floats) -> None:
    """Show the values to the stages that learn without the network."""
    if state.workspace.counted:
        count_values(state.counts, record)
    remember(state.recall, state.pixel)
    prefetch_record(state.workspace, step + 1, 0, rec.ODDS)
    refit(step, state.predictors, state.pixel)
    if state.features.statistics > FEWEST_STATISTICS:
        update_echoes(state.neighbourhood.cells, at, step, state.echoes, state.pixel)
