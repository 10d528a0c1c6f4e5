"""Transform coders: zonal, by block or full frame; Chen and Smith's classes; Chen and Pratt's scene-adaptive coder."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from jirei.codec.baselines.lossless.bits import Integers, integers
from jirei.codec.baselines.lossless.runs import decode_blocks, encode_blocks
from jirei.codec.baselines.lossy import allocation, bases, side
from jirei.codec.baselines.lossy.grid import Reals, count_blocks, from_blocks, from_zigzag, to_blocks, to_zigzag
from jirei.codec.container.varints import Reader
from jirei.codec.contender import CannotTake

FIXED_BASES = {"hadamard": bases.hadamard, "dft": bases.dft, "dct": bases.dct, "dst": bases.dst}
BASES = (*FIXED_BASES, "klt")
BLOCK = 16
LONGEST_FRAME = 4096  # a basis takes the square of this in memory
CORRELATION_UNIT = 4096


def measured_klt(blocks: Reals) -> Reals:
    """The KLT of the blocks' rows."""
    rows = blocks.reshape(-1, blocks.shape[-1])
    return bases.klt(rows.T @ rows)


@dataclass(frozen=True)
class Zonal:
    """The quality is the RMS error that bits are allocated for.

    By block, each frequency is a zone, and each class of block has zones of its own. A full frame has only one
    coefficient at each frequency, so there a zone is a patch of neighbouring frequencies.
    """

    basis: str
    block: int | None = BLOCK
    classes: int = 1  # of equal size, by the energy of a block's AC coefficients

    def encode(self, plane: Reals, quality: float) -> bytes:
        mean, sides = side.rounded(plane.mean()), self._sides(plane.shape)
        blocks = to_blocks(plane - mean, sides)
        described = self._describe_basis(blocks.swapaxes(2, 3)) + self._describe_basis(blocks)
        values = bases.transform(blocks, *self._read_bases(Reader(described), sides))
        activity = (values**2).sum(axis=(2, 3)) - values[:, :, 0, 0] ** 2
        ranks = activity.ravel().argsort().argsort().reshape(activity.shape)
        classes = ranks * self.classes // ranks.size
        coded = allocation.encode(values, self._zones(classes, sides), quality)
        return side.real(mean) + described + (side.signed(classes) if self.classes > 1 else b"") + coded

    def decode(self, reader: Reader, shape: tuple[int, ...]) -> Reals:
        mean, sides = side.read_real(reader), self._sides(shape)
        (down, across), grid = self._read_bases(reader, sides), count_blocks(shape, sides)
        classes = side.read_signed(reader, grid) if self.classes > 1 else np.zeros(grid, np.int64)
        values = allocation.decode(reader, self._zones(classes, sides))
        return from_blocks(bases.transform(values, down.T, across.T) + mean, shape)

    def _sides(self, shape: Sequence[int]) -> list[int]:
        if self.block:
            return [self.block] * 2
        if max(shape) > LONGEST_FRAME:
            raise CannotTake(f"no side over {LONGEST_FRAME:,}")
        return [1 << (length - 1).bit_length() if self.basis == "hadamard" else length for length in shape]

    def _zones(self, classes: Integers, sides: Sequence[int]) -> Integers:
        down, across = (np.arange(length) if self.block else integers(np.sqrt(np.arange(length))) for length in sides)
        return integers((classes[:, :, None, None] * (down[-1] + 1) + down[:, None]) * (across[-1] + 1) + across)

    def _describe_basis(self, blocks: Reals) -> bytes:
        """A KLT for the rows: by block, the basis itself; for a frame, whose basis would outweigh it, a correlation."""
        if self.basis != "klt":
            return b""
        if self.block:
            return np.rint(127 * measured_klt(blocks)).astype(np.int8).tobytes()
        correlation = (blocks[..., 1:] * blocks[..., :-1]).sum() / ((blocks**2).sum() or 1)
        return side.real(CORRELATION_UNIT * min(max(correlation, 0.1), 0.999))

    def _read_bases(self, reader: Reader, sides: Sequence[int]) -> list[Reals]:
        if self.basis != "klt":
            return [FIXED_BASES[self.basis](size) for size in sides]
        if self.block:
            rounded = np.frombuffer(reader.take(2 * self.block**2), np.int8).reshape(2, *sides)
            return [bases.nearest_orthonormal(rows / 127) for rows in rounded]
        return [bases.klt(bases.markov_covariance(size, side.read_real(reader) / CORRELATION_UNIT)) for size in sides]


def threshold(values: Reals, step: float) -> Integers:
    """Coefficients under two thirds of a step are dropped, and the others quantised."""
    return integers(np.sign(values) * np.floor(np.abs(values) / step + 1 / 3))


class SceneAdaptive:
    """The quality is the quantiser's step. Quiet blocks cost little, since their zeros are coded as runs."""

    def encode(self, plane: Reals, quality: float) -> bytes:
        step, basis = side.rounded(quality), bases.dct(BLOCK)
        values = to_zigzag(bases.transform(to_blocks(plane, (BLOCK, BLOCK)), basis, basis)).reshape(-1, BLOCK**2)
        levels = threshold(values, step)
        levels[:, 0] = np.diff(np.rint(values[:, 0] / step), prepend=0)
        return side.real(step) + encode_blocks(levels)

    def decode(self, reader: Reader, shape: tuple[int, ...]) -> Reals:
        step, basis, grid = side.read_real(reader), bases.dct(BLOCK), count_blocks(shape, (BLOCK, BLOCK))
        levels = decode_blocks(reader, math.prod(grid), BLOCK**2)
        levels[:, 0] = np.cumsum(levels[:, 0])
        return from_blocks(bases.transform(from_zigzag(step * levels.reshape(*grid, -1)), basis.T, basis.T), shape)
