"""Baseline JPEG (ITU-T T.81) in a JFIF file, with Huffman codes fitted to the image."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jirei.codec.baselines import markers
from jirei.codec.baselines.baseline import chosen, refuse_bilevel
from jirei.codec.baselines.lossless.bits import Integers, integers
from jirei.codec.baselines.lossless.huffman import HuffmanCode
from jirei.codec.baselines.lossless.runs import read_blocks, write_blocks
from jirei.codec.baselines.lossy.bases import dct, transform
from jirei.codec.baselines.lossy.colour import FROM_YCBCR, TO_YCBCR, convert, enlarge
from jirei.codec.baselines.lossy.grid import Reals, count_blocks, from_blocks, from_zigzag, to_blocks, to_zigzag
from jirei.codec.baselines.markers import Component, Frame
from jirei.codec.contender import CannotTake, Contender
from jirei.codec.errors import CorruptError, UnsupportedError

FRAME, HUFFMAN_TABLES, STEP_TABLES, JFIF = 0xC0, 0xC4, 0xDB, 0xE0
OTHER_FRAMES = set(range(0xC1, 0xD0)) - {HUFFMAN_TABLES}
SIDE = 8

# The standard's example quantisation steps, for luminance and chrominance.
STEPS = np.full((2, SIDE, SIDE), 99)
STEPS[0] = [
    [16, 11, 10, 16, 24, 40, 51, 61],
    [12, 12, 14, 19, 26, 58, 60, 55],
    [14, 13, 16, 24, 40, 57, 69, 56],
    [14, 17, 22, 29, 51, 87, 80, 62],
    [18, 22, 37, 56, 68, 109, 103, 77],
    [24, 35, 55, 64, 81, 104, 113, 92],
    [49, 64, 78, 87, 103, 121, 120, 101],
    [72, 92, 95, 98, 112, 100, 103, 99],
]
STEPS[1, :4, :4] = [[17, 18, 24, 47], [18, 21, 26, 66], [24, 26, 56, 99], [47, 66, 99, 99]]


def steps_at(quality: int) -> Integers:
    """The two tables in zigzag order, on libjpeg's scale of 1 to 100."""
    percent = 5000 // quality if quality < 50 else 200 - 2 * quality
    return integers(np.clip((to_zigzag(STEPS) * percent + 50) // 100, 1, 255))


class _Units:
    """The grid of minimum coded units, each of which holds a few blocks of each component in turn."""

    def __init__(self, frame: Frame) -> None:
        self.components = (
            frame.components if len(frame.components) > 1 else [frame.components[0]._replace(across=1, down=1)]
        )
        self.cell = max(each.down for each in self.components), max(each.across for each in self.components)
        self.grid = count_blocks((frame.height, frame.width), (SIDE * self.cell[0], SIDE * self.cell[1]))
        self.sizes = [each.down * each.across for each in self.components]

    def for_each_block(self, rows: Sequence[tuple[int, int]]) -> Integers:
        """A row for each component, repeated in the order of the scan's blocks."""
        return integers(np.tile(np.repeat(rows, self.sizes, axis=0), (self.grid[0] * self.grid[1], 1)))

    def shrinking(self, component: Component) -> tuple[int, int]:
        return self.cell[0] // component.down, self.cell[1] // component.across


def encode(image: NDArray[np.uint8], quality: int, cell: tuple[int, int] = (2, 2)) -> bytes:
    """Grey or RGB. `cell` is the rows and columns of pixels that share one sample of chroma."""
    grey = image.ndim == 2
    components = (
        [Component(1)] if grey else [Component(1, cell[1], cell[0]), Component(2, table=1), Component(3, table=1)]
    )
    frame = Frame(8, image.shape[0], image.shape[1], components)
    header, units, steps = frame.to_bytes(), _Units(frame), steps_at(quality)
    planes = [image - 128.0] if grey else convert(list(np.moveaxis(image - 128.0, 2, 0)), TO_YCBCR)
    coded = []
    for plane, component in zip(planes, components, strict=True):
        shrunk = to_blocks(plane, units.shrinking(component)).mean(axis=(2, 3))
        cells = to_blocks(shrunk, (SIDE * component.down, SIDE * component.across))
        blocks = to_zigzag(transform(to_blocks(cells, (SIDE, SIDE)), dct(SIDE), dct(SIDE)))
        levels = integers(np.rint(blocks / steps[component.table])).reshape(-1, SIDE * SIDE)
        levels[:, 0] = np.diff(levels[:, 0], prepend=0)
        coded.append(levels.reshape(-1, component.down * component.across, SIDE * SIDE))
    choices = units.for_each_block([(2 * each.table, 2 * each.table + 1) for each in components])
    codes, stream = write_blocks(np.concatenate(coded, axis=1).reshape(-1, SIDE * SIDE), choices)
    scan = bytearray(stream.contents())
    scan[-1] |= (1 << -int(stream.head.at) % 8) - 1
    step_tables = (bytes([i, *table]) for i, table in enumerate(steps[: len(codes) // 2].tolist()))
    code_tables = (bytes([16 * (i % 2) + i // 2]) + code.to_bytes() for i, code in enumerate(codes))
    return b"".join(
        [
            markers.START,
            markers.segment(JFIF, b"JFIF\0\1\1\0\0\1\0\1\0\0"),
            markers.segment(STEP_TABLES, b"".join(step_tables)),
            markers.segment(FRAME, header),
            markers.segment(HUFFMAN_TABLES, b"".join(code_tables)),
            markers.scan_header([(each.number, 0x11 * each.table) for each in components], (0, 63, 0)),
            scan.replace(b"\xff", b"\xff\0"),
            markers.END,
        ]
    )


def decode(data: bytes) -> NDArray[np.uint8]:
    """A grey or YCbCr baseline file with one scan and no restart markers."""
    frame, steps, codes = None, np.zeros((16, SIDE * SIDE)), [HuffmanCode()] * 32
    for marker, body, coded in markers.segments(data):
        if marker in OTHER_FRAMES or marker == markers.RESTART_INTERVAL:
            raise UnsupportedError("only baseline JPEG without restart markers is supported")
        if marker == FRAME:
            frame = Frame.read(body)
        while marker in (STEP_TABLES, HUFFMAN_TABLES) and body.left:
            slot = body.byte()
            if marker == STEP_TABLES:
                steps[slot & 15] = list(body.take(SIDE * SIDE))
            else:
                codes[slot & 31] = HuffmanCode.read(body)
        if marker == markers.SCAN and frame and coded:
            selectors = body.take(2 * body.byte())[1::2]
            if len(selectors) != len(frame.components) or len(selectors) not in (1, 3):
                raise UnsupportedError("only grey or YCbCr JPEG in a single scan is supported")
            choices = _Units(frame).for_each_block([(each >> 4, 16 + (each & 15)) for each in selectors])
            return _render(frame, read_blocks(coded.replace(b"\xff\0", b"\xff"), codes, choices, SIDE * SIDE), steps)
    raise CorruptError("the JPEG data has no scan")


def _render(frame: Frame, blocks: Integers, steps: Reals) -> NDArray[np.uint8]:
    units, planes = _Units(frame), []
    parts = np.split(blocks.reshape(-1, sum(units.sizes), SIDE * SIDE), np.cumsum(units.sizes)[:-1], axis=1)
    for levels, component in zip(parts, units.components, strict=True):
        levels[..., 0] = np.cumsum(levels[..., 0]).reshape(levels.shape[:2])
        pixels = transform(from_zigzag(levels * steps[component.table & 15]), dct(SIDE).T, dct(SIDE).T)
        cells = from_blocks(pixels.reshape(*units.grid, component.down, component.across, SIDE, SIDE))
        shrunk = from_blocks(cells, count_blocks((frame.height, frame.width), units.shrinking(component)))
        planes.append(enlarge(np.clip(shrunk, -128, 127), units.shrinking(component))[: frame.height, : frame.width])
    image = planes[0] if len(planes) == 1 else np.dstack(convert(planes, FROM_YCBCR))
    return np.asarray(np.clip(np.rint(image + 128), 0, 255), np.uint8)


@dataclass
class Jpeg(Contender):
    name: str
    settings: str
    cell: tuple[int, int]
    family: str = "jpeg"
    qualities: tuple[float, ...] = (10, 25, 50, 75, 90, 97)

    def encode(self, array: NDArray[Any], axes: str, quality: float | None = None) -> bytes:
        if array.dtype != np.uint8 or array.shape[2:] not in ((), (3,)):
            raise CannotTake("8-bit grey or RGB only")
        refuse_bilevel(array)
        return encode(array, int(chosen(self, quality)), self.cell)

    def decode(self, data: bytes) -> NDArray[Any]:
        return decode(data)
