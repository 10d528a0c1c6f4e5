"""A PNG as a source."""

import struct
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from jirei.datasets.fields import blob
from jirei.datasets.formats.png.animation import Frame, clip_bands, frame_of, is_worth_coding
from jirei.datasets.formats.png.chunks import ImageData, as_plain_chunks, read_chunks
from jirei.datasets.formats.png.header import CHANNELS, CODED_FRAME, EXACT, PALETTE, STEP, Header, parse_header
from jirei.datasets.formats.png.inflater import read_bands
from jirei.datasets.limits import DEFLATE_RATIO, check_recipe
from jirei.datasets.samples.attributes import Attributes, spacing
from jirei.datasets.samples.bits import word
from jirei.datasets.samples.windows import whole
from jirei.datasets.source import ArraySpec, Damaged, NotCodable, Source, Window

MAX_WIDTH = 1_000_000  # libpng's limit


def _check_size(header: Header, run: ImageData) -> None:
    if header.height * header.width * CHANNELS[header.colour] * header.depth > 8 * DEFLATE_RATIO * sum(run.sizes):
        raise Damaged(
            f"the PNG claims {header.width:,} × {header.height:,} pixels, "
            f"past the limit of what its {sum(run.sizes):,} bytes of data can hold"
        )


class PngSource(Source):
    format = "png"
    same_bytes = True
    random_access = False

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        ((name, first), *self._chunks), self._trailer = read_chunks(file)
        if name == b"CgBI":
            raise NotCodable("Apple's CgBI variant of PNG is not recoded")
        if name != b"IHDR" or not isinstance(first, bytes) or len(first) != 13:
            raise Damaged("the PNG does not start with its header chunk")
        header = self._header = parse_header(first)
        runs = [(at, run) for at, (_, run) in enumerate(self._chunks) if isinstance(run, ImageData)]
        if (picture := next((run for _, run in runs if run.kind == b"IDAT"), None)) is None:
            raise Damaged("the PNG has no image data")
        _check_size(header, picture)
        if header.width > MAX_WIDTH:
            raise NotCodable(f"the PNG is {header.width:,} pixels wide, past the limit of {MAX_WIDTH:,}")
        self._picture, self._frames = picture, dict[int, tuple[Frame, ImageData]]()  # by their place among the chunks
        for at, run in runs:
            control = self._chunks[at - 1][1]
            if run is not picture and isinstance(control, bytes) and (frame := frame_of(header, control)):
                _check_size(frame.header, run)
                self._frames[at] = frame, run
        if not is_worth_coding(header, list(self._frames.values())):
            self._frames = {}
        dtype, axes = word(header.depth), "yxc"[: len(header.shape)]
        self.arrays = (ArraySpec("", header.shape, dtype, axes, attrs=self._attributes()),)
        if self._frames:
            self.arrays += (ArraySpec("frames", (len(self._frames), *header.shape), dtype, "t" + axes),)

    def _first(self, name: bytes) -> bytes:
        return next((data for kind, data in self._chunks if kind == name and isinstance(data, bytes)), b"")

    def _attributes(self) -> Attributes:
        density = self._first(b"pHYs")
        across, down, is_metric = struct.unpack(">IIB", density) if len(density) == 9 else (0, 0, 0)
        return spacing({"y": 1000 / down, "x": 1000 / across}, "mm") if across and down and is_metric else {}

    def recipe(self) -> bytes:
        from jirei.datasets.formats.png.image_data import describe

        header, chunks, size = self._header, list[tuple[bytes, Any]](), 0
        for at, (name, data) in enumerate(self._chunks):
            if at in self._frames:
                frame, run = self._frames[at]
                chunks.append((CODED_FRAME, describe(self._file, run, frame.header)))
            elif isinstance(data, ImageData) and data is not self._picture:
                check_recipe(size := size + sum(data.sizes))
                chunks += as_plain_chunks(self._file, data)
            else:
                chunks.append((name, data if isinstance(data, bytes) else b""))
        # The usual ending is implied: an empty IEND with nothing after it, and the picture just before that.
        for usual in (b"IEND", b"IDAT"):
            if self._trailer or chunks[-1] != (usual, b"") or chunks.count((usual, b"")) > 1:
                break
            chunks.pop()
        kind = EXACT | header.depth.bit_length() - 1 | header.colour << 3 | header.interlaced << 6
        picture = blob(describe(self._file, self._picture, header))
        return bytes([kind]) + picture + b"".join(name + blob(data) for name, data in chunks) + self._trailer

    def metadata(self) -> bytes:
        """Format 1 kept all but the picture's own chunks."""
        others = (
            data if isinstance(data, bytes) else None if data is self._picture else as_plain_chunks(self._file, data)
            for _, data in self._chunks
        )
        return repr((self._header, [name for name, _ in self._chunks], list(others), self._trailer)).encode()

    def palette(self, index: int) -> NDArray[Any] | None:
        if self._header.colour != PALETTE or not (colours := self._first(b"PLTE")):
            return None
        return np.frombuffer(colours, np.uint8, len(colours) // 3 * 3).reshape(-1, 3)

    def bands(self, index: int, length: int) -> Iterator[NDArray[Any]]:
        if index:
            return clip_bands(self._file, self._header, list(self._frames.values()), length)
        return read_bands(self._file, self._picture, self._header, length)

    def read(self, index: int, window: Window | None = None) -> NDArray[Any]:
        spec = self.arrays[index]
        rows, *others = window or whole(spec.shape)
        out = np.empty([part.stop - part.start for part in (rows, *others)], spec.dtype)
        step = 1 if index else max(STEP // self._header.width, 1)
        for start, band in zip(range(0, rows.stop, step), self.bands(index, step), strict=False):
            part = band[(slice(max(rows.start - start, 0), rows.stop - start), *others)]
            out[max(start - rows.start, 0) :][: len(part)] = part
        return out
