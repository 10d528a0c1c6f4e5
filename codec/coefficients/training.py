"""Training a model of coefficients. It codes sheet after sheet of crops, and learns at every step, ever more slowly."""

import logging
from collections.abc import Sequence

import numpy as np

from jirei.codec.coefficients.coder import CoefficientCoder, Picture, Plane
from jirei.codec.coefficients.profiles import CoefficientModel
from jirei.codec.coefficients.state import predictors_of, to_file
from jirei.codec.coefficients.zigzag import HORIZONTAL, VERTICAL
from jirei.codec.kernels.memory import Floats, Shorts

log = logging.getLogger("jirei")
CROPS = 12  # on a sheet, so that the lanes hold different pictures
SIDE = 24  # of a crop, in blocks
FIRST_RATE, LAST_RATE = 1.2e-3, 4e-6
_TRANSPOSED = np.argsort(8 * HORIZONTAL + VERTICAL)[8 * VERTICAL + HORIZONTAL]

Sample = tuple[Picture, Sequence[Shorts]]


def untrained_state(model: CoefficientModel, rng: np.random.Generator) -> Floats:
    state, predictors = predictors_of(model)
    for network, biases, *_ in predictors:
        network.power[:] = biases.reshape(-1, 2, int(network.layers[:, 1].sum()))[:, 1] = 1
        for number, (inputs, outputs, start, _) in enumerate(network.layers.tolist(), 1):
            spread = 0.02 if number == len(network.layers) else inputs**-0.5
            network.weights[start : start + inputs * outputs] = rng.normal(0, spread, inputs * outputs)
    return state


def _crop(sample: Sample, rng: np.random.Generator) -> Sample:
    """Mirrored or turned at random."""
    planes, blocks = sample
    corner, ways, crops = [], rng.integers(2, size=3), []
    for sides in list(zip(*planes, strict=True))[:2]:
        units = int(np.gcd.reduce(sides))
        length = min(max(SIDE * units // max(sides), 1), units)
        corner.append((int(rng.integers(units - length + 1)), length, units))
    for plane, own in zip(planes, blocks, strict=True):
        cuts = (
            slice(at * side // units, (at + length) * side // units)
            for side, (at, length, units) in zip(plane[:2], corner, strict=True)
        )
        crop, steps = own[*cuts], np.array(plane.steps)
        for axis, frequencies in enumerate((VERTICAL, HORIZONTAL)):
            crop = np.flip(crop, axis) * (1 - frequencies % 2 * 2).astype(np.int16) if ways[axis] else crop
        if ways[2]:
            crop, steps = crop.swapaxes(0, 1)[..., _TRANSPOSED], steps[_TRANSPOSED]
        crops.append((Plane(len(crop), crop.shape[1], steps.tolist()), crop))
    return [plane for plane, _ in crops], [crop for _, crop in crops]


def train_weights(model: CoefficientModel, pool: Sequence[Sample], sheets: int) -> bytes:
    """The contents of the model's file of weights."""
    rng, sizes = np.random.default_rng(0), []
    state = untrained_state(model, rng)
    for sheet in range(sheets):
        rate = LAST_RATE + FIRST_RATE * (1 - sheet / sheets) ** 2
        coder = CoefficientCoder(model._replace(learns_every=1, rate=rate), state)
        pictures, blocks = zip(*(_crop(pool[at], rng) for at in rng.integers(len(pool), size=CROPS)), strict=True)
        sizes.append(len(coder.encode(pictures, blocks)))
        state = coder.state
        if len(sizes) % 250 == 0:
            log.info("sheet %d of %d: %d bytes each", len(sizes), sheets, np.mean(sizes[-250:]))
    return to_file(state)
