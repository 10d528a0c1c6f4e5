"""The gate: a file is coded only if rebuilding it gives its very bytes. This check knows nothing of formats."""

from collections.abc import Sequence
from typing import Any, BinaryIO

import numpy as np

from jirei.datasets.fields import file_size
from jirei.datasets.formats.registry import rebuild
from jirei.datasets.samples.remainder import join, merge, stretches
from jirei.datasets.source import BadRecipe, NotCodable, Samples
from jirei.datasets.streams import NOT_THE_SAME
from jirei.datasets.views import Cursor

MOST_WRONG = 64  # bytes that a writer may put down, and replace later


class _Comparison(Cursor):
    """Stands in for a new file, and compares each write with the original, so that it needs no room."""

    def __init__(self, original: BinaryIO) -> None:
        super().__init__(file_size(original))
        self._original = original
        self._wrong: set[int] = set()
        self._written, self._latest = join([]), list[tuple[int, int]]()

    def writable(self) -> bool:
        return True

    def write(self, data: Any, /) -> int:
        start, new = self._at, bytes(data)
        self._at += len(new)
        self._original.seek(start)
        self._wrong = {at for at in self._wrong if not start <= at < self._at}
        if (old := self._original.read(len(new))) != new:
            unlike = np.flatnonzero(np.frombuffer(old, np.uint8) != np.frombuffer(new[: len(old)], np.uint8))
            if len(old) < len(new) or len(self._wrong) + len(unlike) > MOST_WRONG:
                raise NotCodable(NOT_THE_SAME)
            self._wrong.update((start + unlike).tolist())
        self._latest += [(start, self._at)] if new else []
        if len(self._latest) > 2**16:
            self._merge()
        return len(new)

    def _merge(self) -> None:
        self._written = merge(join([self._written, np.array(self._latest, np.int64).reshape(-1, 2)]))
        self._latest = []

    def is_the_same(self) -> bool:
        """What was never written would be zeros."""
        self._merge()
        ends_there = int(self._written.max(initial=0)) == self.size
        return ends_there and not self._wrong and not any(stretches(self._original, self.size, self._written))


def require_same_bytes(format: str, recipe: bytes, arrays: Sequence[Samples], original: BinaryIO) -> None:
    """Raise `NotCodable` unless these rebuild the original."""
    comparison = _Comparison(original)
    try:
        rebuild(format, recipe, arrays, comparison.file)
    except BadRecipe as error:
        raise NotCodable(NOT_THE_SAME) from error
    if not comparison.is_the_same():
        raise NotCodable(NOT_THE_SAME)
