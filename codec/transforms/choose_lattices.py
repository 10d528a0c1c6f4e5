"""Finding the traces of an earlier quantisation. A quick look rules them out in nearly all pictures."""

import itertools
from collections.abc import Iterator
from functools import partial

import numpy as np

from jirei.codec.prepare.levels import MOST_LEVELS
from jirei.codec.transforms.lattices import split_clusters, split_differences, split_haar, split_pieces
from jirei.codec.transforms.plans import Plan, cheapest, plain, through
from jirei.codec.transforms.transform import Keys

SIDE, WINDOWS = 48, 3  # of the windows that are looked at, and how many of them lie along each axis
LEAST_SIDE = 16
SMALL_STEP, LARGEST_STEP = 5, 2**12  # between neighbours; the small ones are uneven in any picture
DEEPEST_HAAR = 5
LEAST_PIECE = 2**12  # samples


def _rises(counts: np.ndarray) -> tuple[np.ndarray, float]:
    """By lag, how far a histogram's likeness to itself has risen again; and that likeness at no lag."""
    spectrum = np.fft.rfft(counts, 2 << len(counts).bit_length())
    alike = np.fft.irfft(spectrum * spectrum.conj())[: min(len(counts), LARGEST_STEP)]
    return alike - np.minimum.accumulate(alike), alike[0]


def _is_combed(window: np.ndarray) -> bool | None:
    """Whether some steps between neighbours, or some levels, are far commoner than those in between.

    None if it is too flat to tell.
    """
    down, across = np.abs(window[1:, 1:] - window[:-1, 1:]), np.abs(window[1:, 1:] - window[1:, :-1])
    steps = np.bincount(np.minimum(np.append(down, across), LARGEST_STEP))[SMALL_STEP:LARGEST_STEP]
    if 3 * steps.sum() < down.size:
        return None
    rises, whole = _rises(np.sqrt(steps))
    busy = window[1:, 1:][(down > 0) & (across > 0)]
    levels = np.minimum(np.bincount(busy - window.min()), 32)
    is_sparse = int(levels @ (levels - 1)) > 3 * int(levels[1:] @ levels[:-1]) + window.size
    return bool(rises.max() > 0.25 * whole or (is_sparse and np.count_nonzero(levels) > 16))


def has_comb(numbers: np.ndarray) -> bool:
    """In a fair part of a channel."""
    frames, *sides = numbers.shape
    starts = (np.linspace(0, max(side - SIDE, 0), min(side // (2 * SIDE) + 1, WINDOWS), dtype=int) for side in sides)
    corners = list(itertools.product(*starts))
    found = [
        _is_combed(numbers[turn * frames // len(corners), top : top + SIDE, left : left + SIDE].astype(np.int32))
        for turn, (top, left) in enumerate(corners)
    ]
    return found.count(True) > max(len(found) / 5, found.count(False) / 3)


def _centres(plane: Keys) -> Keys | None:
    """The commonest level of each cluster, if the histogram has them at even distances."""
    low = plane.min()
    if int(plane.max() - low) >= MOST_LEVELS:
        return None
    counts = np.bincount((plane - low).ravel().astype(np.intp))
    rises, whole = _rises(np.sqrt(counts))
    if rises.max() < 0.05 * whole:
        return None
    reach = max(2 * int(np.argmax(rises > 0.5 * rises.max())) // 3, 1)
    heights = counts + np.linspace(0, 0.5, len(counts))  # so that no two are equal
    nearby = np.lib.stride_tricks.sliding_window_view(np.pad(heights, reach), 2 * reach + 1)[
        used := np.flatnonzero(counts)
    ]
    return np.asarray(used[nearby.argmax(1) == reach].astype(plane.dtype) + low) if nearby.size < 2**25 else None


def _in_clusters(keys: Keys) -> Plan:
    plans, found = [plain(keys)], [_centres(plane) for plane in np.moveaxis(keys, 3, 0)]
    if any(centres is not None for centres in found):
        centres = [np.unique(keys[..., at]) if own is None else own for at, own in enumerate(found)]
        if max(map(len, centres)) <= MOST_LEVELS:
            plans.append(through(keys, split_clusters(keys, centres), plain))
    return cheapest(plans)


def _in_cells(keys: Keys, depth: int = DEEPEST_HAAR) -> Plan:
    """As Haar's transform has it, if that pays."""
    alone = _in_clusters(keys)
    if not depth or min(keys.shape[1:3]) < LEAST_SIDE:
        return alone
    probe = keys[:1, :256, :256]
    tried = {at: through(probe, split_haar(probe, *at), plain, _in_clusters).bits for at in np.ndindex(2, 2)}
    corner = min(tried, key=tried.__getitem__)
    if tried[corner] > 0.97 * max(tried.values()):
        return alone
    return cheapest(
        [alone, through(keys, split_haar(keys, *corner), partial(_in_cells, depth=depth - 1), _in_clusters)]
    )


def _in_pieces(keys: Keys, depth: int = 6) -> Plan:
    """Halved again and again, so that the cuts come to follow the places whose levels differ."""
    plans = [plain(keys)]
    axis = int(np.argmax(keys.shape[1:3])) + 1
    if depth and keys[..., 0].size >= 2 * LEAST_PIECE:
        halves = split_pieces(keys, *(1 + (each == axis) for each in range(3)))
        plans.append(through(keys, halves, partial(_in_pieces, depth=depth - 1)))
    return cheapest(plans)


def lattice_plans(keys: Keys) -> Iterator[Plan]:
    yield _in_cells(keys)
    for orders in ((0, 1), (1, 0)):
        yield through(keys, split_differences(keys, *orders), _in_clusters)
    yield _in_pieces(keys)
    if len(keys) > 1:
        yield through(keys, split_pieces(keys, len(keys), 1, 1), _in_clusters)


def is_mosaic(plane: Keys) -> bool:
    """Whether pixels are far more like the next but one than like the next, both along rows and down columns."""
    window = plane[len(plane) // 2, plane.shape[1] // 2 :][:LEAST_SIDE].astype(np.float32)
    steps = [[np.abs(each[gap:] - each[:-gap]).mean() for gap in (1, 2)] for each in (window, window.T)]
    return all(far < 0.8 * near for near, far in steps)
