"""One compressed strip or tile of a TIFF to its samples, and back."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jirei.datasets.formats.parser_errors import blame_file
from jirei.datasets.formats.tiff.codecs import (
    BYTE_CODECS,
    FLOATING_POINT,
    HORIZONTAL,
    Bytes,
    Coding,
    Rows,
    differences,
    join_floats,
    split_floats,
    sums,
)
from jirei.datasets.formats.tiff.fax import FAX_CODECS, decode_fax, encode_fax
from jirei.datasets.formats.tiff.image_codecs import PICTURE_CODECS, decode_picture, encode_picture
from jirei.datasets.samples.bits import REVERSED
from jirei.datasets.samples.raster import Raster, Traits
from jirei.datasets.source import Damaged, NotCodable

SURPLUS = 2**16  # bytes of zeros that a segment may decode to beyond its size


class SegmentCodec:
    """Samples are unsigned words, by row, column and channel."""

    def __init__(self, raster: Raster, coding: Coding) -> None:
        # With compression, fill order 2 mirrors the compressed bytes and not the samples.
        self._mirrored = Traits.MIRRORED in raster.traits
        self._raster = replace(raster, traits=raster.traits & ~Traits.MIRRORED)
        self._coding = coding

    def _mirror(self, data: Bytes) -> bytes:
        return bytes(data).translate(REVERSED.tobytes()) if self._mirrored else bytes(data)

    def _inflate(self, data: bytes, height: int) -> Rows:
        codec, stride = BYTE_CODECS[self._coding.compression], self._raster.stride
        full = self._raster.segment[0] * stride
        with blame_file(f"TIFF's {codec.name}"):
            out = np.frombuffer(codec.decode(data, full + SURPLUS), np.uint8)
        if len(out) < height * stride:
            raise Damaged(f"a TIFF strip or tile decodes to {len(out):,} bytes instead of {height * stride:,}")
        if len(out) >= full + SURPLUS or out[full:].any():
            raise NotCodable("a TIFF strip or tile holds more than its samples")
        return out[: height * stride].reshape(height, stride)

    def decode(self, data: bytes, height: int) -> NDArray[Any]:
        """A segment whose first `height` rows lie inside the image."""
        raster, coding, data = self._raster, self._coding, self._mirror(data)
        stored, width = raster.segment[0] if coding.tiled else height, raster.segment[1]
        if coding.compression in PICTURE_CODECS:
            with blame_file("TIFF's image"):
                image = decode_picture(data, (stored, width, raster.channels), raster.dtype, raster.bits, coding)
            return image.view(f"u{image.itemsize}")
        if coding.compression in FAX_CODECS:
            with blame_file("TIFF's fax"):
                return raster.unpack(decode_fax(data, stored, width, coding.compression, coding.option), width)
        rows = self._inflate(data, height)
        if coding.predictor == FLOATING_POINT:
            return join_floats(rows, raster.channels, raster.bits)
        words = raster.unpack(rows, width)
        return sums(words, raster.bits) if coding.predictor == HORIZONTAL else words

    def encodings(self, words: NDArray[Any]) -> Iterator[bytes]:
        """Ways to code a segment's samples, the quickest first."""
        raster, coding = self._raster, self._coding
        if coding.tiled and words.shape[:2] != raster.segment:
            (height, width), (rows, columns) = raster.segment, words.shape[:2]
            words = np.pad(words, ((0, height - rows), (0, width - columns), (0, 0)))
        if coding.compression in PICTURE_CODECS:
            yield bytes(encode_picture(words.view(raster.dtype), raster.bits, coding))
        elif coding.compression in FAX_CODECS:
            yield from map(
                self._mirror, encode_fax(raster.pack(words), words.shape[1], coding.compression, coding.option)
            )
        else:
            if coding.predictor == FLOATING_POINT:
                data = split_floats(words, raster.bits)
            else:
                data = raster.pack(differences(words, raster.bits) if coding.predictor == HORIZONTAL else words)
            for encode in BYTE_CODECS[coding.compression].encoders:
                yield self._mirror(encode(data))
