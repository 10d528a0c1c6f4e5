"""What a PNG's header says: the shape of its samples, and the passes in which its rows lie."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jirei.datasets.limits import check_size
from jirei.datasets.samples.bits import row_bytes
from jirei.datasets.samples.raster import picture_shape
from jirei.datasets.source import Damaged, NotCodable

CHANNELS = {0: 1, 2: 3, 3: 1, 4: 2, 6: 4}  # by colour type
DEPTHS = {0: (1, 2, 4, 8, 16), 2: (8, 16), 3: (1, 2, 4, 8), 4: (8, 16), 6: (8, 16)}
PALETTE = 3
ADAM7 = ((0, 0, 8, 8), (0, 4, 8, 8), (4, 0, 8, 4), (0, 2, 4, 4), (2, 0, 4, 2), (0, 1, 2, 2), (1, 0, 2, 1))
EXACT = 128  # in a recipe's first byte, unless format 1 wrote it
CODED_FRAME = b"fd\0\0"  # in a recipe, in place of a frame's fdAT chunks
STEP = 2**22  # bytes of rows that are filtered or unfiltered at a time
MAX_ROWS = 2**16  # and their number, since libpng limits the height too


@dataclass(frozen=True)
class Header:
    height: int
    width: int
    depth: int
    colour: int
    interlaced: int

    @property
    def shape(self) -> tuple[int, ...]:
        return picture_shape(self.height, self.width, CHANNELS[self.colour])[0]

    def passes(self) -> list["Pass"]:
        grids = ADAM7 if self.interlaced else ((0, 0, 1, 1),)
        return [Pass(self, *grid) for grid in grids if grid[0] < self.height and grid[1] < self.width]


class Pass:
    """A regular grid of the pixels that is filtered as an image of its own. It remembers the last row that it saw."""

    def __init__(self, header: Header, top: int, left: int, down: int, across: int) -> None:
        self.top, self.left, self.down, self.across = top, left, down, across
        self.samples = len(range(left, header.width, across)) * CHANNELS[header.colour]
        self.row_bytes = row_bytes(self.samples, header.depth)
        self.rows = len(range(top, header.height, down))
        self.size = self.rows * (self.row_bytes + 1)
        self.spare = (1 << -self.samples * header.depth % 8) - 1  # the bits of a row's last byte that hold no sample
        self.pixel_bytes = row_bytes(CHANNELS[header.colour], header.depth)
        self.above = np.zeros(self.row_bytes, np.uint8)

    def parts(self, band: NDArray[Any], first_row: int) -> Iterator[NDArray[Any]]:
        """Views of this pass's pixels in a band, a few rows each."""
        pixels = band[(self.top - first_row) % self.down :: self.down, self.left :: self.across]
        step = min(max(STEP // self.row_bytes, 1), MAX_ROWS)
        return (pixels[start : start + step] for start in range(0, len(pixels), step))


def parse_header(data: bytes) -> Header:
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
