"""A stream as the steps that lead from its stored bytes to its plain ones. Recipes hold the numbers, so they stay."""

import zlib
from collections.abc import Iterable, Iterator
from typing import Any

from jirei.datasets.fields import Fields, blob
from jirei.datasets.source import BadRecipe
from jirei.datasets.streams import load_stream

Step = tuple[int, ...]  # its number, and then its class's arguments
Chain = tuple[Step, ...]

_CLASSES = (
    "deflate.Deflate",
    "gzip.Gzip",
    "lzw.Lzw",
    "dicom_rle.DicomRle",
    "jpeg.lossless.LosslessJpeg",
    *(f"filters.{name}" for name in ("Shuffle", "Differences", "Lines", "Canvas", "Words", "Blocks")),
)
_DEFLATE, _GZIP, LZW, DICOM_RLE, LOSSLESS_JPEG, SHUFFLE, DIFFERENCES, LINES, CANVAS, WORDS, BLOCKS = range(11)
DEFLATE, ZLIB, GZIP = (_DEFLATE, 0), (_DEFLATE, 1), (_GZIP,)
WINDOW_BITS = {DEFLATE: -15, ZLIB: 15, GZIP: 31}  # by which zlib knows each
MOST_HELD = 16  # objects of steps


class Chains:
    """Undoes and redoes any number of streams, one at a time."""

    def __init__(self) -> None:
        self._held: dict[Step, Any] = {}

    def _step(self, step: Step) -> Any:
        if step not in self._held:
            if step[0] >= len(_CLASSES):
                raise BadRecipe(f"this release knows no stream of kind {step[0]}: upgrade jirei")
            if len(self._held) >= MOST_HELD:
                self._held = {each: held for each, held in self._held.items() if each in WINDOW_BITS}
            self._held[step] = load_stream(_CLASSES[step[0]], *step[1:])
        return self._held[step]

    def expand(self, chain: Chain, data: bytes, limit: int) -> bytes:
        for step in chain:
            if step in WINDOW_BITS:
                data = zlib.decompressobj(WINDOW_BITS[step]).decompress(data, limit + 1)
            else:
                data = self._step(step).expand(data, limit)
        return data

    def undo(self, chain: Chain, pieces: Iterable[bytes], limit: int) -> bytes:
        """The recipe. Only what the last step gives is never held."""
        recipes = []
        for left, step in zip(range(len(chain), 0, -1), chain, strict=True):
            plain: list[bytes] = []
            recipes.append(self._step(step).undo(pieces, limit, plain.append if left > 1 else len).recipe)
            pieces = plain
        return b"".join(map(blob, reversed(recipes)))

    def redo(self, chain: Chain, recipe: Fields, plain: Iterable[bytes]) -> Iterator[bytes]:
        for step in reversed(chain):
            plain = self._step(step).redo(recipe.blob(), plain)
        return iter(plain)
