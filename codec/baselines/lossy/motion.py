"""Inter-frame coding: each frame is predicted from the last one as decoded, and the residual is transform-coded."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from jirei.codec.baselines.lossless.bits import Integers
from jirei.codec.baselines.lossless.runs import decode_sparse, encode_sparse
from jirei.codec.baselines.lossy import bases, side
from jirei.codec.baselines.lossy.grid import Reals, count_blocks, from_blocks, from_zigzag, to_blocks, to_zigzag
from jirei.codec.baselines.lossy.transform import threshold
from jirei.codec.container.varints import Reader
from jirei.codec.kernels.jit import kernel

MACROBLOCK = (16, 16)
BLOCK = (8, 8)
# With these multiples of 2^-13, and steps that are multiples of 2^-8, every product and sum in the loop is exact in
# float64. So encoder and decoder reconstruct the same frames on any machine, in whatever order it adds.
BASIS = np.rint(bases.dct(BLOCK[0]) * 2**13) / 2**13
MOVING_COST = 3  # steps of absolute error that a block must save to move at all


@kernel
def _match(blocks: Reals, padded: Reals, reach: int, cost: float, vectors: Integers) -> None:
    height, width = blocks.shape[2:]
    span = 2 * reach + 1
    for row in range(blocks.shape[0]):
        for column in range(blocks.shape[1]):
            block, least = blocks[row, column], np.inf
            for trial in range(span * span):
                down, across = divmod((trial + span * span // 2) % (span * span), span)  # no motion comes first
                error = cost if trial else 0.0
                for y in range(height):
                    line = padded[row * height + down + y, column * width + across :]
                    for x in range(width):
                        error += abs(block[y, x] - line[x])
                    if error >= least:
                        break
                if error < least:
                    least, vectors[0, row, column], vectors[1, row, column] = error, down - reach, across - reach


def find_motion(frame: Reals, reference: Reals, reach: int, cost: float) -> Integers:
    """By full search, the rows down and the columns right at which `reference` best matches each macroblock."""
    blocks = np.ascontiguousarray(to_blocks(frame, MACROBLOCK))
    padded = np.ascontiguousarray(np.pad(reference, [(reach, reach + length) for length in MACROBLOCK], "edge"))
    vectors = np.zeros((2, *blocks.shape[:2]), np.int64)
    _match(blocks, padded, reach, cost, vectors)
    return vectors


def compensate(reference: Reals, vectors: Integers) -> Reals:
    height, width = reference.shape
    down, across = vectors.repeat(MACROBLOCK[0], axis=1).repeat(MACROBLOCK[1], axis=2)[:, :height, :width]
    y, x = np.arange(height)[:, None], np.arange(width)
    return np.asarray(reference[np.clip(y + down, 0, height - 1), np.clip(x + across, 0, width - 1)])


def _reconstruct(prediction: Reals, levels: Integers, step: float) -> Reals:
    residual: Reals = from_blocks(bases.transform(from_zigzag(step * levels), BASIS.T, BASIS.T), prediction.shape)
    return prediction + residual


@dataclass(frozen=True)
class InterFrame:
    """The quality is the quantiser's step. The first frame is predicted by the clip's mean."""

    reach: int  # of the motion search, in pixels

    def encode(self, plane: Reals, quality: float) -> bytes:
        mean, step = side.rounded(plane.mean()), side.rounded(quality)
        vectors, levels, _ = (np.stack(each) for each in zip(*self.analyse(plane, mean, step), strict=True))
        # Frequency by frequency, so that the zeros of the high ones join into long runs.
        residuals = (encode_sparse(np.moveaxis(part, -1, 0)) for part in (levels[:1], levels[1:]))
        return side.real(mean) + side.real(step) + side.signed(np.diff(vectors, prepend=0)) + b"".join(residuals)

    def analyse(self, frames: Reals, mean: float, step: float) -> Iterator[tuple[Integers, Integers, Reals]]:
        """Each frame's motion vectors and quantised residual, and the encoder's copy of it as decoded."""
        decoded = np.full(frames.shape[1:], mean)
        for frame in frames:
            vectors = find_motion(frame, decoded, self.reach, MOVING_COST * step)
            prediction = compensate(decoded, vectors)
            levels = threshold(to_zigzag(bases.transform(to_blocks(frame - prediction, BLOCK), BASIS, BASIS)), step)
            decoded = _reconstruct(prediction, levels, step)
            yield vectors, levels, decoded

    def decode(self, reader: Reader, shape: tuple[int, ...]) -> Reals:
        mean, step = side.read_real(reader), side.read_real(reader)
        vectors = np.cumsum(side.read_signed(reader, (shape[0], 2, *count_blocks(shape, MACROBLOCK))), axis=-1)
        parts = [(math.prod(BLOCK), count, *count_blocks(shape, BLOCK)) for count in (1, shape[0] - 1)]
        levels = np.concatenate([decode_sparse(reader, math.prod(part)).reshape(part) for part in parts], axis=1)
        frames = [np.full(shape[1:], mean)]
        for motion, residual in zip(vectors, np.moveaxis(levels, 0, -1), strict=True):
            frames.append(_reconstruct(compensate(frames[-1], motion), residual, step))
        return np.stack(frames[1:])
