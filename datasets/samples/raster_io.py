"""Reading and writing windows of samples that lie uncompressed in a file."""

from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from jirei.datasets.fields import read_at
from jirei.datasets.samples.bits import row_bytes
from jirei.datasets.samples.raster import ABSENT, Piece, Raster, Traits
from jirei.datasets.samples.windows import blocks, tile_sides, whole
from jirei.datasets.source import Samples, Window

STEP = 2**22  # bytes read or packed at a time
SHORT_GAP = 256  # bytes between rows that are quicker to read than to skip


def _row_offset(raster: Raster, segment: tuple[int, int, int], start: int, stop: int) -> int:
    """Where the first in the file of these rows of a segment lies."""
    first = raster.rows_in(segment[1]) - stop if Traits.BOTTOM_UP in raster.traits else start
    return int(raster.offsets[segment]) + first * raster.stride


def _in_file_order(raster: Raster, rows: NDArray[Any]) -> NDArray[Any]:
    return rows[::-1] if Traits.BOTTOM_UP in raster.traits else rows


def _read_bytes(
    file: BinaryIO, raster: Raster, segment: tuple[int, int, int], rows: slice, start: int, stop: int
) -> NDArray[np.uint8]:
    """Bytes `start` to `stop` of some rows of a segment."""
    stride, size, count = raster.stride, stop - start, rows.stop - rows.start
    offset = _row_offset(raster, segment, rows.start, rows.stop)
    if stride - size <= max(size, SHORT_GAP):
        data = np.frombuffer(read_at(file, offset, count * stride), np.uint8).reshape(count, stride)[:, start:stop]
    else:
        parts = b"".join(read_at(file, offset + row * stride + start, size) for row in range(count))
        data = np.frombuffer(parts, np.uint8).reshape(count, size)
    return _in_file_order(raster, data)


def _batches(rows: slice, row_size: int) -> Iterator[slice]:
    step = max(STEP // row_size, 1)
    return (slice(start, min(start + step, rows.stop)) for start in range(rows.start, rows.stop, step))


def _transposed(samples: NDArray[Any]) -> NDArray[Any]:
    """A copy, made from a few slices at a time: reading across all of a volume's would miss the cache each time."""
    out = np.empty(samples.shape[::-1], samples.dtype)
    for start in range(0, len(samples), 16):
        out[..., start : start + 16] = samples[start : start + 16].T
    return out


def read_window(file: BinaryIO, raster: Raster, window: Window | None = None) -> NDArray[Any]:
    def fetch(piece: Piece) -> NDArray[Any]:
        skipped = piece.columns.start % 8 if raster.pixel_bits % 8 else 0  # back to a whole byte
        first = piece.columns.start - skipped
        start, stop = first * raster.pixel_bits // 8, row_bytes(piece.columns.stop, raster.pixel_bits)
        parts = [
            raster.unpack(_read_bytes(file, raster, piece.segment, rows, start, stop), piece.columns.stop - first)
            for rows in _batches(piece.rows, stop - start)
        ]
        return (np.concatenate(parts) if len(parts) > 1 else parts[0])[:, skipped:]

    if Traits.TRANSPOSED in raster.traits:
        return _transposed(raster.gather(window[::-1] if window else whole(raster.shape), fetch))
    return raster.gather(window or whole(raster.shape), fetch)


def extents(raster: Raster) -> NDArray[np.int64]:
    """The start and the end of each segment's rows."""
    ends = raster.offsets + (raster.segment_rows() * raster.stride)[:, None]
    present = raster.offsets != ABSENT
    return np.column_stack([raster.offsets[present], ends[present]])


def tail_size(raster: Raster) -> int:
    """A row's tail is what follows its last sample: spare bits, then padding. This is its length in bytes."""
    return raster.stride - raster.columns_in(raster.offsets.shape[2] - 1) * raster.pixel_bits // 8


def read_tails(file: BinaryIO, raster: Raster) -> Iterator[NDArray[np.uint8]]:
    """Every row's tail in order, with the bits of samples cleared."""
    size = tail_size(raster)
    if not size:
        return
    planes, down, across = raster.offsets.shape
    used = raster.columns_in(across - 1) * raster.pixel_bits % 8
    spare = 255 << used & 255 if Traits.MIRRORED in raster.traits else 255 >> used
    for plane, i in np.ndindex(planes, down):
        segment = (plane, i, across - 1)
        for rows in _batches(slice(0, raster.rows_in(i)), raster.stride):
            tails = np.zeros((rows.stop - rows.start, size), np.uint8)
            if raster.offsets[segment] != ABSENT:
                tails[:] = _read_bytes(file, raster, segment, rows, raster.stride - size, raster.stride)
                tails[:, 0] &= spare
            yield tails


class _Transposed:
    def __init__(self, array: Samples) -> None:
        self.shape, self.dtype, self.chunks = array.shape[::-1], array.dtype, tile_sides(array)[::-1]
        self._array = array

    def __getitem__(self, window: Window) -> NDArray[Any]:
        return np.asarray(self._array[window[::-1]]).T


def _write_piece(out: BinaryIO, raster: Raster, piece: Piece, words: NDArray[Any], tails: NDArray[Any] | None) -> None:
    plane, i, j = piece.segment
    start = piece.columns.start * raster.pixel_bits // 8
    ends_row = j == raster.offsets.shape[2] - 1 and piece.columns.stop == raster.columns_in(j)
    for rows in _batches(piece.rows, words[0].nbytes):
        data = raster.pack(words[rows.start - piece.rows.start : rows.stop - piece.rows.start])
        if ends_row and tail_size(raster):
            data = np.pad(data, ((0, 0), (0, raster.stride - start - data.shape[1])))
            if tails is not None:
                data[:, -tails.shape[-1] :] |= tails[plane, i * raster.segment[0] :][rows]
        data = np.ascontiguousarray(_in_file_order(raster, data))
        offset = _row_offset(raster, piece.segment, rows.start, rows.stop) + start
        for number, run in enumerate([data.ravel()] if data.shape[1] == raster.stride else data):
            out.seek(offset + number * raster.stride)
            out.write(run.data)


def write_raster(
    out: BinaryIO, raster: Raster, array: Samples, tails: bytes = b"", within: Window | None = None
) -> None:
    """Put the array's samples in their places. Without `tails`, rows end in zeros."""
    if Traits.TRANSPOSED in raster.traits:
        array = _Transposed(array)
    ends = np.frombuffer(tails, np.uint8).reshape(len(raster.offsets), raster.height, -1) if tails else None
    # A window may not cut a pixel, nor a row whose pixels are not whole bytes.
    uncut = raster.plane_axes - 2 + (raster.pixel_bits % 8 != 0)
    for window in blocks(array, within, uncut):
        planes = raster.as_planes(np.asarray(array[window]))
        for piece in raster.pieces(window):
            _write_piece(out, raster, piece, planes[piece.place], ends)
        del planes
