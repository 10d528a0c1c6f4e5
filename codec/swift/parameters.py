"""What the encoder sends of a plane besides its pixels: its classes, each block's class, and the blocks' examples.

A class is a predictor's weights and a gain on the scale. The classes start as the shipped ones, or as the last frame
left them, and only changes are sent. Each routine here codes `wanted` against `known`, and leaves `known` equal to it.
A decoder passes `known` for both.
"""

from functools import cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jirei.codec.entropy.binary import EVEN, NUMBER, BinaryCoder, bit_length, code_bit, code_number, code_raw
from jirei.codec.kernels.jit import inline, kernel, routine
from jirei.codec.kernels.lanes import Lanes, clamp, exponent, floor, fma, fnma, lowest_bit, power_of_two
from jirei.codec.kernels.memory import Bytes, Floats, Ints, get, peek, poke
from jirei.codec.swift.strips import Strips
from jirei.codec.swift.terms import FLOOR, KINDS, TAPS, TERMS

CLASSES = 16
SHARES, GAINS = 0, 16  # in `numbers`, as codes; the weights follow from row `TAPS`, with a class in each lane
SIZE = 16 * TERMS
UNIT, HEAVIEST = 1024, 32767  # a weight of 1, and the most that one may be
COARSEST = 7  # a class's changes are multiples of up to 2 to this power
CODE_OF_ONE, LAST_CODE = 104, 191
CODED, AS_SIBLING, AS_PAST, FLAT = range(4)  # a plane's mode
FARTHEST = 2**20  # that a vector may reach
MEMORY = 6

_MODE, _CHANGED, _LIKE_ABOVE, _LIKE_LEFT, _LIKE_PAST, _CLASS, _SAME_VECTOR, _NUMBERS = 0, 2, 4, 12, 16, 17, 81, 96
_VECTOR, _CODE, _WEIGHT, CONTEXTS = (_NUMBERS + NUMBER * count for count in (0, 2, 4, 8))


class Parameters(NamedTuple):
    """Each has a row for each image."""

    modes: Ints
    numbers: Floats  # whole ones
    classes: Bytes


@cache
def shipped_classes() -> Floats:
    """`numbers` for each kind of plane."""
    data = (files("jirei.codec.swift") / "weights" / "19.classes").read_bytes()
    return np.frombuffer(data, "<i2").reshape(KINDS, 1, SIZE).astype(np.float32)


def first_parameters(strips: Strips, kind: int, images: int = 1) -> Parameters:
    classes = np.zeros((images, strips.bands * strips.lanes * strips.across), np.uint8)
    return Parameters(np.zeros(images, np.int64), shipped_classes()[kind].repeat(images, 0), classes)


@inline
def from_code(code: Lanes) -> Lanes:
    """A share or a gain, in eight steps to the octave."""
    octave = floor(code * 0.125)
    return (fnma(octave, 8.0, code) + 8.0) * power_of_two(octave - 16.0)


@inline
def to_code(number: Lanes) -> Lanes:
    octave = exponent(number)
    return clamp(floor(fma(number * power_of_two(0.0 - octave), 8.0, fma(octave, 8.0, 96.5))), 0.0, LAST_CODE)


@routine
def _code_flag(coder: BinaryCoder, context: int, flag: int) -> int:
    return code_bit(coder, context, flag, EVEN, MEMORY)


@routine
def _code_signed(coder: BinaryCoder, context: int, value: int) -> int:
    size = code_number(coder, context, abs(value))
    return -size if size and code_raw(coder, 1, value < 0) else size


@routine
def _code_codes(coder: BinaryCoder, known: Floats, wanted: Floats) -> None:
    changed = 0
    for at in range(GAINS + CLASSES):
        changed |= get(wanted, at) - get(known, at)
    for at in range(GAINS + CLASSES if _code_flag(coder, _CHANGED, changed != 0) else 0):
        if not FLOOR < at < GAINS:
            change = _code_signed(coder, _CODE + NUMBER * (at >= GAINS), get(wanted, at) - get(known, at))
            poke(known, at, min(max(get(known, at) + change, 0), LAST_CODE))


