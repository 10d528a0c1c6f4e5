"""The example search, equations 1 to 4:

    cost(q)     = sqrt(Σ wᵢ (f(q + rᵢ) − μ(q) − f(p + rᵢ) + μ(p))²) + λd ‖q − p‖₁
    estimate(q) = f(q) − μ(q) + μ(p)

The window is split into interleaved groups and each keeps its best, so nothing is sorted. With every position's
template energy in the neighbourhood, the sum is energy(p) + energy(q) − 2 Σ wᵢ (f(p + rᵢ) − μ(p)) f(q + rᵢ).
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from jirei.codec.kernels.jit import inline, stage
from jirei.codec.kernels.lanes import Lanes, fma, fnma, if_less, splat, sqrt, vmax, vmin
from jirei.codec.kernels.memory import Floats, Ints, aligned, load, peek, store
from jirei.codec.learning.stages import pixel as px
from jirei.codec.learning.stages.neighbourhood import (
    AROUND,
    DETAIL,
    ENERGY,
    REFERENCE,
    ROW,
    SEARCH,
    TEMPLATE_WEIGHT,
    TEMPLATE_X,
    TEMPLATE_Y,
    offset,
    template_mean,
    template_offset,
)

DISTANCE_WEIGHT = 0.03  # λd
NOT_FOUND = 1e5  # the cost that a group starts from; padding costs more


class Search(NamedTuple):
    runs: Ints  # the offset of the first of each four candidates side by side
    groups: Ints  # each candidate's, times 16; those of the past frame follow the runs'
    distances: Floats  # each candidate's λd term
    offsets: Ints  # of the template; a table, because unrolled the loop over them runs out of registers
    past: Ints  # offsets of the candidates in the past frame
    template: Floats
    costs: Floats  # each group's best
    estimates: Floats


@cache
def _window(examples: int, rows: int, columns: int, past: int, lag: int) -> tuple[Ints, Ints, Floats, Ints, Ints]:
    from_past = min(past, max(examples // 3, 1))
    starts = [(x, y) for y in range(0, -rows, -1) for x in range(-columns // 2, columns // 2, 4) if x + lag * y < 0]
    window = [(x + i, y) for x, y in starts for i in range(4)]
    ranked = sorted(window, key=lambda p: (p[0] + lag * p[1] >= 0, abs(p[0]) + abs(p[1]), -p[1], p[0]))
    groups = [ranked.index(p) % (examples - from_past) for p in window]
    groups += [examples - 1 - i % from_past for i in range(past)]
    distances = [DISTANCE_WEIGHT * (abs(x) + abs(y)) if x + lag * y < 0 else NOT_FOUND for x, y in window]
    distances += [DISTANCE_WEIGHT * (abs(x) + abs(y)) for x, y in AROUND[:past]]
    return (
        np.array([offset(x, y, lag) for x, y in starts], np.int64),
        16 * np.array(groups, np.int64),
        np.array(distances, np.float32),
        np.array([SEARCH + offset(x, y, lag) for x, y in zip(TEMPLATE_X, TEMPLATE_Y, strict=True)], np.int64),
        np.array([REFERENCE + (x + lag * y) * ROW + y for x, y in AROUND[:past]], np.int64),
    )


def new_search(examples: int, rows: int, columns: int, past: int, lag: int) -> Search:
    """A window of `rows` × `columns`, and `past` candidates around the pixel in the first reference."""
    return Search(
        *_window(examples, rows, columns, past, lag), aligned(192), aligned(16 * examples), aligned(16 * examples)
    )


@inline
def _offer(search: Search, candidate: int, squares: Lanes, estimate: Lanes) -> None:
    group = peek(search.groups, candidate)
    cost, best = sqrt(vmax(squares, 0.0)) + peek(search.distances, candidate), load(search.costs, group)
    store(search.estimates, group, if_less(cost, best, estimate, load(search.estimates, group)))
    store(search.costs, group, vmin(cost, best))


@stage
def find_examples(cells: Floats, at: int, lag: int, search: Search, pixel: Floats) -> None:
    mean, energy = template_mean(cells, at + SEARCH, lag), splat(0.0)
    for i in range(12):
        detail = load(cells, at + SEARCH + template_offset(i, lag)) - mean
        energy = fma(detail * TEMPLATE_WEIGHT[i], detail, energy)
        store(search.template, 16 * i, detail * TEMPLATE_WEIGHT[i] * -2.0)
    store(pixel, px.TEMPLATE_MEAN, mean)
    store(pixel, px.TEMPLATE_ENERGY, energy)
    shift = mean + load(pixel, px.BASE)
    for group in range(0, search.costs.size, 16):
        store(search.costs, group, NOT_FOUND)
        store(search.estimates, group, shift)

    for run in range(search.runs.size):
        q = at + peek(search.runs, run)
        a, b = energy + load(cells, q + ENERGY), energy + load(cells, q + ENERGY + ROW)
        c, d = energy + load(cells, q + ENERGY + 2 * ROW), energy + load(cells, q + ENERGY + 3 * ROW)
        for i in range(search.offsets.size):
            weight, r = load(search.template, 16 * i), q + peek(search.offsets, i)
            a, b = fma(weight, load(cells, r), a), fma(weight, load(cells, r + ROW), b)
            c, d = fma(weight, load(cells, r + 2 * ROW), c), fma(weight, load(cells, r + 3 * ROW), d)
        _offer(search, 4 * run, a, load(cells, q + DETAIL) + shift)
        _offer(search, 4 * run + 1, b, load(cells, q + DETAIL + ROW) + shift)
        _offer(search, 4 * run + 2, c, load(cells, q + DETAIL + 2 * ROW) + shift)
        _offer(search, 4 * run + 3, d, load(cells, q + DETAIL + 3 * ROW) + shift)

    for candidate in range(search.past.size):  # these have no stored energy
        q = at + peek(search.past, candidate)
        gap = squares = splat(0.0)
        for i in range(12):
            difference = load(cells, at + template_offset(i, lag)) - load(cells, q + template_offset(i, lag))
            weighted = difference * TEMPLATE_WEIGHT[i]
            gap, squares = gap + weighted, fma(weighted, difference, squares)
        _offer(search, 4 * search.runs.size + candidate, fnma(gap, gap, squares), load(cells, q) + gap)
