"""Whether two files are equal in samples and metadata, though perhaps not in bytes."""

import math
import operator
from collections.abc import Iterator
from typing import Any, BinaryIO

from numpy.typing import NDArray

from jirei.datasets.fields import file_size, read_pieces
from jirei.datasets.formats.registry import open_source
from jirei.datasets.samples.windows import BUDGET, SourceArray, blocks
from jirei.datasets.source import ArraySpec, Damaged, NotCodable, Source, is_bytes


def _pairs(first: Source, second: Source, index: int) -> Iterator[tuple[NDArray[Any], NDArray[Any]]]:
    """The same array of two sources, a part at a time."""
    if first.random_access and second.random_access:
        return ((first.read(index, part), second.read(index, part)) for part in blocks(SourceArray(first, index)))
    spec = first.arrays[index]
    length = max(BUDGET // 4 // max(math.prod(spec.shape[1:]) * spec.dtype.itemsize, 1), 1)
    return zip(first.bands(index, length), second.bands(index, length), strict=True)


def _compared(source: Source) -> list[ArraySpec]:
    """Its arrays, without the end of a recipe that a copy need not repeat: `metadata` stands for that."""
    return [spec for spec in source.arrays if not is_bytes(spec.axes) or source.same_bytes]


def _source_difference(first: Source, second: Source) -> str | None:
    """How two opened sources differ, or None. Samples are compared by their bits, so equal NaNs are equal."""
    if first.format != second.format:
        return f"the formats differ: {first.format} and {second.format}"
    if _compared(first) != _compared(second):
        return "the shapes or types of the samples differ"
    if first.metadata() != second.metadata():
        return "the metadata differs"
    for index in range(len(_compared(first))):
        if any(one.tobytes() != other.tobytes() for one, other in _pairs(first, second, index)):
            return "the samples differ"
    return None


def difference(original: BinaryIO, copy: BinaryIO) -> str | None:
    """How two seekable files differ, or None if they have the same samples and metadata.

    Where their bytes differ, one that cannot be opened as a source is reported as different.
    """
    if (size := file_size(original)) == file_size(copy) and all(
        map(operator.eq, read_pieces(original, 0, size), read_pieces(copy, 0, size))
    ):
        return None
    try:
        with open_source(original) as first, open_source(copy) as second:
            return _source_difference(first, second)
    except (Damaged, NotCodable) as error:
        return f"the samples cannot be compared: {error}"
