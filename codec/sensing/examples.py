"""Filling in a plane from examples: the patches of the key frames that look most like each of its own.

Patches are compared in `guides`, the key frames as the measurements would show them, and taken from the key frames
themselves. A patch's examples are mixed with the weights that best rebuild it,

    argmin ‖Σ weightₖ guideₖ − patch‖² + Σ (ridge · distanceₖ + floor) weightₖ²   with Σ weightₖ = 1,

which follows motion by fractions of a pixel. Overlapping patches are blended under a Hann window.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jirei.codec.kernels.jit import inline, kernel, stage
from jirei.codec.kernels.lanes import count_less, fma, splat, total
from jirei.codec.kernels.memory import Floats, load, peek, store

STRIDE = 4
SIDE = 3 * STRIDE
AREA = SIDE * SIDE  # a whole number of vectors
LANES = 16
BORDER = SIDE - STRIDE  # with this much padding, as many patches cover a corner as the middle
SPARE = STRIDE * LANES  # columns on the right that vectors may run into
KEPT = 8  # examples for each patch
RIDGE, FLOOR = 0.2, 1e-7

Places = NDArray[np.int32]
Doubles = NDArray[np.float64]


class _Nearest(NamedTuple):
    """For each patch, its examples so far, nearest first."""

    distances: Floats  # [row, column, rank]
    places: Places  # which shift each is at
    worst: Floats  # [row, column]: the last of `distances` again, side by side; −∞ past the last column


@inline
def _keep(nearest: _Nearest, row: int, column: int, distance: float, place: int) -> None:
    distances, places = nearest.distances[row, column], nearest.places[row, column]
    at = len(distances) - 1
    while at > 0 and distances[at - 1] > distance:
        distances[at], places[at] = distances[at - 1], places[at - 1]
        at -= 1
    distances[at], places[at] = distance, place
    nearest.worst[row, column] = distances[-1]


@inline
def _sum_cells(plane: Floats, guide: Floats, down: int, across: int, cells: Floats) -> None:
    """Squared differences, summed over cells of STRIDE × STRIDE. Both planes are `_by_phase`."""
    rows, width = cells.shape
    for row in range(rows):
        for column in range(0, width - LANES, LANES):
            squares = splat(0.0)
            for phase in range(STRIDE):
                whole, rest = (phase + across) // STRIDE, (phase + across) % STRIDE
                part = splat(0.0)
                for i in range(STRIDE):
                    y = row * STRIDE + i
                    ours = load(plane, (y * STRIDE + phase) * plane.shape[2] + column)
                    difference = ours - load(guide, ((y + down) * STRIDE + rest) * guide.shape[2] + column + whole)
                    part = fma(difference, difference, part)
                squares += part
            store(cells, row * width + column, squares)


@kernel
def _search(plane: Floats, guides: Floats, shifts: Places, nearest: _Nearest, cells: Floats, sums: Floats) -> None:
    """Try every shift (key, y, x) on every patch. A patch is 3 × 3 cells, each shared with eight other patches."""
    rows, columns, _ = nearest.distances.shape
    width = cells.shape[1]
    for place in range(len(shifts)):
        _sum_cells(plane, guides[shifts[place, 0]], shifts[place, 1], shifts[place, 2], cells)
        for row in range(rows):
            for column in range(0, columns, LANES):
                distances = splat(0.0)
                for i in range(3):
                    at = (row + i) * width + column
                    distances += load(cells, at) + load(cells, at + 1) + load(cells, at + 2)
                if count_less(distances, load(nearest.worst, row * width + column)) > 0:
                    store(sums, 0, distances)
                    for lane in range(LANES):
                        if peek(sums, lane) < peek(nearest.worst, row * width + column + lane):
                            _keep(nearest, row, column + lane, peek(sums, lane), place)


@stage
def _weigh(differences: Floats, system: Doubles, weights: Doubles) -> None:
    """Solve (Gram matrix + ridge) · weights = 1, which is positive definite and needs no pivots, and scale to sum 1."""
    kept, length = differences.shape
    for k in range(kept):
        for other in range(k, kept):
            products = splat(0.0)
            for at in range(0, AREA, LANES):
                products = fma(load(differences, k * length + at), load(differences, other * length + at), products)
            system[k, other] = total(products)
        system[k, k] = system[k, k] * (1 + RIDGE) + FLOOR
        weights[k] = 1
    for k in range(kept):
        for below in range(k + 1, kept):
            factor = system[k, below] / system[k, k]
            for other in range(below, kept):
                system[below, other] -= factor * system[k, other]
            weights[below] -= factor * weights[k]
    whole = 0.0
    for k in range(kept - 1, -1, -1):
        for other in range(k + 1, kept):
            weights[k] -= system[k, other] * weights[other]
        weights[k] /= system[k, k]
        whole += weights[k]
    for k in range(kept):
        weights[k] /= whole


@kernel
def _mix(
    plane: Floats,
    guides: Floats,
    keys: Floats,
    offsets: NDArray[np.int64],
    window: Floats,
    canvas: Floats,
    scratch: tuple[Floats, Doubles, Doubles],
) -> None:
    """Add each patch's mixture of examples to the canvas. `offsets` are its shifts, as distances in the flat keys."""
    differences, system, weights = scratch
    rows, columns, kept = offsets.shape
    width, key_width = plane.shape[1], keys.shape[2]
    for row in range(rows):
        for column in range(columns):
            ours, theirs = (row * width + column) * STRIDE, (row * key_width + column) * STRIDE
            found = offsets[row, column]
            for k in range(kept):
                for i in range(SIDE):  # each line overwrites the surplus lanes of the one before
                    line = load(guides, theirs + peek(found, k) + i * key_width) - load(plane, ours + i * width)
                    store(differences, k * differences.shape[1] + i * SIDE, line)
            _weigh(differences, system, weights)
            for i in range(SIDE):
                line = splat(0.0)
                for k in range(kept):
                    line = fma(load(keys, theirs + peek(found, k) + i * key_width), peek(weights, k), line)
                store(canvas, ours + i * width, fma(line, load(window, i * LANES), load(canvas, ours + i * width)))


