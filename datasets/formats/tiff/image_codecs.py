"""TIFF strips and tiles that are images of another format: PNG, WebP, JPEG 2000, JPEG XL, LERC, lossless JPEG."""

import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import imagecodecs
import numpy as np
from numpy.typing import NDArray

from jirei.datasets.formats.tiff.codecs import Bytes, Coding
from jirei.datasets.source import NotCodable

JPEG, JPEG_2000, LERC, PNG, WEBP, JPEG_XL = 7, 34712, 34887, 34933, 50001, 50002
LOSSY_GROWTH = 2  # a segment that grows this much when coded losslessly was lossy
LERC_WRAPPERS: tuple[Any, ...] = (None, "deflate", "zstd")


class PictureCodec(NamedTuple):
    name: str
    decode: Callable[[bytes, NDArray[Any]], Any]  # into an array, so that a header cannot ask for a larger one
    encode: Callable[[NDArray[Any], int, int], Bytes]  # given the bits of a sample and `Coding.option`


def _decode_lerc(data: bytes, out: NDArray[Any]) -> NDArray[Any]:
    values, masks = imagecodecs.lerc_decode(data, masks=True, out=out)
    if masks is not None and not masks.all():
        raise NotCodable("LERC with masked pixels is not recoded")
    return values


PICTURE_CODECS = {
    JPEG: PictureCodec(
        "lossless JPEG",
        lambda data, out: imagecodecs.jpeg8_decode(data, out=out),
        lambda image, bits, option: imagecodecs.jpeg8_encode(image, lossless=True, bitspersample=bits),
    ),
    JPEG_2000: PictureCodec(
        "JPEG 2000",
        lambda data, out: imagecodecs.jpeg2k_decode(data, out=out),
        lambda image, bits, option: imagecodecs.jpeg2k_encode(
            image, codecformat="jp2" if option else "j2k", reversible=True, bitspersample=bits, planar=False
        ),
    ),
    LERC: PictureCodec(
        "LERC",
        _decode_lerc,
        lambda image, bits, option: imagecodecs.lerc_encode(image, 0, version=4, compression=LERC_WRAPPERS[option]),
    ),
    PNG: PictureCodec(
        "PNG",
        lambda data, out: imagecodecs.png_decode(data, out=out),
        lambda image, bits, option: imagecodecs.png_encode(image),
    ),
    WEBP: PictureCodec(
        "WebP",
        lambda data, out: imagecodecs.webp_decode(data, hasalpha=out.shape[-1] == 4, out=out),
        lambda image, bits, option: imagecodecs.webp_encode(image, lossless=True),
    ),
    JPEG_XL: PictureCodec(
        "JPEG XL",
        lambda data, out: imagecodecs.jpegxl_decode(data, out=out),
        lambda image, bits, option: imagecodecs.jpegxl_encode(
            image, lossless=True, bitspersample=bits, planar=False, numthreads=1
        ),
    ),
}


def _squeezed(image: NDArray[Any]) -> NDArray[Any]:
    """The codecs take a grey picture without an axis of channels."""
    return image[..., 0] if image.shape[2] == 1 else image


def picture_option(compression: int, head: bytes, channels: int, lerc: Sequence[int]) -> int:
    """`Coding.option`, from a segment's first bytes. Raises `NotCodable` if they show that it is lossy."""
    if compression in (6, JPEG) and (compression == 6 or channels > 1 or not re.search(rb"\xff\xc3\x00\x0b", head)):
        raise NotCodable("TIFF with JPEG compression is lossy, or lossless in colour, and is not recoded")
    if compression not in PICTURE_CODECS:
        raise NotCodable(f"TIFF compression {compression} is lossy or not known")
    if (compression == WEBP and head[12:16] != b"VP8L") or (
        compression == JPEG_2000 and not re.search(rb"\xff\x52\x00.{10}\x01", head, re.DOTALL)
    ):
        raise NotCodable(f"the TIFF's {PICTURE_CODECS[compression].name} data is lossy")
    if compression == LERC:
        if len(lerc) != 2 or lerc[0] != 4 or lerc[1] >= len(LERC_WRAPPERS):
            raise NotCodable(f"LERC with the parameters {lerc} is not recoded")
        return lerc[1]
    return int(compression == JPEG_2000 and head[4:8] == b"jP  ")


def encode_picture(image: NDArray[Any], bits: int, coding: Coding) -> Bytes:
    """`image` has rows, columns and channels, and the page's own type."""
    return PICTURE_CODECS[coding.compression].encode(np.ascontiguousarray(_squeezed(image)), bits, coding.option)


def decode_picture(
    data: bytes, shape: tuple[int, ...], dtype: np.dtype[Any], bits: int, coding: Coding
) -> NDArray[Any]:
    """The segment's samples, once it is certain that coding them again gives them back."""
    codec = PICTURE_CODECS[coding.compression]

    def decode(data: bytes) -> NDArray[Any]:
        return np.asarray(codec.decode(data, _squeezed(np.zeros(shape, dtype)))).reshape(shape)

    try:
        image = decode(data)
    except ValueError as error:  # the codecs' own errors are of other types; this is a different shape or type
        raise NotCodable(f"the TIFF's {codec.name} data does not match its tags: {error}") from None
    try:
        again = bytes(encode_picture(image, bits, coding))
        faithful = image.dtype == dtype and decode(again).tobytes() == image.tobytes()
    except (ValueError, RuntimeError) as error:
        raise NotCodable(f"the TIFF's samples cannot be written as {codec.name} again: {error}") from None
    if not faithful or len(again) > LOSSY_GROWTH * len(data) + 512:
        raise NotCodable(f"the TIFF's {codec.name} data is lossy, or cannot be written again exactly")
    return image


def is_used_up(data: bytes, image: NDArray[Any], coding: Coding) -> bool:
    """Whether the stream that decoded to this image takes all of the data."""
    if coding.compression == WEBP:
        return int.from_bytes(data[4:8], "little") + 8 == len(data)
    if end := {PNG: b"IEND\xaeB`\x82", JPEG: b"\xff\xd9", JPEG_2000: b"\xff\xd9"}.get(coding.compression):
        return data.endswith(end)
    try:  # the others have no end marker, and notice a missing byte
        PICTURE_CODECS[coding.compression].decode(data[:-1], np.zeros_like(_squeezed(image)))
    except (ValueError, RuntimeError):
        return True
    return False
