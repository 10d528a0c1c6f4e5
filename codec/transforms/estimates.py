"""Quick guesses at what the model would make of a tile. Only an encoder uses them, so they may change."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jirei.codec.prepare.levels import choose_levels
from jirei.codec.transforms.transform import Keys

LOOKED_AT = 2**15  # samples of a channel
BAND = 12  # rows that are looked at together
START = 400  # bits that the model takes to begin a channel
KINDS = 64  # of an error's size, half an octave each; the bits that tell its sign and its place in one follow
PLACE_BITS = np.log2(np.maximum(np.diff(np.ceil(2 ** (np.arange(KINDS + 1) / 2) - 1)), 1)) + (np.arange(KINDS) > 0)


def bands(plane: NDArray[Any], count: int = LOOKED_AT) -> NDArray[Any]:
    """About so many samples of some frames, as bands of rows from all over them."""
    frames, height, width = plane.shape
    rows = min(height, BAND)
    found = np.linspace(0, frames * (height // rows), max(count // (rows * width), 1) + 2)[1:-1].astype(int)
    chosen = np.unique(found) if frames * height * width > count else np.arange(frames * (height // rows))
    frame, band = np.divmod(chosen, height // rows)
    return np.asarray(plane[frame[:, None], band[:, None] * rows + np.arange(rows)])


def residuals(plane: NDArray[Any]) -> list[NDArray[Any]]:
    """What three predictors leave: for noise, for pictures and for smooth fields."""
    padded = np.pad(plane, [(0, 0), (1, 0), (1, 0)], "edge") if min(plane.shape[1:]) < 3 else plane
    own, left, above, corner = padded[:, 1:, 1:], padded[:, 1:, :-1], padded[:, :-1, 1:], padded[:, :-1, :-1]
    gradient = left + above - corner
    clamped = np.clip(gradient, np.minimum(left, above), np.maximum(left, above))
    return [own - own.dtype.type(np.median(own)), own - (left + above) / 2, own - clamped, own - gradient]


def _entropy(errors: NDArray[Any]) -> float:
    """Bits for each, given the sizes of its neighbours."""
    sizes = np.abs(np.rint(errors))
    near = np.roll(sizes, 1, 1) + np.roll(sizes, 1, 2)
    context, kind = ((2 * np.log2(1 + each)).astype(np.intp).ravel() for each in (near, sizes))
    counts = np.bincount(KINDS * context + kind, minlength=KINDS * (context.max() + 1)).reshape(-1, KINDS)
    contexts, kinds = np.nonzero(counts)
    used = counts[contexts, kinds]
    bits = used @ (PLACE_BITS[kinds] - np.log2(used / counts.sum(1)[contexts]))
    return float(bits + 0.7 * len(used)) / errors.size


def estimate(keys: Keys) -> float:
    """Bits in all. Infinite if the model cannot take so many levels."""
    total = 0.0
    for plane in np.moveaxis(keys, 3, 0):
        if (levels := choose_levels(plane)) is None:
            return math.inf
        if levels.top:
            rate = min(map(_entropy, residuals(levels.number(bands(plane)).astype(np.float32))))
            total += START + 8 * len(levels.to_bytes(keys.dtype)) + rate * plane.size
    return total
