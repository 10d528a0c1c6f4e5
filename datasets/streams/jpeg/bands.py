"""JPEG's Huffman code: baseline, extended and progressive.

A JPEG is its coefficients, its other bytes, and a recipe of where its scans depart from the usual way. All scans move
down the picture together, a band at a time, so only one band's coefficients are ever held.
"""

import itertools
from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple, TypeVar

import numpy as np

from jirei.codec.kernels.jit import compiling_once
from jirei.codec.kernels.memory import Shorts
from jirei.datasets.fields import Fields, numbers
from jirei.datasets.source import NotCodable
from jirei.datasets.streams import NOT_THE_SAME, bad_recipe
from jirei.datasets.streams.jpeg import parser, writer
from jirei.datasets.streams.jpeg import scans as s
from jirei.datasets.streams.jpeg.huffman import reading_table, writing_table
from jirei.datasets.streams.jpeg.markers import MOST_BLOCKS, Frame, check_size, count_blocks, read_frame

Item = TypeVar("Item")

BAND_BLOCKS = 2**17
MOST_DEPARTURES = 2**22  # in one scan
_FAULTS = {
    parser.BAD_CODE: "holds a code that its table lacks, or that leaves its block",
    parser.ENDS_EARLY: "ends before its last block",
    parser.NO_RESTART: "lacks a restart marker",
}


def _filled(items: Sequence[Item], count: int) -> tuple[Item, ...]:
    """A kernel is compiled for tuples of one length."""
    return (*items, *[items[0]] * (count - len(items)))


def band_rows(frame: Frame) -> list[int]:
    """The rows of MCUs in each band."""
    rows = frame.grid()[0]
    count = min(-(-count_blocks(frame, rows) // BAND_BLOCKS), rows)
    return [rows * (band + 1) // count - rows * band // count for band in range(count)]


class Reader:
    """Iterating gives each band's components, by row, column and frequency in zigzag order."""

    def __init__(self, data: bytes, frame: Frame) -> None:
        self._data, self._frame = np.frombuffer(data, np.uint8), frame
        self._coders = list[s.ScanCoder]()
        for scan in frame.scans:
            departures = np.empty(min(8 * (scan.stop - scan.start) + 1, MOST_DEPARTURES), np.int64)
            self._coders.append(coder := s.new_scan_coder(frame, scan, departures))
            coder.state[s.AT] = scan.start

    def __iter__(self) -> Iterator[list[Shorts]]:
        for rows in band_rows(self._frame):
            band = [np.zeros((*shape, 64), np.int16) for shape in self._frame.shapes(rows)]
            flat = _filled([blocks.ravel() for blocks in band], 4)
            for scan, coder in zip(self._frame.scans, self._coders, strict=True):
                tables = _filled(list(map(reading_table, scan.tables)), 8)
                own = s.rows_in_band(self._frame, scan, coder, rows)
                if fault := parser.parse_rows(coder, self._data, tables, flat, own):
                    raise NotCodable(f"the JPEG's scan at byte {scan.start:,} {_FAULTS[fault]}")
                if coder.state[s.DEPARTURES] > coder.departures.size:
                    raise NotCodable("the JPEG's scans are too unlike any known encoder's")
            yield band

    def ends(self) -> list[int]:
        """Of each scan's coded bytes, once all are read."""
        return [int(coder.state[s.AT]) for coder in self._coders]

    def recipe(self) -> bytes:
        parts = []
        for plan, state, departures in self._coders:
            places, values = np.divmod(departures[: state[s.DEPARTURES]], 2**s.VALUE_BITS)
            is_run = places % 4 == s.NEW_RUN
            needed = ~is_run | (values < plan[s.LONGEST_RUN])
            steps = np.diff(places[needed], prepend=0).tolist()
            parts += [numbers(int(plan[s.LONGEST_RUN]), len(steps), *steps), bytes((values * ~is_run)[needed].tolist())]
        return b"".join(parts)


class Writer:
    def __init__(self, frame: Frame, recipe: Fields) -> None:
        self._frame, self._coders = frame, list[tuple[s.ScanCoder, np.ndarray]]()
        for scan in frame.scans:
            longest, count = recipe.numbers(2)
            places = list(itertools.accumulate(recipe.numbers(count)))
            if longest >= 2**15 or max(places, default=0) > 8 * MOST_BLOCKS:
                raise bad_recipe("JPEG")
            departures = np.array(places, np.int64) << s.VALUE_BITS | np.frombuffer(recipe.take(count), np.uint8)
            held = np.empty(63 * max(longest, 1) * scan.is_refining, np.uint8)
            self._coders.append((s.new_scan_coder(frame, scan, departures, longest), held))

    def write(self, band: Sequence[Shorts]) -> list[bytes]:
        """What the next band adds to each scan."""
        flat = _filled([blocks.ravel() for blocks in band], 4)
        rows, pieces = len(band[0]) // self._frame.components[0].rows, []
        for scan, (coder, held) in zip(self._frame.scans, self._coders, strict=True):
            tables = _filled(list(map(writing_table, scan.tables)), 8)
            own = s.rows_in_band(self._frame, scan, coder, rows)
            most = writer.MOST_PER_BLOCK * (s.blocks_in(coder, own) + 1) + held.size + coder.departures.size
            out = writer.Output(coder.state, np.empty(most, np.uint8), held)
            coder.state[s.AT] = 0
            writer.write_rows(coder, out, tables, flat, own)
            pieces.append(out.data[: coder.state[s.AT]].tobytes())
        return pieces


class UndoneJpeg(NamedTuple):
    frame: Frame
    rest: bytes  # all but the scans' coded bytes
    recipe: bytes
    bands: Iterator[list[Shorts]]


def undo_jpeg(data: bytes, start: int = 0, tables: bytes = b"") -> UndoneJpeg:
    """The JPEG at `start`, once it is seen to come back bit for bit. Raises `Damaged` or `NotCodable`."""
    check_size(frame := read_frame(data, start, tables))
    load_kernels()
    reader = Reader(data, frame)
    held = [band for band in reader if len(band_rows(frame)) == 1]
    places, ends, recipe = [scan.start for scan in frame.scans], reader.ends(), reader.recipe()
    rest = b"".join(data[low:high] for low, high in zip([start, *ends], [*places, frame.end], strict=True))
    again = read_frame(rest, 0, tables)
    before = (low - high for high, low in zip([start, *ends], places, strict=False))  # each scan's other bytes
    is_same = [scan.start for scan in again.scans] == list(itertools.accumulate(before))
    for pieces in map(Writer(again, Fields(recipe)).write, held or Reader(data, frame)) if is_same else ():
        is_same &= all(map(data.startswith, pieces, places))
        places = [at + len(piece) for at, piece in zip(places, pieces, strict=True)]
    if not is_same or places != ends:
        raise NotCodable(NOT_THE_SAME)
    return UndoneJpeg(frame, rest, recipe, iter(held or Reader(data, frame)))


@cache
def load_kernels() -> None:
    grey = bytes.fromhex("ffd8 ffc0000b 08 0008 0008 01 011100 ffda0008 01 0100 003f00 2b ffd9")
    with compiling_once(writer.write_rows, "JPEG"):
        reader = Reader(grey, frame := read_frame(grey))
        (band,) = reader
        Writer(frame, Fields(reader.recipe())).write(band)
