"""One compressed strip or tile of a TIFF: its stream, its plain bytes and its samples."""

import lzma
import zlib
from dataclasses import replace
from functools import cached_property
from typing import Any

import imagecodecs
import numpy as np
from numpy.typing import NDArray

from jirei.datasets.fields import Fields, blob, numbers
from jirei.datasets.formats.parser_errors import parsing
from jirei.datasets.formats.stream_ends import LENGTHS
from jirei.datasets.formats.tiff import codecs
from jirei.datasets.formats.tiff.codecs import BYTE_CODECS, FLOATING_POINT, HORIZONTAL, Bytes, Coding, Rows
from jirei.datasets.formats.tiff.image_codecs import PICTURE_CODECS, decode_picture, is_used_up
from jirei.datasets.samples.bits import REVERSED, row_bytes
from jirei.datasets.samples.raster import Raster, Traits
from jirei.datasets.source import BadRecipe, Damaged, NotCodable
from jirei.datasets.streams import Stream, Undone, load_stream
from jirei.datasets.streams.filters import Filter

SURPLUS = 2**16  # bytes that a segment may decode to beyond its size
FILLS = ("constant", "edge")  # of a tile past the image's edge, as NumPy names them

Size = tuple[int, int]  # rows and columns


class SegmentCodec:
    """Samples are unsigned words, by row, column and channel. `inside` is the part of a segment within the image."""

    def __init__(self, raster: Raster, coding: Coding) -> None:
        # With compression, fill order 2 mirrors the compressed bytes and not the samples.
        self._mirrored = Traits.MIRRORED in raster.traits
        self.raster = replace(raster, traits=raster.traits & ~Traits.MIRRORED)
        self.coding = coding

    def mirror(self, data: Bytes) -> bytes:
        return bytes(data).translate(REVERSED.tobytes()) if self._mirrored else bytes(data)

    def usual_size(self, inside: Size) -> Size:
        return self.raster.segment if self.coding.tiled else inside

    def _limit(self, inside: Size) -> int:
        is_fax = self.coding.compression in codecs.FAX
        return (self.usual_size(inside) if is_fax else self.raster.segment)[0] * self.raster.stride

    @cached_property
    def _stream(self) -> Stream:
        compression = self.coding.compression
        if compression in codecs.DEFLATE:
            return load_stream("deflate.Deflate")
        if compression == codecs.LZW:
            return load_stream("lzw.Lzw")
        if compression == codecs.PACKBITS:
            return load_stream("packbits.PackBits", self.raster.stride)
        if compression in codecs.FAX:
            return load_stream("fax.Fax", compression, self.raster.segment[1], self.coding.option)
        return Filter()

    def _expand(self, data: bytes, inside: Size) -> bytes:
        compression, limit = self.coding.compression, self._limit(inside)
        with parsing(f"TIFF's {BYTE_CODECS[compression].name if compression in BYTE_CODECS else 'fax'}"):
            if compression in codecs.DEFLATE:  # which needs no kernel
                return zlib.decompressobj().decompress(data, limit)
            if compression == codecs.LZMA:
                return lzma.LZMADecompressor(memlimit=2**30).decompress(data, limit + SURPLUS)
            if compression in codecs.ZSTD:
                return bytes(imagecodecs.zstd_decode(data[: LENGTHS["zstd"](data)], out=limit + SURPLUS))
            return self._stream.expand(data, limit)  # type: ignore[attr-defined,no-any-return]

    def _stored_size(self, plain: bytes, inside: Size) -> Size:
        """Some writers end a tile at the image's edge, and some fill the last strip."""
        raster = self.raster
        if len(plain) == inside[0] * row_bytes(inside[1], raster.pixel_bits):
            return inside
        if len(plain) < (needed := inside[0] * raster.stride):
            raise Damaged(f"a TIFF strip or tile decodes to {len(plain):,} bytes instead of {needed:,}")
        return min(len(plain) // raster.stride, raster.segment[0]), raster.segment[1]

    def _samples(self, plain: bytes, inside: Size) -> NDArray[Any]:
        raster, columns = self.raster, self._stored_size(plain, inside)[1]
        rows = np.frombuffer(plain, np.uint8, inside[0] * row_bytes(columns, raster.pixel_bits)).reshape(inside[0], -1)
        if self.coding.predictor == FLOATING_POINT:
            return codecs.join_floats(rows, raster.channels, raster.bits)
        words = raster.unpack(rows, columns)
        return codecs.sums(words, raster.bits) if self.coding.predictor == HORIZONTAL else words

    def decode(self, data: bytes, inside: Size) -> NDArray[Any]:
        """At least the samples that lie inside."""
        raster, coding, data = self.raster, self.coding, self.mirror(data)
        if coding.compression not in PICTURE_CODECS:
            return self._samples(self._expand(data, inside), inside)
        with parsing("TIFF's image"):
            image = decode_picture(data, (*self.usual_size(inside), raster.channels), raster.dtype, raster.bits, coding)
        return image.view(f"u{image.itemsize}")

    def plain_rows(self, words: NDArray[Any], size: Size, fill: str = FILLS[0]) -> Rows:
        """The inverse of `_samples`."""
        raster, words = self.raster, filled(words, size, fill)
        if self.coding.predictor == FLOATING_POINT:
            return codecs.split_floats(words, raster.bits)
        return raster.pack(codecs.differences(words, raster.bits) if self.coding.predictor == HORIZONTAL else words)

    def _beyond_samples(self, plain: bytes, inside: Size) -> bytes:
        """How the plain bytes differ from the usual ones for their samples: junk, padding bits and a surplus."""
        size, stride = self._stored_size(plain, inside), self.raster.stride
        is_usual = size == self.usual_size(inside) and len(plain) == size[0] * stride
        if is_usual and size == inside and not size[1] * self.raster.pixel_bits % 8:
            return b""
        words = self._samples(plain, inside)[:, : inside[1]]
        guesses = [self.plain_rows(words, size, fill) for fill in FILLS[: 1 + (size != inside)]]
        errors = [np.frombuffer(plain, np.uint8, rows.size).reshape(rows.shape) ^ rows for rows in guesses]
        fill = int(np.argmin([np.count_nonzero(error) for error in errors]))
        error = errors[fill]
        if is_usual and not fill and not error.any():
            return b""
        left = int(np.argmax(np.r_[error[: inside[0]].any(axis=0), True]))
        junk = error[: inside[0], left:].tobytes() + error[inside[0] :].tobytes()
        return numbers(*size, fill, left) + blob(junk.rstrip(b"\0")) + plain[error.size :]

    def _undo(self, data: bytes, inside: Size) -> tuple[Undone, bytes]:
        pieces: list[bytes] = []
        try:
            undone = self._stream.undo([self.mirror(data)], self._limit(inside), pieces.append)
            return undone, self._beyond_samples(b"".join(pieces), inside)
        except (Damaged, NotCodable, imagecodecs.TiffError):
            self.decode(data, inside)  # which raises, unless the library makes more of it
            raise NotCodable("the TIFF's compressed data has a shape that is not recoded") from None

    def recipe(self, data: bytes, inside: Size) -> bytes:
        undone, beyond = self._undo(data, inside)
        return blob(undone.recipe) + beyond

    def rebuild(self, recipe: bytes, words: NDArray[Any]) -> bytes:
        fields, (height, width) = Fields(recipe), words.shape[:2]
        stream, size, fill, left, junk = fields.blob(), self.usual_size((height, width)), 0, 0, b""
        if fields.rest:
            size, fill, left, junk = (fields.number(), fields.number()), fields.number(), fields.number(), fields.blob()
        most_rows, most_columns = self.raster.segment
        if not (height <= size[0] <= most_rows and size[1] in (width, most_columns) and fill < len(FILLS)):
            raise BadRecipe("the recipe of a TIFF strip or tile is altered")
        rows = self.plain_rows(words, size, FILLS[fill])
        if junk:
            rows = rows.copy()
            for part in (rows[:height, left:], rows[height:]):
                part ^= np.frombuffer(junk[: part.size].ljust(part.size, b"\0"), np.uint8).reshape(part.shape)
                junk = junk[part.size :]
        return self.mirror(b"".join(self._stream.redo(stream, [rows.tobytes(), bytes(fields.rest)])))

    def leftovers(self, data: bytes, inside: Size) -> bytes:
        """What compressing the samples anew would lose. Empty if the stream is used up, and holds them alone."""
        compression = self.coding.compression
        if compression in PICTURE_CODECS:
            words = self.decode(data, inside)
            has_junk = words[inside[0] :].any() or words[:, inside[1] :].any()
            return data if has_junk or not is_used_up(data, words.view(self.raster.dtype), self.coding) else b""
        if compression in codecs.EXACT:
            undone, beyond = self._undo(data, inside)
            is_end_of_page = compression in codecs.FAX and len(undone.unused.rstrip(b"\0")) <= 12
            return beyond + (b"" if is_end_of_page else undone.unused)
        data = self.mirror(data)
        beyond = self._beyond_samples(self._expand(data, inside), inside)
        return beyond or data[LENGTHS["lzma" if compression == codecs.LZMA else "zstd"](data) :]


def filled(words: NDArray[Any], size: Size, fill: Any = FILLS[0]) -> NDArray[Any]:
    if words.shape[:2] == size:
        return words
    return np.pad(words, ((0, size[0] - len(words)), (0, size[1] - words.shape[1]), (0, 0)), fill)
