"""A model's three networks: for extents, for a picture's first component, and for its others."""

import itertools
from collections.abc import Iterator
from functools import cache
from importlib.resources import files

import numpy as np

from jirei.codec.coefficients.distribution import Predictor
from jirei.codec.coefficients.extents import EXTENT_INPUTS
from jirei.codec.coefficients.features import GUIDE_INPUTS, INPUTS, RICH_INPUTS
from jirei.codec.coefficients.profiles import CoefficientModel
from jirei.codec.kernels.memory import Floats, aligned
from jirei.codec.kernels.network import new_network

EXTENT_KINDS = 3  # the first component, the second, and any other
LINEAR_OUTPUTS = 4  # with no hidden layer, the other guesses' weights depend on the frequency alone


def _shapes(model: CoefficientModel) -> Iterator[tuple[list[int], int]]:
    """Each network's widths, and the kinds of question that it is asked."""
    yield [EXTENT_INPUTS, 32 if model.is_rich else 16, 16 * model.curves], EXTENT_KINDS
    for guided in (False, True):
        yield [INPUTS + GUIDE_INPUTS * guided + RICH_INPUTS * model.is_rich, *model.hidden, 16 * model.curves], 64


def predictors_of(model: CoefficientModel, state: Floats | None = None) -> tuple[Floats, list[Predictor]]:
    """A copy of a state, or an empty one, and predictors that learn in it.

    For each network it has the weights, their gradients' mean squares, and the same for the biases of each kind.
    """
    counts = [
        (sum(a * b for a, b in itertools.pairwise(widths)), 2 * kinds * sum(widths[1:]))
        for widths, kinds in _shapes(model)
    ]
    own = aligned(sum(2 * weights + biases for weights, biases in counts))
    own[:] = 0 if state is None else state
    predictors, at = [], 0
    for (widths, _), (weights, biases) in zip(_shapes(model), counts, strict=True):
        network = new_network(widths, own[at : at + weights], own[at + weights : at + 2 * weights])
        network = network._replace(connected=LINEAR_OUTPUTS) if len(widths) == 2 else network
        at += 2 * weights + biases
        predictors.append(
            Predictor(network, own[at - biases : at], np.full(2, model.learns_every), np.float32(model.rate))
        )
    return own, predictors


def to_file(state: Floats) -> bytes:
    """Half floats. Mean squares need range and weights need precision, so each is stored by its root."""
    return (np.sign(state) * np.sqrt(np.abs(state))).astype("<f2").tobytes()


@cache
def shipped_state(model_id: int) -> Floats:
    roots = np.frombuffer((files(__package__) / "weights" / f"{model_id}.weights").read_bytes(), "<f2").astype(
        np.float32
    )
    return roots * np.abs(roots)
