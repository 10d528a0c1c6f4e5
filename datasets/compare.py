"""Whether two files are equal in samples and metadata, though perhaps not in bytes."""

import math
from typing import BinaryIO

from jirei.datasets.registry import open_source
from jirei.datasets.source import Damaged, NotCodable, Source
from jirei.datasets.windows import BUDGET


def source_difference(first: Source, second: Source) -> str | None:
    """How two opened sources differ, or None. Samples are compared by their bits, so equal NaNs are equal."""
    if first.format != second.format:
        return f"the formats differ: {first.format} and {second.format}"
    if first.arrays != second.arrays:
        return "the shapes or types of the samples differ"
    if first.metadata() != second.metadata():
        return "the metadata differs"
    for index, spec in enumerate(first.arrays):
        length = max(BUDGET // 4 // max(math.prod(spec.shape[1:]) * spec.dtype.itemsize, 1), 1)
        for one, other in zip(first.bands(index, length), second.bands(index, length), strict=True):
            if one.tobytes() != other.tobytes():
                return "the samples differ"
    return None


def difference(original: BinaryIO, copy: BinaryIO) -> str | None:
    """How two seekable files differ, or None if they have the same samples and metadata.

    Meant for files whose bytes differ: one that cannot be opened as a source is reported as different.
    """
    try:
        with open_source(original) as first, open_source(copy) as second:
            return source_difference(first, second)
    except (Damaged, NotCodable) as error:
        return f"the samples cannot be compared: {error}"
