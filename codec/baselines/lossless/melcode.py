"""Block MELCODE, extended state by state for Markov sources.

In the code of order k, a message is 2^k likely symbols (the word `1`), or fewer and then a rare one (`0`, then their
number in k bits). Each context gathers messages of its own. A decoder needs a word when the message begins, and the
encoder knows it only at the end, so the encoder keeps a slot for each message, in the order of their beginnings.
"""

import numpy as np

from jirei.codec.baselines.lossless.bits import Record, Stream, code_bits, pack
from jirei.codec.kernels.jit import stage

SLOT = 16  # bits: a one, then a word of up to 15


@stage
def code_in_message(stream: Stream, context: Record, order: int, rare: bool) -> bool:
    """One symbol of the context's message, which begins with this `order` if none is under way."""
    if context.left == 0:
        context.order, context.left, context.broken = order, 1 << order, False
        if not stream.reading:
            context.slot = stream.head.at >> 3
            code_bits(stream, 0b11, SLOT)
        elif not code_bits(stream, 0, 1):
            context.left, context.broken = code_bits(stream, 0, order) + 1, True
    context.left -= 1
    if stream.reading:
        return bool(context.broken and context.left == 0)
    if rare:
        word = (2 << context.order) + (1 << context.order) - 1 - context.left
        context.left = 0
        if context.slot + 1 < stream.data.size:
            stream.data[context.slot], stream.data[context.slot + 1] = word >> 8, word & 255
    return rare


def join_slots(slots: bytes) -> bytes:
    """The words of an encoder's slots, end to end."""
    marked = np.frombuffer(slots, ">u2").astype(np.int64)
    return pack(marked, np.frexp(marked)[1] - 1)
