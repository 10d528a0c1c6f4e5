"""Filling in a plane from examples: the patches of the key frames that look most like each of its own.

Patches are compared in `guides`, the key frames as the measurements would show them, and taken from the key frames
themselves. A patch's examples are mixed with the weights that best rebuild it,

    argmin ‖Σ weightₖ guideₖ − patch‖² + Σ (ridge · distanceₖ + floor) weightₖ²   with Σ weightₖ = 1,

which follows motion by fractions of a pixel. Overlapping patches are blended under a Hann window.
"""

import numpy as np
from numpy.typing import NDArray

from jirei.codec.jit import allocating_kernel, kernel, stage
from jirei.codec.lanes import Floats, fma, load, splat, store

STRIDE = 4
SIDE = 3 * STRIDE
AREA = SIDE * SIDE  # a whole number of 16-lane vectors
BORDER = SIDE - STRIDE  # with this much padding, as many patches cover a corner as the middle
FLOOR = 1e-7

Places = NDArray[np.int32]


@stage
def _keep_if_near(distances: Floats, places: Places, distance: float, place: int) -> None:
    """Insert into a list sorted by distance, dropping its last."""
    at = len(distances) - 1
    while at and distances[at - 1] > distance:
        distances[at], places[at] = distances[at - 1], places[at - 1]
        at -= 1
    distances[at], places[at] = distance, place


@allocating_kernel
def _search(plane: Floats, guides: Floats, shifts: Places, distances: Floats, places: Places) -> None:
    """For each patch, the nearest of the patches that lie `shifts` (key, y, x) away in the guides.

    Squared differences are summed over cells of STRIDE × STRIDE, which the nine patches that overlap there share.
    """
    rows, columns, kept = distances.shape
    width = plane.shape[1]
    squares, cells = np.empty(width, np.float32), np.empty((3, columns + 2), np.float32)
    sums, worst = np.empty(columns, np.float32), np.full((rows, columns), np.inf, np.float32)
    for place in range(len(shifts)):
        key, down, across = shifts[place, 0], shifts[place, 1], shifts[place, 2]
        for row in range(rows + 2):
            squares[:] = 0
            for y in range(row * STRIDE, (row + 1) * STRIDE):
                ours, theirs = plane[y], guides[key, y + down, across:]
                for x in range(width):
                    squares[x] += (ours[x] - theirs[x]) * (ours[x] - theirs[x])
            newest = cells[row % 3]
            for x in range(columns + 2):
                newest[x] = squares[4 * x] + squares[4 * x + 1] + squares[4 * x + 2] + squares[4 * x + 3]
            if row < 2:
                continue
            for x in range(columns + 2):
                squares[x] = cells[0, x] + cells[1, x] + cells[2, x]
            for x in range(columns):
                sums[x] = squares[x] + squares[x + 1] + squares[x + 2]
            for x in range(columns):
                if sums[x] < worst[row - 2, x]:
                    _keep_if_near(distances[row - 2, x], places[row - 2, x], sums[x], place)
                    worst[row - 2, x] = distances[row - 2, x, kept - 1]


@allocating_kernel
def _compare(plane: Floats, guides: Floats, found: Places, row: int, products: Floats) -> None:
    """For one row of patches, the inner products of the differences between a patch and its examples."""
    columns, kept, _ = found.shape
    differences, lanes = np.empty((kept, AREA), np.float32), np.empty(16, np.float32)
    for column in range(columns):
        y, x = row * STRIDE, column * STRIDE
        for k in range(kept):
            key, down, across = found[column, k, 0], found[column, k, 1], found[column, k, 2]
            for i in range(SIDE):
                ours, theirs = plane[y + i, x:], guides[key, y + i + down, x + across :]
                for j in range(SIDE):
                    differences[k, i * SIDE + j] = theirs[j] - ours[j]
            for other in range(k + 1):
                total = splat(0.0)
                for at in range(0, AREA, 16):
                    total = fma(load(differences, k * AREA + at), load(differences, other * AREA + at), total)
                store(lanes, 0, total)
                products[column, k, other] = products[column, other, k] = lanes.sum()


@kernel
def _paste(keys: Floats, found: Places, weights: Floats, row: int, window: Floats, canvas: Floats) -> None:
    """Add one row of patches, each the weighted sum of its examples under the window."""
    columns, kept, _ = found.shape
    for column in range(columns):
        y, x = row * STRIDE, column * STRIDE
        for k in range(kept):
            key, down, across = found[column, k, 0], found[column, k, 1], found[column, k, 2]
            weight = weights[column, k]
            for i in range(SIDE):
                ours, theirs = canvas[y + i, x:], keys[key, y + i + down, x + across :]
                for j in range(SIDE):
                    ours[j] += weight * window[i, j] * theirs[j]


def _mixing_weights(products: Floats, ridge: float) -> Floats:
    system = products.astype(np.float64)
    diagonal = np.arange(system.shape[1])
    system[:, diagonal, diagonal] = system[:, diagonal, diagonal] * (1 + ridge) + FLOOR
    weights = np.linalg.solve(system, np.ones((*system.shape[:2], 1)))[..., 0]
    return np.asarray(weights / weights.sum(axis=1, keepdims=True), np.float32)


def _padded(planes: Floats, margin: int) -> Floats:
    pads = [(BORDER + margin, BORDER + margin + -side % STRIDE) for side in planes.shape[-2:]]
    return np.pad(planes, [(0, 0)] * (planes.ndim - 2) + pads, "symmetric")


def borrow(
    plane: Floats, guides: Floats, keys: Floats, search: int = 8, examples: int = 8, ridge: float = 0.2
) -> Floats:
    """The plane as the keys would show it, from examples up to `search` pixels away."""
    height, width = plane.shape
    plane, guides, keys = _padded(plane, 0), _padded(guides, search), _padded(keys, search)
    shifts = np.indices((len(keys), 2 * search + 1, 2 * search + 1), np.int32).reshape(3, -1).T
    # Small shifts are the likeliest: tried first, they win ties and keep most of the others off the lists.
    shifts = shifts[np.argsort(((shifts[:, 1:] - search) ** 2).sum(axis=1), kind="stable")]
    rows, columns, kept = len(plane) // STRIDE - 2, plane.shape[1] // STRIDE - 2, min(examples, len(shifts))
    places = np.zeros((rows, columns, kept), np.int32)
    _search(plane, guides, shifts, np.full(places.shape, np.inf, np.float32), places)

    hann = np.sin(np.pi * (np.arange(SIDE, dtype=np.float32) + 0.5) / SIDE) ** 2 / 1.5  # three overlap, and sum to 1
    window, canvas, products = np.outer(hann, hann), np.zeros_like(plane), np.empty((columns, kept, kept), np.float32)
    for row in range(rows):
        found = shifts[places[row]]
        _compare(plane, guides, found, row, products)
        _paste(keys, found, _mixing_weights(products, ridge), row, window, canvas)
    return canvas[BORDER : BORDER + height, BORDER : BORDER + width]
