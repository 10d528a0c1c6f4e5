"""One member of a gzip file. The recipe has its header, and Deflate's has the checksum that follows."""

import itertools
from collections.abc import Iterable, Iterator

from jirei.datasets.fields import Fields, blob
from jirei.datasets.streams import Sink, Undone
from jirei.datasets.streams.deflate import Deflate

HEADER_CRC, EXTRA, NAME, COMMENT = 2, 4, 8, 16


def _header_size(data: bytes) -> int:
    flags, at = data[3], 10
    if flags & EXTRA:
        at += 2 + int.from_bytes(data[at : at + 2], "little")
    for text in (NAME, COMMENT):
        at = data.index(0, at) + 1 if flags & text else at
    return at + 2 * bool(flags & HEADER_CRC)


class Gzip(Deflate):
    def __init__(self) -> None:
        super().__init__(wrapped=False)

    def undo(self, pieces: Iterable[bytes], limit: int, sink: Sink) -> Undone:
        first = next(pieces := iter(pieces))
        size = _header_size(first)
        recipe, unused = super().undo(itertools.chain([first[size:]], pieces), limit, sink)
        return Undone(blob(first[:size]) + recipe, unused)

    def redo(self, recipe: bytes, plain: Iterable[bytes]) -> Iterator[bytes]:
        yield (fields := Fields(recipe)).blob()
        yield from super().redo(bytes(fields.rest), plain)
