"""The network's inputs. Differences are divided by the local error scale, so that one prior serves every depth."""

from functools import cache
from typing import NamedTuple

import numpy as np

from jirei.codec.kernels.jit import inline, stage
from jirei.codec.kernels.lanes import Lanes, clamp, fma, if_equal, if_less, remainder, rough_log, splat, vabs, vmin
from jirei.codec.kernels.memory import Floats, Ints, aligned, load, peek, store
from jirei.codec.learning.model import FEWEST_STATISTICS, MOST_STATISTICS, Model
from jirei.codec.learning.stages import pixel as px
from jirei.codec.learning.stages.mixture import MixtureSizes
from jirei.codec.learning.stages.neighbourhood import (
    AROUND,
    CAUSAL,
    ERROR,
    MOST_REFERENCES,
    REFERENCE,
    ROW,
    SURPRISE,
    offset,
    reference_layer,
    template_mean,
    template_offset,
)
from jirei.codec.learning.stages.recall import Recall
from jirei.codec.learning.stages.search import Search

SCALE_WEIGHT = tuple(np.float32(w) for w in (0.141,) * 2 + (0.0705, 0.1, 0.1, 0.0705, 0.047) + (0.0635,) * 4 + (0.047,))
FAR = ((-4, 0), (-3, -2), (0, -4), (3, -2), (4, -1), (-2, -3), (2, -3), (5, -3))
NOTHING = 16 * (MOST_REFERENCES + 1)  # the slot of `origins` that stays zero


class Features(NamedTuple):
    neighbours: Ints  # the offset of each, and the slot of `origins` to subtract; they fill the last inputs
    far: Ints
    around: Ints
    point_masses: Ints  # offsets of the neighbours whose exact values get a component
    origins: Floats  # the guess, then each reference's pixel
    references: int
    statistics: int  # how many of `_describe_surroundings`'s inputs are kept
    width: int


@cache
def _tables(model: Model, references: int, moving: bool, lag: int) -> tuple[Ints, Ints, Ints, Ints]:
    ranked = [(10 * i, offset(*p, lag), 0) for i, p in enumerate(CAUSAL)]
    ranked += [(11 * i + 1, ERROR + offset(*p, lag), NOTHING) for i, p in enumerate(CAUSAL)]
    for r in range(references):
        layer = reference_layer(r)
        ranked += [((16 + 8 * r) * i - 10 + r, layer + ERROR + offset(*p, lag), NOTHING) for i, p in enumerate(AROUND)]
        ranked += [((22 + 8 * r) * i + 33, layer + offset(*p, lag), 16 + 16 * r) for i, p in enumerate(AROUND[1:])]
        ranked += [(-5, layer, 0)] * (moving and r < 2)
    ranked.sort(key=lambda entry: entry[0])
    count = model.widths[0] - model.described
    point_masses = [REFERENCE] * moving + [offset(*p, lag) for p in CAUSAL]
    return (
        np.array([entry[1:] for entry in ranked[:count]], np.int64),
        np.array([ERROR + offset(*p, lag) for p in FAR], np.int64),
        np.array([ERROR + offset(*p, lag) for p in AROUND[:9]], np.int64),
        np.array(point_masses[: model.neighbours], np.int64),
    )


def new_features(model: Model, references: int, moving: bool, lag: int, width: int) -> Features:
    return Features(
        *_tables(model, references, moving, lag), aligned(NOTHING + 16), references, model.statistics, width
    )


@stage
def _log_size(cells: Floats, at: int, offsets: Ints) -> Lanes:
    size = splat(0.0)
    for i in range(offsets.size):
        size += vabs(load(cells, at + peek(offsets, i)))
    return rough_log(fma(size, 1.0 / offsets.size, 0.1))


