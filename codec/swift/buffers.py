"""The encoder's large buffers, which each thread keeps. In a Dask worker, fresh pages are slow to get."""

import threading

from jirei.codec.kernels.memory import Floats, aligned

MOST_KEPT = 10_000_000  # floats in one buffer: enough for a default tile
SPARE = 2_000_000  # floats that a buffer may have beyond twice what is asked for
_own = threading.local()


def reused(name: str, count: int) -> Floats:
    """Floats that hold anything, and are this thread's until it next asks for that name."""
    if count > MOST_KEPT:
        return aligned(count)
    if not count <= len(getattr(_own, name, ())) <= 2 * count + SPARE:
        setattr(_own, name, ())  # so that the old and the new are never both held
        setattr(_own, name, aligned(count))
    kept: Floats = getattr(_own, name)
    return kept[:count]
