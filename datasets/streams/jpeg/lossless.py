"""Lossless JPEG and JPEG-LS. A library decodes them, and encoders of ours, which are frozen, write them again.

Neither standard leaves an encoder any choice but in its headers and in the bits that end a scan. The note has those.
"""

import re
import struct
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import imagecodecs
import numpy as np
from numpy.typing import NDArray

from jirei.datasets.fields import Fields, blob, numbers
from jirei.datasets.source import Damaged, NotCodable
from jirei.datasets.streams import NOT_THE_SAME
from jirei.datasets.streams.filters import Filter
from jirei.datasets.streams.jpeg.huffman import split_tables
from jirei.datasets.streams.jpeg.markers import CUT_SHORT, DHT, DRI, EOI, SOS

LOSSLESS, JPEG_LS, PRESETS = 0xC3, 0xF7, 0xF8
LONGEST_ENDING = 64  # bytes
BATCH = 2**20  # samples whose codes are packed at a time
PREDICTORS: tuple[Callable[[Any, Any, Any], Any], ...] = (
    lambda left, above, corner: left,
    lambda left, above, corner: above,
    lambda left, above, corner: corner,
    lambda left, above, corner: left + above - corner,
    lambda left, above, corner: left + (above - corner >> 1),
    lambda left, above, corner: above + (left - corner >> 1),
    lambda left, above, corner: left + above >> 1,
)
_MARKER = re.compile(rb"\xff[\x80-\xcf\xd8-\xfe]")


class _Scan(NamedTuple):
    is_ls: bool
    bits: int
    shape: tuple[int, int, int]  # of the frame
    components: list[int]
    tables: list[bytes]
    parameters: bytes  # the predictor, nothing and the shift; or the error allowed, the interleaving and the shift
    presets: tuple[int, ...]
    interval: int  # pixels between restart markers
    start: int
    stop: int


def _scans(data: bytes) -> Iterator[_Scan]:
    """The same, whether or not their coded bytes are there."""
    at, frame, is_ls, tables, presets, interval = 2, b"", False, dict[int, bytes](), (0,) * 5, 0
    while (found := _MARKER.search(data, at)) and (marker := found[0][1]) != EOI:
        at = found.end() + max(int.from_bytes(data[found.end() : found.end() + 2]), 2)
        content = data[found.end() + 2 : at]
        if marker in (LOSSLESS, JPEG_LS):
            frame, is_ls = content, marker == JPEG_LS
        elif marker == DHT:
            tables.update(split_tables(content))
        elif marker == DRI:
            interval = int.from_bytes(content)
        elif marker == PRESETS and content[0] == 1:
            presets = struct.unpack_from(">5H", content, 1)
        elif marker == SOS:
            if not frame or (is_ls and content[-3]) or (frame[5] > 1 and set(frame[7::3]) != {0x11}):
                raise NotCodable("the JPEG data is lossy or subsampled")
            bits, *shape = struct.unpack_from(">BHHB", frame)
            components = [frame[6::3].index(name) for name in content[1:-3:2]]
            own = [tables.get(choice >> 4, b"") for choice in content[2:-3:2]]
            stop = end.start() if (end := _MARKER.search(data, at)) else len(data)
            yield _Scan(is_ls, bits, tuple(shape), components, own, content[-3:], presets, interval, at, stop)
    if not found:
        raise Damaged(CUT_SHORT)


def _differences(samples: NDArray[np.int32], predictor: int, first: int) -> NDArray[np.int32]:
    guesses = np.full_like(samples, first)
    guesses[0, 1:], guesses[1:, 0] = samples[0, :-1], samples[:-1, 0]
    guesses[1:, 1:] = PREDICTORS[predictor - 1](samples[1:, :-1], samples[:-1, 1:], samples[:-1, :-1])
    return (samples - guesses).astype(np.int16).astype(np.int32)


def _codes(table: bytes) -> NDArray[np.int64]:
    """The code of each category, and its length."""
    lengths = np.repeat(np.arange(1, 17), list(table[:16]))
    spans, found = 1 << 16 - lengths, np.zeros((2, 256), np.int64)
    found[:, list(table[16:])] = np.cumsum(spans) - spans >> 16 - lengths, lengths
    return found


