"""One channel of one frame: the unit that a model codes."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

# A plane's kind says what its references are. Each kind has weights of its own.
#   ALONE   none                        MOVING         the past frame, the one before
#   SECOND  the sibling channel         MOVING_SECOND  the past frame, the sibling, its past, the frame before the past
#   THIRD   the sibling, the elder      MOVING_THIRD   the past frame, the sibling, its past, the elder
ALONE, SECOND, THIRD, MOVING, MOVING_SECOND, MOVING_THIRD = KINDS = range(6)


@dataclass(frozen=True)
class Plane:
    """A plane to code, with all that the model may look at."""

    frame: int
    channel: int
    kind: int
    layers: NDArray[np.float32]  # (2, height, width): pixels, which a decoder fills in, and the model's errors
    references: NDArray[np.float32]  # (count, 2, height, width)
    base: int  # the reference that the search subtracts, counting from 1
    top: int
