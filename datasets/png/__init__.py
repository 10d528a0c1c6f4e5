"""PNG of every kind, read and written a band of rows at a time.

The samples are the file's own: palette indices stay indices, and 1, 2 or 4 bits are not scaled. The recipe is one
byte for the depth, colour type and interlacing, then the other chunks in order, without their checksums. The frames
of an APNG after its first are such chunks.
"""

import copy
import struct
import tempfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any, BinaryIO, Self

import numpy as np
from numpy.typing import NDArray

from jirei.datasets.bits import pack, row_bytes, unpack, word
from jirei.datasets.fields import Fields, blob, file_size, read_at
from jirei.datasets.limits import DEFLATE_RATIO, check_recipe, check_size
from jirei.datasets.png.rows import SIGNATURE, chunk, filter_rows, unfilter
from jirei.datasets.source import ArraySpec, BadRecipe, Damaged, NotCodable, Samples, Source, Window
from jirei.datasets.windows import check_arrays, row_bands, whole

CHANNELS = {0: 1, 2: 3, 3: 1, 4: 2, 6: 4}  # by colour type
DEPTHS = {0: (1, 2, 4, 8, 16), 2: (8, 16), 3: (1, 2, 4, 8), 4: (8, 16), 6: (8, 16)}
PALETTE = 3
SIGNATURES = (b"dSIG", b"caBX")  # a digital signature; content credentials (C2PA)
ADAM7 = ((0, 0, 8, 8), (0, 4, 8, 8), (4, 0, 8, 4), (0, 2, 4, 4), (2, 0, 4, 2), (0, 1, 2, 2), (1, 0, 2, 1))
MAX_WIDTH = 1_000_000  # libpng's limit
STEP = 2**22  # bytes of rows that are filtered or unfiltered at a time
MAX_ROWS = 2**16  # and their number, since libpng limits the height too
PIECE = 2**18  # compressed bytes that are read or written at a time


@dataclass(frozen=True)
class Header:
    height: int
    width: int
    depth: int
    colour: int
    interlaced: int

    @property
    def shape(self) -> tuple[int, ...]:
        channels = CHANNELS[self.colour]
        return (self.height, self.width, channels) if channels > 1 else (self.height, self.width)

    def passes(self) -> list["Pass"]:
        grids = ADAM7 if self.interlaced else ((0, 0, 1, 1),)
        return [Pass(self, *grid) for grid in grids if grid[0] < self.height and grid[1] < self.width]


