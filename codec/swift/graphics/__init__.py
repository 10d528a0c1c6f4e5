"""Graphics and masks, whose pixels are mostly exact copies of others, and are coded whole.

An example here is an earlier place with the same surroundings. The decoder finds it by a hash, as the encoder does,
which costs less than sending it. A mask may be `outlined` instead, which is several times quicker to decode. In either
way one routine describes both directions.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from jirei.codec.container.varints import Reader, sized
from jirei.codec.entropy.binary import (
    AT,
    BinaryCoder,
    binary_decoder,
    binary_encoder,
    bit_length,
    coded_bytes,
)
from jirei.codec.kernels.jit import kernel
from jirei.codec.kernels.memory import Ints, Words, peek, poke
from jirei.codec.swift.graphics import outlines
from jirei.codec.swift.graphics.decisions import OFFERS, ROWS_ABOVE, Canvas, Pixels
from jirei.codec.swift.graphics.runs import code_canvas


def _groups(tops: Sequence[int]) -> Iterator[list[int]]:
    """The channels that vary, up to four at a time and 32 bits in all."""
    group: list[int] = []
    for channel in filter(tops.__getitem__, range(len(tops))):
        if len(group) == 4 or sum(tops[each].bit_length() for each in [*group, channel]) > 32:
            yield group
            group = []
        group.append(channel)
    yield from filter(None, [group])


def _prepare(
    coder: BinaryCoder, shape: tuple[int, ...], tops: Sequence[int], outlined: bool
) -> tuple[Pixels, Callable[[], None]]:
    """Pixels to fill or to read, and the call that codes them."""
    frames, height, width = shape
    size, depths = frames * height * width, [top.bit_length() for top in tops]
    if outlined:
        pixels, runs = np.zeros(size, np.uint32), np.zeros(2 * outlines.RUN * width, np.int64)
        return pixels.reshape(shape), partial(outlines.code_outlines, coder, pixels, width, sum(depths), runs)
    stride = max(width, 4)  # a narrower plane is read as rows of four
    pixels = np.zeros((ROWS_ABOVE - -size // stride) * stride + 5, np.uint32)
    table = 1 << min(max(size.bit_length() - 2, 12), 18)
    tables = np.zeros(table, np.float32), np.zeros(table, np.int32), np.zeros(stride, np.int32)
    canvas = Canvas(coder, pixels, stride, height * stride, np.array(depths), *tables, np.zeros(OFFERS + 3, np.int64))
    return pixels[ROWS_ABOVE * stride + 4 :][:size].reshape(shape), partial(code_canvas, canvas)


def encode_graphics(stacks: Sequence[Words], tops: Sequence[int], outlined: bool, limit: int) -> bytes | None:
    """None if it would take more than `limit` bytes."""
    coder = binary_encoder(outlines.CONTEXTS, limit)
    for group in _groups(tops):
        pixels, code = _prepare(coder, stacks[0].shape, [tops[channel] for channel in group], outlined)
        for channel in reversed(group):
            pixels <<= tops[channel].bit_length()
            pixels |= stacks[channel]
        code()
    return sized(coded_bytes(coder)) if coder.cells[AT] <= limit else None


def decode_graphics(reader: Reader, shape: tuple[int, int, int], tops: Sequence[int], outlined: bool) -> Words:
    """Levels by channel, frame, row and column."""
    coder, levels = binary_decoder(outlines.CONTEXTS, reader.sized()), np.zeros((len(tops), *shape), np.uint16)
    for group in _groups(tops):
        pixels, code = _prepare(coder, shape, [tops[channel] for channel in group], outlined)
        code()
        _unpack(pixels.ravel(), np.array(group), np.array(tops), levels.reshape(len(tops), -1))
    return levels


@kernel
def _unpack(pixels: Pixels, group: Ints, tops: Ints, levels: Words) -> None:
    shift = 0
    for channel in group:
        top, plane = np.uint32(tops[channel]), levels[channel]
        mask = np.uint32((1 << bit_length(tops[channel])) - 1)
        for at in range(pixels.size):
            poke(plane, at, min(np.uint32(peek(pixels, at) >> np.uint32(shift) & mask), top))
        shift += bit_length(tops[channel])