@inline
def _describe_surroundings(
    cells: Floats, at: int, lag: int, features: Features, pixel: Floats, out: Floats, to: int
) -> None:
    """Summary statistics of the surroundings, as inputs of the network."""
    guess, top, x, y = load(pixel, px.GUESS), load(pixel, px.TOP), load(pixel, px.X), load(pixel, px.Y)
    log_scale, reach, surprise = load(pixel, px.LOG_SCALE), 0.25 / load(pixel, px.SCALE), load(pixel, px.SURPRISE)
    first = second = mismatch = splat(0.0)
    if features.references:
        first = _log_size(cells, at + REFERENCE, features.around) - log_scale
        for i in range(6):
            mismatch += vabs(
                load(cells, at + template_offset(i, lag)) - load(cells, at + REFERENCE + template_offset(i, lag))
            )
        mismatch = clamp((rough_log(fma(mismatch, 0.167, 0.02)) - log_scale) * 0.5, -2.0, 2.0)
    if features.references > 1:
        second = _log_size(cells, at + REFERENCE + 64, features.around) - log_scale
    nearest = (load(cells, at + SURPRISE - ROW) + load(cells, at + SURPRISE - lag * ROW - 1)) * 0.5
    store(out, to, log_scale * 0.5)
    store(out, to + 16, (surprise - log_scale - 1.5) * 0.5)
    store(out, to + 32, _log_size(cells, at, features.far) - log_scale)
    store(out, to + 48, first)
    store(out, to + 64, (rough_log(load(pixel, px.TEMPLATE_ENERGY) + 0.02) * 0.5 - log_scale) * 0.5)
    store(out, to + 80, guess / top * 2.0 - 1.0)
    store(out, to + 96, if_less(y, 0.5, 1.0, if_less(x, 0.5, -1.0, if_less(x, features.width - 1.5, 0.0, -0.5))))
    store(out, to + 112, second)
    store(out, to + 128, mismatch)
    if features.statistics == FEWEST_STATISTICS:
        return
    store(out, to + 144, vmin(guess * reach, 1.0) - vmin((top - guess) * reach, 1.0))
    store(out, to + 160, remainder(x, 2.0) - 0.5)
    store(out, to + 176, remainder(y, 2.0) - 0.5)
    store(out, to + 192, clamp(rough_log(vabs(nearest) + 0.01) * 0.4, -2.0, 2.0))
    store(out, to + 208, if_equal(remainder(x, 8.0), 0.0, 1.0, if_equal(remainder(x, 8.0), 7.0, -1.0, 0.0)))
    store(out, to + 224, if_equal(remainder(y, 8.0), 0.0, 1.0, if_equal(remainder(y, 8.0), 7.0, -1.0, 0.0)))
    store(out, to + 240, clamp(rough_log(vabs(surprise) + 0.003) * 0.3, -2.0, 2.0))
    store(out, to + 256, clamp(load(pixel, px.MOVE) * reach * 6.0, -4.0, 4.0))
    store(out, to + 272, clamp((rough_log(load(pixel, px.NEAR_SCALE)) - log_scale) * 1.5, -3.0, 3.0))
    store(out, to + 288, clamp((rough_log(load(pixel, px.FAR_SCALE)) - log_scale) * 1.5, -3.0, 3.0))
    store(out, to + 304, clamp(rough_log((guess + 1.0) * reach) * 0.4 - 0.8, -3.0, 3.0))
    if features.statistics == MOST_STATISTICS:
        doubt = rough_log(load(pixel, px.LEVERAGE) + 1e-3) - log_scale * 1.5
        store(out, to + 320, clamp(doubt * 0.7 + 1.0, -3.0, 3.0))


@stage
def measure_scale(cells: Floats, at: int, lag: int, pixel: Floats) -> None:
    scale = splat(0.2)
    for i in range(12):
        scale = fma(vabs(load(cells, at + ERROR + template_offset(i, lag))), SCALE_WEIGHT[i], scale)
    store(pixel, px.SCALE, scale)
    store(pixel, px.LOG_SCALE, rough_log(scale))


@stage
def describe(
    cells: Floats,
    at: int,
    lag: int,
    features: Features,
    sizes: MixtureSizes,
    search: Search,
    recall: Recall,
    guesses: Floats,
    pixel: Floats,
    out: Floats,
) -> None:
    """Fill the network's inputs, and the centres of the mixture's components."""
    scale, log_scale, guess = load(pixel, px.SCALE), load(pixel, px.LOG_SCALE), load(pixel, px.GUESS)
    half, move = 0.5 / scale, load(pixel, px.MOVE)
    store(pixel, px.SURPRISE, template_mean(cells, at + SURPRISE, lag))

    centre, to, predictors = px.CENTRES, 16, guesses.shape[0]
    for c in range(sizes.free):
        store(pixel, centre, load(guesses, 16 * ((c - 1) % predictors)) + move if c and predictors else guess)
        centre += 16
    for m in range(0, 16 * sizes.examples, 16):
        estimate = load(search.estimates, m)
        store(pixel, centre, estimate)
        store(out, to, clamp((rough_log(load(search.costs, m) + 0.05) - log_scale) * 0.5, -4.0, 2.5))
        store(out, to + 16, clamp((estimate - guess) * half, -2.5, 2.5))
        centre, to = centre + 16, to + 32
    shorter = load(cells, at - ROW)
    for h in range(0, 16 * sizes.recalls, 16):
        hits, value = load(recall.hits, h), load(recall.values, h)
        store(pixel, centre, value)
        store(out, to, if_less(hits, 0.5, -0.5, rough_log(hits) * 0.5))
        store(out, to + 16, if_less(hits, 0.5, 0.0, clamp((value - guess) * half, -2.0, 2.0)))
        store(out, to + 32, if_less(hits, 0.5, 0.0, if_equal(value, shorter, 0.5, -0.5)))
        centre, to, shorter = centre + 16, to + 48, if_less(hits, 0.5, shorter, value)
    for i in range(features.point_masses.size):
        store(pixel, centre + 16 * i, load(cells, at + peek(features.point_masses, i)))
    for p in range(sizes.predictors - 1):
        store(
            out, to, clamp((load(guesses, 16 * p) + move - guess) * half * 4.0, -4.0, 4.0) if predictors else splat(0.0)
        )
        to += 16
    _describe_surroundings(cells, at, lag, features, pixel, out, to)
    to += 16 * features.statistics

    store(features.origins, 0, guess)
    for r in range(features.references):
        store(features.origins, 16 + 16 * r, load(cells, at + REFERENCE + 64 * r))
    for i in range(features.neighbours.shape[0]):
        origin = load(features.origins, peek(features.neighbours, 2 * i + 1))
        store(out, to + 16 * i, clamp((load(cells, at + peek(features.neighbours, 2 * i)) - origin) * half, -4.0, 4.0))