class Pass:
    """A regular grid of the pixels that is filtered as an image of its own. It remembers the last row that it saw."""

    def __init__(self, header: Header, top: int, left: int, down: int, across: int) -> None:
        self.top, self.left, self.down, self.across = top, left, down, across
        self.samples = len(range(left, header.width, across)) * CHANNELS[header.colour]
        self.row_bytes = row_bytes(self.samples, header.depth)
        self.size = len(range(top, header.height, down)) * (self.row_bytes + 1)
        self.pixel_bytes = row_bytes(CHANNELS[header.colour], header.depth)
        self.above = np.zeros(self.row_bytes, np.uint8)

    def parts(self, band: NDArray[Any], first_row: int) -> Iterator[NDArray[Any]]:
        """Views of this pass's pixels in a band, a few rows each."""
        pixels = band[(self.top - first_row) % self.down :: self.down, self.left :: self.across]
        step = min(max(STEP // self.row_bytes, 1), MAX_ROWS)
        return (pixels[start : start + step] for start in range(0, len(pixels), step))


class Inflater:
    """A cursor in the decompressed content of a run of IDAT chunks, whose checksums it checks."""

    def __init__(self, file: BinaryIO, start: int, end: int) -> None:
        self._file, self._at, self._end = file, start, end
        self._left = self._crc = 0  # of the current chunk
        self._zlib = zlib.decompressobj(15)
        self._input = b""

    def fork(self) -> Self:
        twin = copy.copy(self)
        twin._zlib = self._zlib.copy()
        return twin

    def _next_piece(self) -> bytes:
        """More compressed bytes, or none at the end of the last chunk."""
        piece = b""
        while not piece and self._at < self._end:
            if not self._left:
                self._left = int.from_bytes(read_at(self._file, self._at, 4))
                self._at += 8
                self._crc = zlib.crc32(b"IDAT")
            piece = read_at(self._file, self._at, min(self._left, PIECE))
            self._crc = zlib.crc32(piece, self._crc)
            self._at += len(piece)
            self._left -= len(piece)
            if not self._left:
                if self._crc != int.from_bytes(read_at(self._file, self._at, 4)):
                    raise Damaged("the checksum of the PNG's IDAT chunk does not match")
                self._at += 4
        return piece

    def _inflate(self, size: int) -> bytes:
        """`size` bytes, or fewer where the stream ends."""
        parts = []
        while size and not self._zlib.eof:
            self._input = self._input or self._next_piece()
            try:
                part = self._zlib.decompress(self._input, size)
            except zlib.error as error:
                raise Damaged(f"the PNG's compressed data is corrupt ({error})") from None
            if not part and not self._input:
                raise Damaged("the PNG's compressed data is cut short")
            self._input = self._zlib.unconsumed_tail
            parts.append(part)
            size -= len(part)
        return b"".join(parts)

    def read(self, size: int) -> bytes:
        data = self._inflate(size)
        if len(data) < size:
            raise Damaged("the PNG has fewer rows than its header claims")
        return data

    def finish(self) -> None:
        if self._inflate(1) or self._zlib.unused_data or self._next_piece():
            raise NotCodable("the PNG's image data goes on after its last row")


def _parse_header(data: bytes) -> Header:
    width, height, depth, colour, compression, filtering, interlaced = struct.unpack(">IIBBBBB", data)
    if depth not in DEPTHS.get(colour, ()):
        raise Damaged(f"a PNG cannot have colour type {colour} with {depth} bits")
    if not width or not height or compression or interlaced > 1:
        raise Damaged("the PNG's header has a side of 0 or an unknown method")
    if filtering:
        raise NotCodable(f"the PNG uses the filter method {filtering}, which is not standard")
    header = Header(height, width, depth, colour, interlaced)
    check_size(header.shape)
    return header


class PngSource(Source):
    format = "png"
    same_bytes = False
    random_access = False

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._chunks: list[tuple[bytes, bytes]] = []  # up to IEND, with one empty IDAT where the image data lies
        self._data_start = self._data_end = 0
        self._trailer = self._read_chunks()
        if self._chunks[0][0] != b"IHDR" or len(self._chunks[0][1]) != 13:
            raise Damaged("the PNG does not start with its header chunk")
        header = self._header = _parse_header(self._chunks.pop(0)[1])
        if not self._data_start:
            raise Damaged("the PNG has no image data")
        if header.colour == PALETTE and all(kind != b"PLTE" for kind, _ in self._chunks):
            raise Damaged("the PNG has no palette")
        stored = self._data_end - self._data_start
        if header.height * header.width * CHANNELS[header.colour] * header.depth > 8 * DEFLATE_RATIO * stored:
            raise Damaged(
                f"the PNG claims {header.width:,} × {header.height:,} pixels, "
                f"past the limit of what its {stored:,} bytes of data can hold"
            )
        if header.width > MAX_WIDTH:
            raise NotCodable(f"the PNG is {header.width:,} pixels wide, past the limit of {MAX_WIDTH:,}")
        self.arrays = (ArraySpec("", header.shape, word(header.depth), "yxc"[: len(header.shape)]),)

    def _read_chunks(self) -> bytes:
        """Note every chunk, and return what follows the last."""
        file, size = self._file, file_size(self._file)
        if read_at(file, 0, 8) != SIGNATURE:
            raise Damaged("the PNG's signature is altered, as by a transfer in text mode")
        at, kind, kept = 8, b"", 0
        while kind != b"IEND":
            if at + 12 > size:
                raise Damaged("the PNG is cut short: it has no end chunk")
            length, kind = struct.unpack(">I4s", read_at(file, at, 8))
            if not kind.isalpha():
                raise Damaged(f"the PNG has no valid chunk at offset {at:,}")
            end = at + length + 12
            if end > size:
                raise Damaged(f"the PNG is cut short in its {kind.decode()} chunk")
            if kind != b"IDAT":
                check_recipe(kept := kept + length + 12)
                stored = read_at(file, at, length + 12)
                if chunk(kind, stored[8:-4]) != stored:
                    raise Damaged(f"the checksum of the PNG's {kind.decode()} chunk does not match")
                if kind[:1].isupper() and kind not in (b"IHDR", b"PLTE", b"IEND"):
                    raise NotCodable(f"the PNG depends on a {kind.decode()} chunk, which is not standard")
                if kind in SIGNATURES:
                    raise NotCodable(f"the PNG's {kind.decode()} chunk signs its bytes, which would change")
                self._chunks.append((kind, stored[8:-4]))
            elif not self._data_start:
                self._chunks.append((kind, b""))
                self._data_start, self._data_end = at, end
            elif at == self._data_end:
                self._data_end = end
            else:
                raise Damaged("the PNG's image data is interrupted by another chunk")
            at = end
        check_recipe(kept + size - at)
        return read_at(file, at, size - at)

    def recipe(self) -> bytes:
        header, chunks = self._header, list(self._chunks)
        # The usual ending is implied: an empty IEND with nothing after it, and IDAT just before that.
        for usual in (b"IEND", b"IDAT"):
            if self._trailer or chunks[-1] != (usual, b""):
                break
            chunks.pop()
        kind = header.depth.bit_length() - 1 | header.colour << 3 | header.interlaced << 6
        return bytes([kind]) + b"".join(name + blob(data) for name, data in chunks) + self._trailer

    def palette(self, index: int) -> NDArray[Any] | None:
        if self._header.colour != PALETTE:
            return None
        colours = next(data for kind, data in self._chunks if kind == b"PLTE")
        return np.frombuffer(colours, np.uint8, len(colours) // 3 * 3).reshape(-1, 3)

    def bands(self, index: int, length: int) -> Iterator[NDArray[Any]]:
        header, spec = self._header, self.arrays[index]
        passes = header.passes()
        # The passes lie one after another and every band needs them all, so each has its own cursor.
        cursors = [Inflater(self._file, self._data_start, self._data_end)]
        for grid in passes[:-1]:
            cursors.append(cursors[-1].fork())
            for done in range(0, grid.size, STEP):
                cursors[-1].read(min(STEP, grid.size - done))
        for start in range(0, header.height, length):
            band = np.empty((min(length, header.height - start), *spec.shape[1:]), spec.dtype)
            for grid, cursor in zip(passes, cursors, strict=True):
                for part in grid.parts(band, start):
                    filtered = np.frombuffer(cursor.read(len(part) * (grid.row_bytes + 1)), np.uint8)
                    rows = unfilter(filtered.reshape(len(part), -1), grid.above, grid.pixel_bytes)
                    grid.above = rows[-1]
                    part[...] = unpack(rows, grid.samples, header.depth).reshape(part.shape)
            if start + length >= header.height:
                cursors[-1].finish()
            yield band

    def read(self, index: int, window: Window | None = None) -> NDArray[Any]:
        spec = self.arrays[index]
        rows, *others = window or whole(spec.shape)
        out = np.empty([part.stop - part.start for part in (rows, *others)], spec.dtype)
        step = max(STEP // self._header.width, 1)
        for start, band in zip(range(0, rows.stop, step), self.bands(index, step), strict=False):
            part = band[(slice(max(rows.start - start, 0), rows.stop - start), *others)]
            out[max(start - rows.start, 0) :][: len(part)] = part
        return out


def open_source(file: BinaryIO) -> Source:
    return PngSource(file)


def _filtered(header: Header, array: Samples) -> Iterator[bytes]:
    """The content of the image data. Passes after the first wait in temporary files, so the array is read once."""
    passes = header.passes()
    with ExitStack() as stack:
        waiting = {grid: stack.enter_context(tempfile.SpooledTemporaryFile(4 * STEP)) for grid in passes[1:]}
        start = 0
        for band in row_bands(array):
            for grid in passes:
                for part in grid.parts(band, start):
                    rows = pack(part.reshape(len(part), -1), header.depth)
                    if header.depth < 8 or header.colour == PALETTE:  # these compress best unfiltered
                        data = np.pad(rows, ((0, 0), (1, 0))).tobytes()
                    else:
                        data = filter_rows(rows, grid.above, grid.pixel_bytes)
                    grid.above = rows[-1].copy()
                    if grid in waiting:
                        waiting[grid].write(data)
                    else:
                        yield data
            start += len(band)
        for spool in waiting.values():
            spool.seek(0)
            while data := spool.read(STEP):
                yield data


def _write_data(header: Header, array: Samples, out: BinaryIO) -> None:
    unfiltered = header.depth < 8 or header.colour == PALETTE
    deflater = zlib.compressobj(strategy=zlib.Z_DEFAULT_STRATEGY if unfiltered else zlib.Z_FILTERED)
    pending = b""
    for data in _filtered(header, array):
        pending += deflater.compress(data)
        if len(pending) >= PIECE:
            out.write(chunk(b"IDAT", pending))
            pending = b""
    out.write(chunk(b"IDAT", pending + deflater.flush()))


def rebuild(recipe: bytes, arrays: Sequence[Samples], out: BinaryIO) -> None:
    fields = Fields(recipe)
    kind = fields.take(1)[0]
    depth, colour, interlaced = 1 << (kind & 7), kind >> 3 & 7, kind >> 6
    if depth not in DEPTHS.get(colour, ()) or interlaced > 1 or len(arrays) != 1 or len(arrays[0].shape) < 2:
        raise BadRecipe("the recipe is not that of a PNG with these arrays")
    header = Header(arrays[0].shape[0], arrays[0].shape[1], depth, colour, interlaced)
    check_arrays(arrays, [(header.shape, word(depth))])
    out.write(SIGNATURE)
    out.write(chunk(b"IHDR", struct.pack(">IIBBxxB", header.width, header.height, depth, colour, interlaced)))
    name, has_data = b"", False
    while name != b"IEND":
        implied = b"IEND" if has_data else b"IDAT"
        name, data = (bytes(fields.take(4)), fields.blob()) if fields.rest else (implied, b"")
        if name == b"IDAT":
            _write_data(header, arrays[0], out)
            has_data = True
        else:
            out.write(chunk(name, data))
    out.write(fields.rest)
