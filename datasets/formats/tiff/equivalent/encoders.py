"""The libraries' encoders for a strip or tile."""

import io
import lzma
import zlib
from collections.abc import Iterator
from typing import Any

import imagecodecs
from numpy.typing import NDArray

from jirei.datasets.formats.tiff import codecs
from jirei.datasets.formats.tiff.codecs import Bytes, Coding, Rows
from jirei.datasets.formats.tiff.image_codecs import PICTURE_CODECS, encode_picture
from jirei.datasets.formats.tiff.segments import SegmentCodec, filled
from jirei.datasets.formats.tiff.tags import Structure

_FAX_NAMES = {2: "tiff_ccitt", 3: "group3", 4: "group4"}  # Pillow's


def _libtiff(rows: Rows, mode: str, width: int, compression: str, tags: dict[int, int], **options: Any) -> bytes:
    from PIL import Image

    file, image = io.BytesIO(), Image.frombytes(mode, (width, len(rows)), rows.tobytes())
    image.save(file, "TIFF", compression=compression, tiffinfo={278: len(rows), **tags}, **options)
    page = Structure(file).pages[0]
    (offset,), (count,) = page.integers(273), page.integers(279)
    return file.getvalue()[offset : offset + count]


def _compressed(rows: Rows, width: int, coding: Coding) -> Iterator[Bytes]:
    data, compression = rows.tobytes(), coding.compression
    if compression in codecs.FAX:  # two-dimensional Group 3 restarts more often at a low resolution
        tags = {292: coding.option} if compression == 3 else {}
        for dpi in (196, 98) if coding.option & 1 else (196,):
            yield _libtiff(rows, "1", width, _FAX_NAMES[compression], tags, dpi=(204, dpi))
    elif compression in codecs.DEFLATE:
        yield imagecodecs.deflate_encode(data, level=6)
        yield zlib.compress(data)
        yield imagecodecs.deflate_encode(data, level=12)
    elif compression in codecs.ZSTD:
        yield from (imagecodecs.zstd_encode(data, level=level) for level in (9, 19))
    elif compression == codecs.LZW:
        yield imagecodecs.lzw_encode(data)
        yield _libtiff(rows, "L", rows.shape[1], "tiff_lzw", {})
    elif compression == codecs.PACKBITS:
        yield _libtiff(rows, "L", rows.shape[1], "packbits", {})
        yield imagecodecs.packbits_encode(rows, axis=-1)
    elif compression == codecs.LZMA:
        yield lzma.compress(data, check=lzma.CHECK_NONE)
        for distance in (1, 2, 4):  # as libtiff writes it, with the bytes of a sample
            filters = [{"id": lzma.FILTER_DELTA, "dist": distance}, {"id": lzma.FILTER_LZMA2}]
            yield lzma.compress(data, check=lzma.CHECK_NONE, filters=filters)
        yield lzma.compress(data, check=lzma.CHECK_NONE, preset=6 | lzma.PRESET_EXTREME)
    else:
        yield data


def encodings(codec: SegmentCodec, words: NDArray[Any]) -> Iterator[bytes]:
    """Ways to code a segment's samples, the quickest first."""
    size = codec.usual_size((len(words), words.shape[1]))
    if codec.coding.compression in PICTURE_CODECS:
        yield bytes(encode_picture(filled(words, size).view(codec.raster.dtype), codec.raster.bits, codec.coding))
    else:
        yield from map(codec.mirror, _compressed(codec.plain_rows(words, size), size[1], codec.coding))
