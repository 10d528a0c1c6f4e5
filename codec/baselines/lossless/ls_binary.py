"""JPEG-LS's contexts feeding a binary coder, after the manner of its part 2, which needs no run mode.

A context's mean error picks a class. The error is spelt as a Golomb word, and each bit of that is a decision whose
probability the class learns.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jirei.codec.baselines.lossless import ls_model as model
from jirei.codec.baselines.lossless.binary import Coder, Engine, Model, code_decision, fresh_contexts
from jirei.codec.baselines.lossless.bits import Integers, bit_length
from jirei.codec.baselines.lossless.ls_model import Parameters
from jirei.codec.baselines.lossless.residuals import fold_one, unfold_one
from jirei.codec.kernels.jit import kernel, stage

ESCAPE = 20  # after so many unary decisions, the error follows in plain binary
PER_CLASS = ESCAPE + 2 * 16  # decisions: the unary ones, then a bit of the remainder or of an escaped error
CLASSES = 2 * 2 * 22  # flat or not, and half octaves of the mean error from 1/16 up


@stage
def _code_error(coder: Coder, first: int, folded: int, order: int, error_bits: int) -> int:
    quotient = 0
    while quotient < ESCAPE and code_decision(coder, first + quotient, 1 if folded >> order > quotient else 0):
        quotient += 1
    first += ESCAPE
    if quotient == ESCAPE:
        quotient, order, first = 0, error_bits, first + 16
    for place in range(order - 1, -1, -1):
        quotient = 2 * quotient + code_decision(coder, first + place, folded >> place & 1)
    return quotient


@kernel
def _code_plane(coder: Coder, p: Parameters, statistics: NDArray[Any], plane: Integers) -> None:
    for y in range(1, plane.shape[0]):
        above, line = plane[y - 1], plane[y]
        model.extend_edges(above, line)
        for x in range(1, line.shape[0] - 1):
            number = model.signed_context(p, above, line, x, 0)
            sign, context = -1 if number < 0 else 1, statistics[abs(number)]
            guess = model.corrected_guess(p, above, line, x, 0, sign * context.correction)
            mean = 16 * context.magnitude // context.count
            activity = min(bit_length(mean * mean), CLASSES // 2 - 1)
            order = min(max(activity - 9, 0) >> 1, 15)
            folded = fold_one(model.quantise(p, sign * (line[x, 0] - guess)))
            error = unfold_one(
                _code_error(coder, (2 * activity + (number == 0)) * PER_CLASS, folded, order, p.error_bits)
            )
            model.learn(p, context, error)
            line[x, 0] = model.reconstruct(p, guess, sign * error)


def _model(work: Integers, bits: int) -> Model:
    p = model.parameters((1 << max(bits, 2)) - 1)
    return lambda coder: _code_plane(coder, p, model.fresh_statistics(p), work)


@dataclass(frozen=True)
class ContextCoded:
    engine: Engine

    def encode(self, plane: Integers, bits: int) -> bytes:
        work = model.padded(plane[None, :, :, None])[0]
        return self.engine.encode(_model(work, bits), fresh_contexts(CLASSES * PER_CLASS), 2 * plane.size)

    def decode(self, data: bytes, shape: tuple[int, ...], bits: int) -> Integers:
        work = model.padded(np.zeros((1, *shape, 1), np.int64))[0]
        self.engine.decode(data, _model(work, bits), fresh_contexts(CLASSES * PER_CLASS))
        return np.asarray(work[1:, 1:-1, 0])
