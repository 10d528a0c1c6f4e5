"""Vector quantisation with a codebook that Linde, Buzo and Gray's algorithm designs for the image."""

import math
from collections.abc import Iterator

import numpy as np

from jirei.codec.baselines.lossless.bits import Integers, integers, pack, unpack
from jirei.codec.baselines.lossy import side
from jirei.codec.baselines.lossy.grid import Reals, count_blocks, from_blocks, to_blocks
from jirei.codec.container.varints import Reader, sized
from jirei.codec.kernels.jit import kernel

SIDES = (4, 4)
MOST_BITS = 10
MOST_TRAINING = 16384  # vectors
SETTLED = 0.01  # a smaller relative fall in distortion ends the iterations


@kernel
def _search(vectors: Reals, columns: Reals, distances: Reals, nearest: Integers) -> None:
    """`columns` is the codebook transposed, so that the inner loop runs along memory."""
    for i in range(vectors.shape[0]):
        for word in range(distances.size):
            distances[word] = 0
        for j in range(vectors.shape[1]):
            value, column = vectors[i, j], columns[j]
            for word in range(distances.size):
                distances[word] += (value - column[word]) ** 2
        least = np.inf
        for word in range(distances.size):
            if distances[word] < least:
                nearest[i], least = word, distances[word]


def nearest_words(vectors: Reals, codebook: Reals) -> Integers:
    nearest = np.zeros(len(vectors), np.int64)
    _search(np.ascontiguousarray(vectors), codebook.T.copy(), np.zeros(len(codebook)), nearest)
    return nearest


def lbg(vectors: Reals, allowed: float, most_words: int) -> Iterator[tuple[Reals, float]]:
    """The codebook and its mean squared error at each iteration, until that is `allowed` or the codebook is full.

    It doubles whenever the error settles. The old words stay among the new, so the error never rises.
    """
    codebook, before = vectors.mean(axis=0, keepdims=True), math.inf
    while True:
        cells = nearest_words(vectors, codebook)
        errors = ((vectors - codebook[cells]) ** 2).mean(axis=1)
        distortion = float(errors.mean())
        yield codebook, distortion
        if distortion < (1 - SETTLED) * before:
            counts = np.bincount(cells, minlength=len(codebook))[:, None]
            sums = np.stack([np.bincount(cells, column, len(codebook)) for column in vectors.T], axis=1)
            codebook, before = np.where(counts, sums / np.maximum(counts, 1), codebook), distortion
        elif distortion > allowed and 2 * len(codebook) <= most_words:
            # New words lie halfway to vectors at even steps of the running error, so the worst cells get the most.
            steps = (np.arange(len(codebook)) + 0.5) / len(codebook) * errors.sum()
            picks = np.searchsorted(np.cumsum(errors), steps)
            codebook, before = np.concatenate([codebook, (vectors[picks] + codebook[cells[picks]]) / 2]), math.inf
        else:
            return


class VectorQuantiser:
    """The quality is the RMS error at which the codebook stops growing. Indices have a fixed length."""

    def encode(self, plane: Reals, quality: float) -> bytes:
        vectors = to_blocks(plane, SIDES).reshape(-1, math.prod(SIDES))
        training = vectors[:: -(-len(vectors) // MOST_TRAINING)]
        *_, (codebook, _) = lbg(training, quality**2, min(1 << MOST_BITS, max(len(vectors) // 8, 1)))
        words, bits = integers(np.rint(codebook)), len(codebook).bit_length() - 1
        indices = nearest_words(vectors, words.astype(np.float64))
        return bytes([bits]) + side.signed(np.diff(words, prepend=0)) + sized(pack(indices, bits))

    def decode(self, reader: Reader, shape: tuple[int, ...]) -> Reals:
        bits, grid = reader.byte(), count_blocks(shape, SIDES)
        words = np.cumsum(side.read_signed(reader, (1 << bits, math.prod(SIDES))), axis=1, dtype=np.float64)
        return from_blocks(words[unpack(reader.sized(), bits, math.prod(grid))].reshape(*grid, *SIDES), shape)