def _padded(planes: Floats, margin: int) -> Floats:
    """Mirrored at the borders, to sides that are whole cells, and with spare columns."""
    reach = BORDER + margin
    down, across = (reach + -(side + 2 * reach) % STRIDE + STRIDE * (margin > 0) for side in planes.shape[-2:])
    pads = [(0, 0)] * (planes.ndim - 2) + [(reach, down), (reach, across + SPARE)]
    return np.ascontiguousarray(np.pad(planes, pads, "symmetric"))


def _by_phase(planes: Floats) -> Floats:
    """[…, y, x mod STRIDE, x div STRIDE], so that one vector holds the same sample of 16 cells."""
    return np.ascontiguousarray(planes.reshape(*planes.shape[:-1], -1, STRIDE).swapaxes(-1, -2))


def _find_nearest(plane: Floats, guides: Floats, shifts: Places) -> Places:
    """Which shifts fit each patch best. Both planes are `_padded`."""
    rows, columns = len(plane) // STRIDE - 2, (plane.shape[1] - SPARE) // STRIDE - 2
    cells = np.zeros((rows + 2, -(-(columns + 2) // LANES) * LANES + LANES), np.float32)
    worst = np.full_like(cells, -np.inf)
    worst[:, :columns] = np.inf
    shape = (rows, columns, min(KEPT, len(shifts)))
    nearest = _Nearest(np.full(shape, np.inf, np.float32), np.zeros(shape, np.int32), worst)
    _search(_by_phase(plane), _by_phase(guides), shifts, nearest, cells, np.empty(LANES, np.float32))
    return nearest.places


def fill_from_examples(plane: Floats, guides: Floats, keys: Floats, search: int = 8) -> Floats:
    """The plane as the keys would show it, from examples up to `search` pixels away."""
    height, width = plane.shape
    plane, guides, keys = _padded(plane, 0), _padded(guides, search), _padded(keys, search)
    shifts = np.indices((len(keys), 2 * search + 1, 2 * search + 1), np.int32).reshape(3, -1).T
    # Small shifts are the likeliest: tried first, they win ties and keep most of the others off the lists.
    shifts = np.ascontiguousarray(shifts[np.argsort(((shifts[:, 1:] - search) ** 2).sum(axis=1), kind="stable")])
    offsets = np.asarray(np.ravel_multi_index(tuple(shifts.T), keys.shape))[_find_nearest(plane, guides, shifts)]

    hann = np.sin(np.pi * (np.arange(SIDE, dtype=np.float32) + 0.5) / SIDE) ** 2 / 1.5  # three overlap, and sum to 1
    window, canvas, kept = np.outer(hann, np.pad(hann, (0, LANES - SIDE))), np.zeros_like(plane), offsets.shape[2]
    scratch = np.empty((kept, AREA + LANES), np.float32), np.empty((kept, kept)), np.empty(kept)
    _mix(plane, guides, keys, offsets, window, canvas, scratch)
    return canvas[BORDER : BORDER + height, BORDER : BORDER + width]
