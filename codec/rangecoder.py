"""A carry-less binary range coder. It knows nothing of images: a model hands it sixteen chances at a time."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jirei.codec.jit import stage
from jirei.codec.lanes import Floats, Ints, peek

LOW, HIGH, CODE, AT, DECODING = range(5)
CERTAIN = 65536  # chances count in these


class Coder(NamedTuple):
    state: Ints
    stream: NDArray[np.uint8]


def new_encoder(capacity: int) -> Coder:
    """Bytes past `capacity` are counted and dropped: see `overran`."""
    return Coder(np.array([0, 0xFFFFFFFF, 0, 0, False]), np.zeros(capacity + 1, np.uint8))


def new_decoder(data: bytes) -> Coder:
    """The stream reads as zeros past its end."""
    stream = np.frombuffer(data + bytes(5), np.uint8).copy()
    return Coder(np.array([0, 0xFFFFFFFF, int.from_bytes(stream[:4].tobytes(), "big"), 4, True]), stream)


def finish(coder: Coder) -> bytes:
    """The encoder's bytes, ending in the one that puts a decoder inside the last range."""
    return coder.stream[: coder.state[AT]].tobytes() + bytes([coder.state[HIGH] >> 24])


@stage
def has_overrun(coder: Coder) -> bool:
    """Whether an encoder has filled its stream, or a decoder has used more bytes than an encoder wrote."""
    return bool(coder.state[AT] >= coder.stream.size - 1)


def overran(coder: Coder) -> bool:
    """`has_overrun`, outside kernels."""
    return bool(coder.state[AT] >= coder.stream.size - 1)


@stage
def code_bits(coder: Coder, chance: Floats, bits: Floats) -> None:
    """Code `bits`, or decode into it. `chance` of a 0 lies in 1…65535; a lane where it is negative is skipped."""
    state, stream = coder
    low, high, code, at, decoding, last = (
        state[LOW],
        state[HIGH],
        state[CODE],
        state[AT],
        state[DECODING],
        stream.size - 1,
    )
    for lane in range(16):
        p = np.int64(peek(chance, lane))
        if p < 0:
            continue
        split = low + (((high - low) * p) >> 16)
        upper = code > split if decoding else peek(bits, lane) > 0
        bits[lane] = upper
        keep = -np.int64(upper)
        low, high = low + ((split + 1 - low) & keep), split + ((high - split) & keep)
        while (low ^ high) >> 24 == 0:
            if decoding:
                code = (code << 8 | peek(stream, min(at, last))) & 0xFFFFFFFF
            else:
                stream[min(at, last)] = high >> 24
            at += 1
            low, high = low << 8 & 0xFFFFFFFF, (high << 8 | 255) & 0xFFFFFFFF
    state[LOW], state[HIGH], state[CODE], state[AT] = low, high, code, at
