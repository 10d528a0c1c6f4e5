"""A PNG's chunks and samples."""

import struct
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from jirei.datasets.fields import blob, file_size, read_at
from jirei.datasets.formats.png.filters import SIGNATURE, chunk, unfilter
from jirei.datasets.formats.png.header import CHANNELS, PALETTE, STEP, parse_header
from jirei.datasets.formats.png.inflater import Inflater
from jirei.datasets.limits import DEFLATE_RATIO, check_recipe
from jirei.datasets.samples.bits import unpack, word
from jirei.datasets.samples.windows import whole
from jirei.datasets.source import ArraySpec, Damaged, NotCodable, Source, Window

SIGNATURES = (b"dSIG", b"caBX")  # a digital signature; content credentials (C2PA)
MAX_WIDTH = 1_000_000  # libpng's limit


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
        header = self._header = parse_header(self._chunks.pop(0)[1])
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
