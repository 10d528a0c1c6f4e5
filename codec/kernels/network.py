"""A small network of leaky rectifiers that keeps learning, by RMSprop, with the sixteen lanes as its batch.

The first input and the first unit of each hidden layer are held at 1, and so serve as biases.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jirei.codec.kernels.jit import inline, stage
from jirei.codec.kernels.lanes import Lanes, fma, fnma, if_less, rough_rsqrt, splat, vmax
from jirei.codec.kernels.memory import Floats, Ints, aligned, load, peek, store, transpose

LEAK = 0.1


class Network(NamedTuple):
    layers: Ints  # for each: inputs, outputs, where its weights start, where its inputs start
    weights: Floats  # input by input
    power: Floats  # the running mean square of each weight's gradient
    units: Floats  # the inputs, then each layer's outputs
    deltas: Floats  # the code length's gradient by each unit
    block: Floats
    outputs: int  # where they start in `units` and `deltas`
    connected: int  # outputs of a layer that see its inputs, in fours. Any further ones are their biases


def new_network(widths: Sequence[int], weights: Floats, power: Floats, connected: int = 2**20) -> Network:
    """Inputs come in fours and the other layers in sixteens. `weights` and `power` are updated in place."""
    layers, weight, unit = [], 0, 0
    for inputs, outputs in itertools.pairwise(widths):
        layers.append((inputs, outputs, weight, unit))
        weight, unit = weight + inputs * outputs, unit + 16 * inputs
    size = 16 * sum(widths)
    return Network(
        np.array(layers, np.int64), weights, power, aligned(size), aligned(size), aligned(256), unit, connected
    )


@inline
def _four_sums(
    vectors: Floats, start: int, count: int, scalars: Floats, at: int, along: int, across: int
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Σᵢ vectors[i] × scalars[at + i × along + k × across] for k = 0…3. More sums would not fit AVX2's registers."""
    a = b = c = d = splat(0.0)
    for four in range(count // 4):
        for i in range(4):  # unrolled: the loop's own instructions would be a fifth of all
            x, k = load(vectors, start + 64 * four + 16 * i), at + (4 * four + i) * along
            a, b = fma(x, peek(scalars, k), a), fma(x, peek(scalars, k + across), b)
            c, d = fma(x, peek(scalars, k + 2 * across), c), fma(x, peek(scalars, k + 3 * across), d)
    return a, b, c, d


@stage
def forward(network: Network) -> None:
    units, depth = network.units, network.layers.shape[0]
    for layer in range(depth):
        inputs, outputs, weight, source = network.layers[layer]
        target, leak = source + 16 * inputs, np.float32(LEAK if layer < depth - 1 else 1.0)
        store(units, source, 1.0)
        connected = min(outputs, network.connected)
        for j in range(0, connected, 4):
            sums = _four_sums(units, source, inputs, network.weights, weight + j, outputs, 1)
            for k in range(4):
                store(units, target + 16 * (j + k), vmax(sums[k], sums[k] * leak))
        for j in range(connected, outputs):
            bias = splat(peek(network.weights, weight + j)) + 0.0  # never -0
            store(units, target + 16 * j, vmax(bias, bias * leak))


@stage
def learn(network: Network, rate: np.float32) -> None:
    """Carry the outputs' deltas back, and step every weight against its gradient."""
    layers, weights, power, units, deltas, block, _, _ = network
    for layer in range(layers.shape[0] - 1, -1, -1):
        inputs, outputs, weight, source = layers[layer]
        target = source + 16 * inputs
        if layer:
            for i in range(0, inputs, 4):
                sums = _four_sums(deltas, target, outputs, weights, weight + i * outputs, 1, outputs)
                for k in range(4):
                    unit = source + 16 * (i + k)
                    store(deltas, unit, sums[k] * if_less(load(units, unit), 0.0, LEAK, 1.0))
            store(deltas, source, 0.0)
        for j in range(0, outputs, 16):
            transpose(deltas, target + 16 * j, block, 0)
            for i in range(0, inputs, 4):
                sums = _four_sums(block, 0, 16, units, source + 16 * i, 1, 16)
                for k in range(4):
                    at, gradient = weight + (i + k) * outputs + j, sums[k]
                    square = fma(load(power, at), 0.998, fma(gradient * 0.002, gradient, 1e-6))
                    store(power, at, square)
                    store(weights, at, fnma(gradient * rate, rough_rsqrt(square), load(weights, at)))
