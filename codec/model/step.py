"""The kernels: the step that encoder and decoder share, and the encoder's later passes over its records."""

from typing import NamedTuple

import numpy as np

from jirei.codec.jit import inline, kernel
from jirei.codec.lanes import Floats, Ints, load, peek, poke, prefetch, splat, store, total
from jirei.codec.model import pixel as px
from jirei.codec.model.canvas import Canvas, advance, paint, read_values
from jirei.codec.model.coding import Channel, code_value, code_window, window_of
from jirei.codec.model.counts import Counts, count_values, hash_contexts, weigh
from jirei.codec.model.echoes import Echoes, listen, take_in
from jirei.codec.model.features import Features, describe, measure_scale
from jirei.codec.model.lessons import study_lesson, take_notes
from jirei.codec.model.mixture import (
    COMPONENTS,
    FACTORS,
    LENGTH,
    ODDS,
    REGION,
    VALUE,
    WINDOW,
    Makeup,
    assess,
    bound_window,
    mix,
    restrain,
    spread,
)
from jirei.codec.model.network import Network, forward, learn
from jirei.codec.model.predictors import Predictors, measure_leverage, predict, refit
from jirei.codec.model.recall import Recall, hash_templates, recall_values, remember
from jirei.codec.model.regions import (
    Regions,
    add_gradient,
    code_length,
    correct,
    flush,
    gather_parameters,
    mark_regions,
    respread,
)
from jirei.codec.model.search import Search, find_examples
from jirei.codec.model.sizes import FEWEST_FACTS, MOST_FACTS
from jirei.codec.rangecoder import DECODING, has_overrun


class Pace(NamedTuple):
    """The learning rate at step t is `last` + `extra` × `span` / (`age` + t + `span`), on `share` of 256 steps."""

    last: float
    extra: float
    span: float
    age: int
    share: int


class Desk(NamedTuple):
    """What all passes over a plane share."""

    makeup: Makeup
    counted: bool  # whether there are any counts
    regions: Regions
    records: Floats  # a ring of steps
    corrected: Floats  # a record with its regions' parameters applied
    block: Floats


@inline
def _learns(pace: Pace, step: int, pixel: Floats) -> bool:
    """On its share of the steps, chosen irregularly so that no pattern of columns is missed; in graphics, on all.

    A step that cost next to nothing has nothing to teach.
    """
    live, length = total(load(pixel, px.LIVE)), total(load(pixel, px.LENGTH))
    if live:
        calm = np.float32(length * np.float32(16) < live)
        pixel[px.CALM] += (calm + np.float32(1e-6) - pixel[px.CALM]) * np.float32(1 / 256)
    if length < np.float32(0.004):
        return False
    return bool(step * 157 & 255 < pace.share or (pace.share > 0 and pixel[px.CALM] > np.float32(0.3)))


@inline
def _fetch(records: Floats, step: int, first: int, last: int) -> None:
    """An encoder's ring of records is too big for the cache, so each is sent for in parts, ahead of its use."""
    if len(records) > 1:
        record = records[step % len(records)]
        for at in range(first, min(last, record.size), 16):
            prefetch(record, at)


