"""Block motion: one whole-pixel vector for each 16 × 16 block of a region. The predictors supply the fractions."""

import numpy as np
from numpy.typing import NDArray

from jirei.codec.kernels.jit import inline, kernel
from jirei.codec.kernels.lanes import splat, total, vabs
from jirei.codec.kernels.memory import Floats, load, peek, poke

BLOCK = 16
REACH = 127
BORDER = 32  # how far outside the frame a block may be found
MOVING_FACTOR, SEAM_FACTOR = 1.125, 1.096  # on a mismatch: for any vector but zero, and for each neighbour that differs
SMOOTHINGS = 6


Vectors = NDArray[np.int8]  # (rows, columns, 2) of blocks: down, right


@inline
def _difference(frame: Floats, past: Floats, y: int, x: int, down: int, right: int) -> float:
    height, width = frame.shape
    if max(abs(down), abs(right)) > REACH or not (0 <= y + down <= height - BLOCK and 0 <= x + right <= width - BLOCK):
        return 1e30
    sums = splat(0.0)
    for row in range(y, y + BLOCK):
        sums += vabs(load(frame, row * width + x) - load(past, (row + down) * width + x + right))
    return float(total(sums))


@kernel
def _search(frame: Floats, past: Floats, vectors: Vectors) -> None:
    """Start from the best of the neighbours' vectors and the last frame's, then walk downhill in shrinking strides."""
    rows, columns, _ = vectors.shape
    for row in range(rows):
        for column in range(columns):
            y, x = BORDER + BLOCK * row, BORDER + BLOCK * column
            down, right, best = 0, 0, _difference(frame, past, y, x, 0, 0)
            for i in range(9):
                near = vectors[min(max(row + i // 3 - 1, 0), rows - 1), min(max(column + i % 3 - 1, 0), columns - 1)]
                cost = _difference(frame, past, y, x, near[0], near[1])
                if cost < best:
                    down, right, best = near[0], near[1], cost
            stride = 16
            while stride and best > 0:
                from_down, from_right = down, right
                for i in range(9):
                    to_down, to_right = from_down + (i // 3 - 1) * stride, from_right + (i % 3 - 1) * stride
                    cost = _difference(frame, past, y, x, to_down, to_right)
                    if cost * (1 + 0.01 * stride) < best:
                        down, right, best = to_down, to_right, cost
                if down == from_down and right == from_right:
                    stride >>= 1
            vectors[row, column, 0], vectors[row, column, 1] = down, right


@inline
def _beside(vectors: Vectors, row: int, column: int, side: int) -> tuple[int, int]:
    """The vector of a block's neighbour on side 0 to 3, or for side 4 its own."""
    row = min(max(row + (side == 0) - (side == 1), 0), vectors.shape[0] - 1)
    column = min(max(column + (side == 2) - (side == 3), 0), vectors.shape[1] - 1)
    return int(vectors[row, column, 0]), int(vectors[row, column, 1])


@kernel
def _smooth(frame: Floats, past: Floats, vectors: Vectors) -> None:
    """Let each block take a neighbour's vector, or none, unless its own is clearly better.

    The predictors follow small motion by themselves, and must learn it again at every seam between two vectors. A match
    much worse than the block's likeness to its own pixels one step aside is worth no more than any other.
    """
    for row in range(vectors.shape[0]):
        for column in range(vectors.shape[1]):
            y, x = BORDER + BLOCK * row, BORDER + BLOCK * column
            texture = (_difference(frame, frame, y, x, 1, 0) + _difference(frame, frame, y, x, 0, 1)) * 0.25 + 1
            own, best = _beside(vectors, row, column, 4), 1e30
            choice = own
            for side in range(6):
                vector = _beside(vectors, row, column, side) if side < 5 else (0, 0)
                if side != 4 and vector == own:
                    continue
                mismatch = _difference(frame, past, y, x, vector[0], vector[1])
                cost = (mismatch * texture / (mismatch + texture) + 64) * (1.0 if vector == (0, 0) else MOVING_FACTOR)
                for other in range(4):
                    cost *= 1.0 if _beside(vectors, row, column, other) == vector else SEAM_FACTOR
                if cost < best:
                    choice, best = vector, cost
            vectors[row, column, 0], vectors[row, column, 1] = choice


def blocks(shape: tuple[int, ...]) -> tuple[int, int, int]:
    """The shape of a frame's vectors."""
    return -(-shape[0] // BLOCK), -(-shape[1] // BLOCK), 2


def find_motion(frame: NDArray[np.uint16], past: NDArray[np.uint16], earlier: Vectors) -> Vectors:
    """Where each block of `frame` lies in `past`. `earlier` holds the last frame's vectors, as hints."""
    margins = [(BORDER, BORDER + -side % BLOCK) for side in frame.shape]
    vectors = earlier.copy()
    padded = [np.pad(plane, margins, "edge").astype(np.float32, order="C") for plane in (frame, past)]
    _search(padded[0], padded[1], vectors)
    for _ in range(SMOOTHINGS):
        _smooth(padded[0], padded[1], vectors)
    return vectors


@kernel
def displace(layers: Floats, vectors: Vectors, cell_height: int, cell_width: int, out: Floats) -> None:
    """Fetch each block from where its vector points. A sample of the layers covers a cell of the vectors' frame."""
    count, height, width = layers.shape
    tall, wide = BLOCK // cell_height, BLOCK // cell_width
    for layer in range(count):
        for y in range(height):
            for start in range(0, width, wide):
                vector = vectors[y // tall, start // wide]
                source = (layer * height + min(max(y + vector[0] // cell_height, 0), height - 1)) * width
                right, target = vector[1] // cell_width, (layer * height + y) * width
                for x in range(start, min(start + wide, width)):
                    poke(out, target + x, peek(layers, source + min(max(x + right, 0), width - 1)))
