"""A Markov model of bilevel images: the pixels under a template name the context of the next."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from jirei.codec.baselines.lossless.binary import Coder, Engine, Model, code_decision, fresh_contexts
from jirei.codec.baselines.lossless.bits import Integers, integers
from jirei.codec.kernels.jit import kernel

Offsets = tuple[tuple[int, int], ...]  # rows down and columns right, at most MARGIN away

MARGIN = 2
FOUR_PIXELS = ((-1, -1), (-1, 0), (-1, 1), (0, -1))
JBIG_THREE_LINES = ((-2, -1), (-2, 0), (-2, 1), (-1, -2), (-1, -1), (-1, 0), (-1, 1), (-1, 2), (0, -2), (0, -1))


@kernel
def _code_pixels(coder: Coder, padded: NDArray[np.uint8], offsets: Integers) -> None:
    for y in range(MARGIN, padded.shape[0] - MARGIN):
        for x in range(MARGIN, padded.shape[1] - MARGIN):
            context = 0
            for i in range(offsets.shape[0]):
                context = 2 * context + padded[y + offsets[i, 0], x + offsets[i, 1]]
            padded[y, x] = code_decision(coder, context, 1 if padded[y, x] else 0)


@dataclass(frozen=True)
class Template:
    engine: Engine
    offsets: Offsets

    def encode(self, bitmap: NDArray[np.bool_]) -> bytes:
        padded = np.ascontiguousarray(np.pad(bitmap, MARGIN), np.uint8)
        return self.engine.encode(self._model(padded), fresh_contexts(1 << len(self.offsets)), 2 * bitmap.size)

    def decode(self, data: bytes, shape: tuple[int, ...]) -> NDArray[np.bool_]:
        padded = np.pad(np.zeros(shape, np.uint8), MARGIN)
        self.engine.decode(data, self._model(padded), fresh_contexts(1 << len(self.offsets)))
        return padded[MARGIN:-MARGIN, MARGIN:-MARGIN].astype(bool)

    def _model(self, padded: NDArray[np.uint8]) -> Model:
        return lambda coder: _code_pixels(coder, padded, integers(self.offsets))
