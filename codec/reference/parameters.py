"""The parameters a0 … a3 of a region, and the grid on which they are sent. All of this is part of the format."""

import numpy as np
from numpy.typing import NDArray

# The mean fit over the training images, as tests/benchmarks/reference_alpha.py measures it.
ALPHA = np.array([3.124, 1.988, 0.063, 0.365])
STEP = np.array([1 / 8, 1 / 32, 1 / 128, 1 / 64])
# A region's offsets count steps from α, within these bounds.
LOWEST = np.ceil((np.array([1 / 32, -1, -1, -1]) - ALPHA) / STEP).astype(np.int64)
HIGHEST = np.floor((np.array([64, 16, 4, 4]) - ALPHA) / STEP).astype(np.int64)


def from_offsets(offsets: NDArray[np.int64]) -> NDArray[np.float64]:
    return np.asarray(ALPHA + STEP * offsets, np.float64)