@routine
def _code_weights(coder: BinaryCoder, bases: Ints, known: Floats, wanted: Floats) -> None:
    for first in range(16 * TAPS, 16 * TAPS + CLASSES):
        changed, recent = 0, 2
        for at in range(first, first + 16 * bases.size, 16):
            changed |= get(wanted, at) - get(known, at)
        if not _code_flag(coder, _CHANGED + 1, changed != 0):
            continue
        shift = code_raw(coder, 3, lowest_bit(changed | 1 << COARSEST))
        for tap in range(bases.size):
            if get(bases, tap) != tap:
                at, context = first + 16 * tap, _WEIGHT + NUMBER * min(bit_length(recent >> 1), 3)
                change = _code_signed(coder, context, get(wanted, at) - get(known, at) >> shift)
                poke(known, at, min(max(get(known, at) + (change << shift), -HEAVIEST), HEAVIEST))
                recent = (recent + 1) // 2 + abs(change)


@routine
def _code_classes(coder: BinaryCoder, columns: int, known: Bytes, wanted: Bytes, moving: int) -> None:
    """Each block's class is that of the block above, of the one before, of the past frame's, or spelt out."""
    for at in range(known.size):
        left, past, own = get(known, at - 1) if at else 0, get(known, at), get(wanted, at)
        above, ahead = (get(known, at - columns), get(known, at - columns + 1)) if at >= columns else (left, left)
        ahead = ahead if columns > 1 else above
        likeness = (above == left) + 2 * (above == ahead) + 4 * (moving and above == past)
        if _code_flag(coder, _LIKE_ABOVE + likeness, own == above):
            own = above
        elif left != above and _code_flag(coder, _LIKE_LEFT + (left == ahead) + (likeness >> 2 << 1), own == left):
            own = left
        elif moving and past != above and past != left and _code_flag(coder, _LIKE_PAST, own == past):
            own = past
        else:
            node = 1
            for bit in range(3, -1, -1):
                node = 2 * node + _code_flag(coder, _CLASS + node, own >> bit & 1)
            own = node - CLASSES
        poke(known, at, own)


@kernel
def code_parameters(
    cells: NDArray[np.int64],
    data: Bytes,
    ends: Ints,
    bases: Ints,
    tops: Ints,
    columns: int,
    moving: bool,
    known: Parameters,
    wanted: Parameters,
) -> None:
    """Image i has its coder's cells in row i, and its stream from `ends[i]` to `ends[i + 1]`."""
    for image in range(tops.size):
        coder, mode = BinaryCoder(cells[image], data[ends[image] : ends[image + 1]]), get(wanted.modes, image)
        if not peek(tops, image):
            mode = FLAT
        elif _code_flag(coder, _MODE, mode != CODED):
            mode = AS_SIBLING + _code_flag(coder, _MODE + 1, mode == AS_PAST)
        else:
            mode = CODED
            _code_codes(coder, known.numbers[image], wanted.numbers[image])
            _code_weights(coder, bases, known.numbers[image], wanted.numbers[image])
            _code_classes(coder, columns, known.classes[image], wanted.classes[image], moving)
        poke(known.modes, image, mode)


@inline
def same_vector(one: tuple[int, int], other: tuple[int, int]) -> bool:
    return (one[0] == other[0]) & (one[1] == other[1])


@inline
def vector_at(vectors: Ints, block: int) -> tuple[int, int]:
    return (get(vectors, 2 * block), get(vectors, 2 * block + 1)) if 0 <= 2 * block < vectors.size else (0, 0)


@kernel
def code_vectors(coder: BinaryCoder, columns: int, older: bool, known: Ints, wanted: Ints) -> None:
    """The second half of `known` gets the vectors to the frame before the past one, if there is one so much `older`."""
    blocks = known.size // 4
    for at in range(blocks):
        own, left, above = vector_at(wanted, at), vector_at(known, at - 1), vector_at(known, at - columns)
        past = vector_at(known, at)
        context = _SAME_VECTOR + 3 * (same_vector(left, above) + 2 * same_vector(left, past))
        if _code_flag(coder, context, same_vector(own, left)):
            own = left
        elif not same_vector(above, left) and _code_flag(coder, context + 1, same_vector(own, above)):
            own = above
        elif not (same_vector(past, left) or same_vector(past, above)) and _code_flag(
            coder, context + 2, same_vector(own, past)
        ):
            own = past
        else:
            down = left[0] + _code_signed(coder, _VECTOR, own[0] - left[0])
            own = down, left[1] + _code_signed(coder, _VECTOR + NUMBER, own[1] - left[1])
        for axis in range(2):
            poke(known, 2 * at + axis, min(max(own[axis], -FARTHEST), FARTHEST))
            poke(known, 2 * (blocks + at) + axis, get(known, 2 * at + axis) + past[axis] * older)
