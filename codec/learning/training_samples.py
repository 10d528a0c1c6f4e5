"""A training sample is what the network needs to learn from a step again: the first pixel slots, then its inputs."""

from jirei.codec.kernels.jit import inline, kernel
from jirei.codec.kernels.memory import Floats, Ints, load, store
from jirei.codec.kernels.network import Network, forward, learn
from jirei.codec.learning.stages import pixel as px
from jirei.codec.learning.stages.mixture import bound_gradient, mix, output_gradient
from jirei.codec.learning.workspace import Workspace


def sample_size(inputs: int) -> int:
    return px.SAMPLE + 16 * inputs


@inline
def save_sample(pixel: Floats, units: Floats, sample: Floats) -> None:
    for i in range(0, px.SAMPLE, 16):
        store(sample, i, load(pixel, i))
    for i in range(px.SAMPLE, sample.size, 16):
        store(sample, i, load(units, i - px.SAMPLE))


@kernel
def train(training_samples: Floats, order: Ints, rates: Floats, network: Network, workspace: Workspace) -> None:
    """Train the network on recorded samples, in the given order and each at its own rate."""
    units, deltas, outputs, record = network.units, network.deltas, network.outputs, workspace.corrected
    for turn in range(order.size):
        sample = training_samples[order[turn]]
        for i in range(px.SAMPLE, sample.size, 16):
            store(units, i - px.SAMPLE, load(sample, i))
        forward(network)
        mix(workspace.sizes, units, outputs, sample, record)
        output_gradient(workspace.sizes, units, outputs, sample, record, deltas, workspace.block)
        bound_gradient(units, outputs, sample, deltas)
        learn(network, rates[turn])