@kernel
def run(
    first: int,
    last: int,
    canvas: Canvas,
    search: Search,
    recall: Recall,
    predictors: Predictors,
    echoes: Echoes,
    features: Features,
    network: Network,
    pace: Pace,
    counts: Counts,
    pixel: Floats,
    desk: Desk,
    channel: Channel,
    lessons: Floats,
) -> None:
    """Model some steps. A decoder gets their values from the channel; an encoder leaves records for `emit`."""
    makeup, counted, regions, records, corrected, block = desk
    cells, lag, units, deltas, outputs = canvas.cells, canvas.lag, network.units, network.deltas, network.outputs
    decoding, echoing = channel.coder.state[DECODING], features.facts > FEWEST_FACTS
    for step in range(first, last):
        record = records[step % len(records)]
        at = advance(canvas, step, pixel)
        hash_templates(cells, at, recall)
        find_examples(cells, at, lag, search, pixel)
        predict(cells, at, lag, features.references, step, predictors, pixel)
        measure_scale(cells, at, lag, pixel)
        if features.facts == MOST_FACTS and len(predictors.sizes):
            measure_leverage(step, predictors, pixel)
        if echoing:
            listen(cells, at, predictors.guesses, echoes, pixel)
        recall_values(recall)
        _fetch(records, step, COMPONENTS, COMPONENTS + 352)
        describe(cells, at, lag, features, makeup, search, recall, predictors.guesses, pixel, units)
        if counted:
            hash_contexts(cells, at, lag, counts, pixel)
        _fetch(records, step, COMPONENTS + 352, COMPONENTS + 704)
        forward(network)
        _fetch(records, step, ODDS, COMPONENTS if counted else FACTORS)
        mix(makeup, units, outputs, pixel, record)
        mark_regions(regions, pixel, record)

        adjusted = decoding and gather_parameters(regions, record)
        if adjusted:
            correct(makeup, regions.offsets, record, corrected)
            code_window(channel, makeup, corrected, False)
            bound_window(makeup, record, load(corrected, WINDOW))
        elif decoding:
            code_window(channel, makeup, record, False)
        else:
            read_values(canvas, pixel)
            store(record, VALUE, load(pixel, px.VALUE))
            bound_window(makeup, record, window_of(record, load(pixel, px.VALUE)))
        whole = spread(makeup, record, block)
        if counted:
            weigh(counts, record)
        if decoding:
            if adjusted:
                respread(makeup, counted, record, corrected, block)
            code_value(channel, corrected if adjusted else record)
            store(record, VALUE, load(corrected if adjusted else record, VALUE))
            store(pixel, px.VALUE, load(record, VALUE))
            if has_overrun(channel.coder):
                return

        length = code_length(record, whole, block)
        store(pixel, px.LENGTH, length)
        learning = _learns(pace, step, pixel)
        if learning or not decoding:
            assess(makeup, units, outputs, pixel, record, deltas, block)
        if not decoding:
            store(record, LENGTH, length)
            add_gradient(regions, makeup, deltas, outputs, record)
        if learning:
            restrain(units, outputs, pixel, deltas)
            learn(network, np.float32(pace.last + pace.extra * pace.span / (pace.age + step + pace.span)))
        if counted:
            count_values(counts, record)
        remember(recall, pixel)
        _fetch(records, step + 1, 0, ODDS)
        refit(step, predictors, pixel)
        if echoing:
            take_in(cells, at, step, echoes, pixel)
        paint(canvas, step, at, pixel)
        if len(lessons):
            take_notes(pixel, units, lessons[step])
    flush(regions, splat(regions.active.size - 1))


@kernel
def try_parameters(first: int, last: int, desk: Desk, savings: Floats) -> None:
    """Add to each region's `savings` the nats that its parameters would take off the real code."""
    makeup, counted, regions, records, corrected, block = desk
    for step in range(first, last):
        record = records[step % len(records)]
        if gather_parameters(regions, record):
            correct(makeup, regions.offsets, record, corrected)
            bound_window(makeup, corrected, load(record, WINDOW))
            length = code_length(corrected, respread(makeup, counted, record, corrected, block), block)
            store(block, 0, load(record, LENGTH) - length)
            for lane in range(16):
                region = np.int64(peek(record, REGION + lane))
                poke(savings, region, peek(savings, region) + peek(block, lane))


@kernel
def emit(first: int, last: int, desk: Desk, channel: Channel) -> None:
    """Code recorded steps, now that their regions' parameters are settled."""
    makeup, counted, regions, records, corrected, block = desk
    for step in range(first, last):
        record = records[step % len(records)]
        _fetch(records, step + 1, 0, FACTORS)
        adjusted = gather_parameters(regions, record)
        if adjusted:
            correct(makeup, regions.offsets, record, corrected)
        code_window(channel, makeup, corrected if adjusted else record, not adjusted)
        if adjusted:
            respread(makeup, counted, record, corrected, block)
        code_value(channel, corrected if adjusted else record)


@kernel
def study(lessons: Floats, order: Ints, rates: Floats, network: Network, desk: Desk) -> None:
    """Train the network on recorded lessons, in the given order and each at its own rate."""
    for turn in range(order.size):
        study_lesson(lessons[order[turn]], network, rates[turn], desk.makeup, desk.corrected, desk.block)
