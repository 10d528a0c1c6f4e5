"""A lesson is what the network needs to learn from a step again: the first slots of the pixel, then its inputs."""

import numpy as np

from jirei.codec.jit import inline
from jirei.codec.lanes import Floats, load, store
from jirei.codec.model import pixel as px
from jirei.codec.model.mixture import Makeup, assess, mix, restrain
from jirei.codec.model.network import Network, forward, learn


def lesson_size(inputs: int) -> int:
    return px.LESSON + 16 * inputs


@inline
def take_notes(pixel: Floats, units: Floats, lesson: Floats) -> None:
    for i in range(0, px.LESSON, 16):
        store(lesson, i, load(pixel, i))
    for i in range(px.LESSON, lesson.size, 16):
        store(lesson, i, load(units, i - px.LESSON))


@inline
def study_lesson(
    lesson: Floats, network: Network, rate: np.float32, makeup: Makeup, record: Floats, block: Floats
) -> None:
    units, deltas, outputs = network.units, network.deltas, network.outputs
    for i in range(px.LESSON, lesson.size, 16):
        store(units, i - px.LESSON, load(lesson, i))
    forward(network)
    mix(makeup, units, outputs, lesson, record)
    assess(makeup, units, outputs, lesson, record, deltas, block)
    restrain(units, outputs, lesson, deltas)
    learn(network, rate)
