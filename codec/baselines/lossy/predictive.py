"""PCM, delta modulation, DPCM and ADPCM.

The predictors work from reconstructed samples, which the decoder has too, so quantisation errors do not add up.
"""

import math
from dataclasses import dataclass

import numpy as np

from jirei.codec.baselines.lossless.bits import Integers, integers, pack, unpack
from jirei.codec.baselines.lossy import side
from jirei.codec.baselines.lossy.grid import Reals, count_blocks, to_blocks
from jirei.codec.container.varints import Reader, sized
from jirei.codec.kernels.jit import kernel

WEIGHT_UNIT = 128
PLAIN_WEIGHTS = np.array([0.75, 0.75, -0.5])  # of west, north and their corner; weights are sent as changes from these
DELTA_STEPS = 2 ** np.arange(-1, 6, 0.5)


class Pcm:
    """The quality is the bits a sample."""

    def encode(self, plane: Reals, quality: float) -> bytes:
        bits = int(quality)
        return bytes([bits]) + sized(pack(np.floor((plane + 0.5) * 2 ** (bits - 8)), bits))

    def decode(self, reader: Reader, shape: tuple[int, ...]) -> Reals:
        bits = reader.byte()
        return (unpack(reader.sized(), bits, math.prod(shape)).reshape(shape) + 0.5) * 2.0 ** (8 - bits) - 0.5


@kernel
def _modulate(signal: Reals, step: float, rises: Integers) -> float:
    """Fill a row of `rises` for each sample, and return the squared error."""
    level = error = 0.0
    for i in range(signal.size):
        total = 0.0
        for j in range(rises.shape[1]):
            rises[i, j] = 1 if signal[i] > level else 0
            level += step if rises[i, j] else -step
            total += level
        error += (signal[i] - total / rises.shape[1]) ** 2
    return error


class DeltaModulation:
    """One bit says whether the raster scan rose or fell by a fixed step, the best of several.

    The quality is the number of steps for each sample, which is the only way for this coder to spend more bits.
    """

    def encode(self, plane: Reals, quality: float) -> bytes:
        start = side.rounded(plane.flat[0])
        signal, rises = (plane - start).ravel(), np.zeros((plane.size, int(quality)), np.int64)
        best = int(np.argmin([_modulate(signal, step, rises) for step in DELTA_STEPS]))
        _modulate(signal, DELTA_STEPS[best], rises)
        return side.real(start) + bytes([best, int(quality)]) + sized(pack(rises, 1))

    def decode(self, reader: Reader, shape: tuple[int, ...]) -> Reals:
        start, (best, repeats) = side.read_real(reader), reader.take(2)
        levels = np.cumsum(2 * unpack(reader.sized(), 1, math.prod(shape) * repeats) - 1)
        return np.asarray(start + DELTA_STEPS[best] * levels.reshape(*shape, repeats).mean(axis=-1))


def yule_walker(plane: Reals, sides: tuple[int, int]) -> Reals:
    """For each block of a plane with no mean, the weights a of west, north and their corner that solve

        Σ_j φ(i - j) a_j = φ(i)

    Each autocorrelation φ is averaged over the same pixels, so the block's edges do not bias it.
    """
    padded = np.pad(plane, (1, 0), "edge")
    shifted = np.stack([padded[1:, :-1], padded[:-1, 1:], padded[:-1, :-1], plane])
    shifted[:, 0] = shifted[:, :, 0] = 0  # these pixels lack neighbours
    blocks = to_blocks(shifted, sides)
    products = np.einsum("iyxuv,jyxuv->yxij", blocks, blocks)
    # A unit ridge towards the plain weights settles flat blocks, where any weights would do.
    return np.linalg.solve(products[..., :3, :3] + np.eye(3), products[..., :3, 3:] + PLAIN_WEIGHTS[:, None])[..., 0]


@kernel
def _close_loop(plane: Reals, levels: Integers, weights: Reals, block: int, step: float, decoding: bool) -> None:
    """Leave the reconstruction in `plane`. An encoder also fills `levels` with the quantised errors."""
    for y in range(plane.shape[0]):
        for x in range(plane.shape[1]):
            if y and x:
                a = weights[y // block, x // block]
                guess = a[0] * plane[y, x - 1] + a[1] * plane[y - 1, x] + a[2] * plane[y - 1, x - 1]
            else:
                guess = plane[y, x - 1] if x else plane[y - 1, x] if y else 0.0
            if not decoding:
                levels[y, x] = math.floor((plane[y, x] - guess) / step + 0.5)
            plane[y, x] = guess + step * levels[y, x]


@dataclass(frozen=True)
class Dpcm:
    """The quality is the quantiser's step."""

    block: int | None = None  # ADPCM has weights for each block of this side

    def encode(self, plane: Reals, quality: float) -> bytes:
        mean, step, block = side.rounded(plane.mean()), side.rounded(quality), self.block or max(plane.shape)
        centred, levels = np.ascontiguousarray(plane - mean), np.zeros(plane.shape, np.int64)
        weights = yule_walker(centred, (min(block, plane.shape[0]), min(block, plane.shape[1])))
        # Rounding the running sums keeps the weights' total, on which flat regions depend, true to half a unit.
        changes = integers(np.diff(np.rint(WEIGHT_UNIT * np.cumsum(weights - PLAIN_WEIGHTS, axis=-1)), prepend=0))
        _close_loop(centred, levels, PLAIN_WEIGHTS + changes / WEIGHT_UNIT, block, step, False)
        return side.real(mean) + side.real(step) + side.signed(changes) + side.signed(levels)

    def decode(self, reader: Reader, shape: tuple[int, ...]) -> Reals:
        mean, step, block = side.read_real(reader), side.read_real(reader), self.block or max(shape)
        weights = PLAIN_WEIGHTS + side.read_signed(reader, (*count_blocks(shape, (block, block)), 3)) / WEIGHT_UNIT
        plane = np.zeros(shape)
        _close_loop(plane, side.read_signed(reader, shape), weights, block, step, True)
        return plane + mean
