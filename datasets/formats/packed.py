"""A file some of whose ranges are streams: a source of any format over the unpacked file, and how to pack it again.

The recipe lists the streams, each with its own recipe, and ends with that of the unpacked file.
"""

import struct
from collections.abc import Callable, Iterator, Sequence
from typing import Any, BinaryIO

from numpy.typing import NDArray

from jirei.datasets.fields import Fields, blob, file_size, numbers, read_pieces
from jirei.datasets.formats.uncompressed import Image, UncompressedSource
from jirei.datasets.formats.unpacked import Packed, Unpacked, plain_offsets
from jirei.datasets.limits import check_recipe
from jirei.datasets.source import BadRecipe, Damaged, NotCodable, Source, Window
from jirei.datasets.streams import NOT_THE_SAME
from jirei.datasets.streams.chains import Chain, Chains
from jirei.datasets.views import spare_file

PACKED = "+packed"  # ends the format's name
# What a step raises when its bytes do not fit it.
_STEP_ERRORS = (ValueError, IndexError, OverflowError, ZeroDivisionError, TypeError, struct.error)


class PackedSource(Source):
    same_bytes = True

    def __init__(self, file: Unpacked, inner: Source) -> None:
        if not inner.same_bytes:
            raise NotCodable("only a library can compress what it holds again, perhaps to other bytes")
        self._file, self._inner = file, inner
        self.format, self.arrays = inner.format + PACKED, inner.arrays
        self.random_access = inner.random_access

    def read(self, index: int, window: Window | None = None) -> NDArray[Any]:
        return self._inner.read(index, window)

    def bands(self, index: int, length: int) -> Iterator[NDArray[Any]]:
        return self._inner.bands(index, length)

    def palette(self, index: int) -> NDArray[Any] | None:
        return self._inner.palette(index)

    def close(self) -> None:
        self._inner.close()

    def recipe(self) -> bytes:
        rest, chains, places, recipes = self._inner.recipe(), Chains(), [], []
        end, total, known = 0, 0, dict[Chain, int]()
        for start, stop, size, chain in self._file.streams:
            try:
                recipes.append(chains.undo(chain, read_pieces(self._file.parent, start, stop), size))
            except _STEP_ERRORS as error:
                at = int(plain_offsets(self._file.streams, start))
                self._file.fetch(at, at + 1)  # which names any damage
                raise NotCodable(NOT_THE_SAME) from error
            places.append(numbers(start - end, size, known.setdefault(chain, len(known))))
            check_recipe(total := total + len(recipes[-1]))
            end = stop
        table = [numbers(len(chain)) + b"".join(numbers(len(step), *step) for step in chain) for chain in known]
        return b"".join([numbers(len(known), len(places)), *table, *places, blob(b"".join(recipes)), rest])


def repack(recipe: bytes, rebuild: Callable[[bytes, BinaryIO], None], out: BinaryIO) -> None:
    """`rebuild` writes the unpacked file from its recipe."""
    fields, chains, at = Fields(recipe), Chains(), 0
    kinds, count = fields.numbers(2)
    known = [tuple(tuple(fields.numbers(fields.number())) for _ in range(fields.number())) for _ in range(kinds)]
    places, recipes = [fields.numbers(3) for _ in range(count)], Fields(fields.blob())
    with spare_file(sum(gap + size for gap, size, _ in places)) as plain:
        rebuild(bytes(fields.rest), plain)
        try:
            for gap, size, kind in places:
                out.writelines(read_pieces(plain, at, at + gap))
                out.writelines(chains.redo(known[kind], recipes, read_pieces(plain, at + gap, at + gap + size)))
                at += gap + size
        except (*_STEP_ERRORS, Damaged, NotCodable) as error:
            raise BadRecipe(f"the recipe of a stream is altered, or is for other samples: {error}") from error
        out.writelines(read_pieces(plain, at, file_size(plain)))


def open_packed(file: BinaryIO, streams: Sequence[Packed], open_plain: Callable[[BinaryIO], Source]) -> Source:
    """`open_plain` is given the unpacked file, which is the file itself if there are no streams."""
    if not streams:
        return open_plain(file)
    unpacked = Unpacked(file, streams)
    return PackedSource(unpacked, open_plain(unpacked.file))


def open_images(format: str, file: BinaryIO, images: Sequence[Image], streams: Sequence[Packed] = ()) -> Source:
    """The images' offsets are those in the unpacked file: see `plain_offsets`."""
    return open_packed(file, streams, lambda plain: UncompressedSource(format, plain, images))
