"""Which sixteen blocks are coded together.

A block is ready once those above it and to its left are done. A batch takes as long as its longest block, so the ready
ones wait in a queue for each extent, and a batch is the one that has waited longest with those most like it.
"""

from typing import NamedTuple

import numpy as np

from jirei.codec.coefficients.layer import Layer, neighbour, place_of
from jirei.codec.coefficients.zigzag import LAST_DIAGONAL
from jirei.codec.kernels.jit import inline, routine
from jirei.codec.kernels.memory import Bytes, Ints, get, poke

QUEUES = LAST_DIAGONAL + 1


class Schedule(NamedTuple):
    batch: Ints  # a block for each lane. Idle lanes repeat the first
    ends: Ints  # each queue's first block, then each one's last
    links: Ints  # for each block: the next in its queue; or before it joins one, less than 0 by the blocks it awaits


def new_schedule(blocks: int) -> Schedule:
    return Schedule(np.zeros(16, np.int64), np.zeros(2 * QUEUES, np.int64), np.empty(blocks + 1, np.int64))


@inline
def _join_queue(schedule: Schedule, block: int, queue: int) -> None:
    if get(schedule.ends, queue):
        poke(schedule.links, get(schedule.ends, QUEUES + queue), block)
    else:
        poke(schedule.ends, queue, block)
    poke(schedule.ends, QUEUES + queue, block)


@routine
def start_schedule(schedule: Schedule, layer: Layer, queues: Bytes) -> None:
    for block in range(1, layer.places.size):
        _, y, x = place_of(layer, block)
        poke(schedule.links, block, -min(y, 1) - min(x, 1))
        if not y + x:
            _join_queue(schedule, block, get(queues, block))


@routine
def next_batch(schedule: Schedule, layer: Layer, queues: Bytes, done: int) -> int:
    """After a batch of `done` blocks. Returns how many the next has."""
    batch, ends, links = schedule
    for lane in range(done):
        for down in range(2):
            block = neighbour(layer, get(batch, lane), down, 1 - down, 0)
            if block:
                poke(links, block, get(links, block) + 1)
                if not get(links, block):
                    _join_queue(schedule, block, get(queues, block))
    oldest, earliest, count = 0, 2**20, 0
    for queue in range(QUEUES):
        _, y, x = place_of(layer, get(ends, queue))
        if get(ends, queue) and y + x <= earliest:
            oldest, earliest = queue, y + x
    for turn in range(2 * QUEUES):
        queue = oldest - (turn + 1) // 2 if turn & 1 else oldest + turn // 2
        while count < 16 and 0 <= queue < QUEUES and get(ends, queue):
            poke(batch, count, get(ends, queue))
            poke(ends, queue, get(links, get(ends, queue)))
            count += 1
    for lane in range(count, 16):
        poke(batch, lane, get(batch, 0))
    return count