def _huffman(differences: NDArray[np.int32], tables: NDArray[np.int64]) -> bytes:
    """`differences` has a row for each pixel."""
    parts, spare, spare_bits = [], 0, 0
    for batch in np.split(differences, range(BATCH, len(differences), BATCH)):
        categories = np.frexp(batch)[1].astype(np.int64)
        codes, lengths = (tables[np.arange(len(tables)), row, categories] for row in range(2))
        extra = categories % 16
        codes = np.append(spare, codes << extra | (batch - (batch < 0)) & (1 << extra) - 1).astype(np.uint64)
        ends = np.cumsum(np.append(spare_bits, lengths + extra))
        placed = codes << (-ends % 32).astype(np.uint64)  # in the word where it ends, and the one before
        last, count = (ends + 31) // 32, int(ends[-1]) // 32 + 3
        words = np.bincount(last + 1, placed & 0xFFFFFFFF, count) + np.bincount(last, placed >> 32, count)
        data, (whole, spare_bits) = words[2:].astype(">u4").tobytes(), divmod(int(ends[-1]), 8)
        parts.append(data[:whole])
        spare = data[whole] >> 8 - spare_bits
    parts += [bytes([spare << 8 - spare_bits | 255 >> spare_bits])] if spare_bits else []
    return b"".join(parts).replace(b"\xff", b"\xff\0")


def _encode_interval(samples: NDArray[Any], scan: _Scan) -> bytes:
    if scan.is_ls:
        from jirei.codec.baselines.lossless.ls_model import parameters
        from jirei.codec.baselines.lossless.ls_scan import encode_scan

        image = samples[None].swapaxes(0, 3) if scan.parameters[1] == 1 else samples[None]
        chosen = parameters(scan.presets[0] or (1 << scan.bits) - 1, 0, scan.presets[1:])
        return encode_scan(np.ascontiguousarray(image, np.int64), chosen)
    predictor, shift = scan.parameters[0], scan.parameters[2] & 15
    differences = _differences(samples.astype(np.int32) >> shift, predictor, 1 << scan.bits - shift - 1)
    return _huffman(differences.reshape(-1, len(scan.tables)), np.stack(list(map(_codes, scan.tables))))


class LosslessJpeg(Filter):
    """The plain bytes are rows of whole pixels, with `size` bytes to a sample."""

    def __init__(self, size: int) -> None:
        self._type = np.dtype(f"<u{size}")

    def expand(self, data: bytes, limit: int) -> bytes:
        scan, *_ = _scans(data)
        height, width, channels = scan.shape
        if height * width * channels * self._type.itemsize != limit or scan.bits > 8 * self._type.itemsize:
            raise NotCodable("the JPEG data has another size than its file claims")
        try:
            image = imagecodecs.jpegls_decode(data) if scan.is_ls else imagecodecs.jpeg8_decode(data)
        except (imagecodecs.JpeglsError, imagecodecs.Jpeg8Error, ValueError) as error:
            raise NotCodable(f"its JPEG data cannot be decoded: {error}") from None
        is_planar = image.shape != scan.shape and channels > 1
        return (np.moveaxis(image, 0, 2) if is_planar else image).astype(self._type).tobytes()

    def _encode(self, plain: bytes, scan: _Scan) -> bytes:
        samples = np.frombuffer(plain, self._type).reshape(scan.shape)[..., scan.components]
        rows = (scan.interval if scan.is_ls else scan.interval // scan.shape[1]) or len(samples)
        parts = [
            bytes([255, 0xD0 + (number - 1) % 8]) * (number > 0) + _encode_interval(samples[top : top + rows], scan)
            for number, top in enumerate(range(0, len(samples), rows))
        ]
        return b"".join(parts)

    def note(self, data: bytes, plain: bytes) -> bytes:
        rest, endings, done = [], [], 0
        for scan in _scans(data):
            ours, theirs = self._encode(plain, scan), data[scan.start : scan.stop]
            unlike = next((cut for cut in range(LONGEST_ENDING) if theirs.startswith(ours[: -cut or None])), None)
            if unlike is None:
                raise NotCodable(NOT_THE_SAME)
            rest.append(data[done : scan.start])
            endings.append(numbers(unlike) + blob(theirs[len(ours) - unlike :]))
            done = scan.stop
        return blob(b"".join([*rest, data[done:]])) + b"".join(endings)

    def pack(self, plain: bytes, note: Fields) -> bytes:
        rest, parts, done = note.blob(), [], 0
        for scan in _scans(rest):
            parts += [rest[done : scan.start], self._encode(plain, scan)[: -note.number() or None], note.blob()]
            done = scan.start
        return b"".join([*parts, rest[done:]])
