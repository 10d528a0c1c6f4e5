"""What a TIFF page's tags say about its samples."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jirei.datasets.fields import read_at
from jirei.datasets.formats.tiff.codecs import BYTE_CODECS, FAX, NONE, PLAIN_TILES, Coding
from jirei.datasets.formats.tiff.image_codecs import picture_option
from jirei.datasets.formats.tiff.tags import Directory, Structure
from jirei.datasets.limits import MAX_SEGMENT_BYTES, check_size
from jirei.datasets.samples.bits import row_bytes, word
from jirei.datasets.samples.raster import ABSENT, Traits, grid_shape
from jirei.datasets.source import Damaged, NotCodable

WIDTH, HEIGHT, BITS, COMPRESSION, PHOTOMETRIC, FILL_ORDER = 256, 257, 258, 259, 262, 266
SAMPLES, ROWS_PER_STRIP, PLANAR, T4_OPTIONS, T6_OPTIONS, PREDICTOR, COLOUR_MAP = 277, 278, 284, 292, 293, 317, 320
TILE_WIDTH, TILE_HEIGHT, SAMPLE_FORMAT, SUBSAMPLING, DEPTH, TILE_DEPTH = 322, 323, 339, 530, 32997, 32998
DNG_VERSION, LERC_PARAMETERS, LSM_INFO = 50706, 50674, 34412
STRIP_TABLES, TILE_TABLES = (273, 279), (324, 325)  # offsets and byte counts
PALETTE, YCBCR = 3, 6
KINDS = {2: "i", 3: "f", 5: "i", 6: "f"}  # by sample format; any other is taken as unsigned
COMPLEX = (5, 6)


@dataclass(frozen=True)
class Layout:
    """Pages with the same layout form a stack."""

    shape: tuple[int, ...]
    axes: str
    dtype: np.dtype[Any]
    traits: Traits
    bits: int
    segment: tuple[int, int]
    coding: Coding


class Page(NamedTuple):
    directory: Directory
    layout: Layout
    tables: tuple[int, int]  # the tags of the offsets and of the byte counts
    offsets: NDArray[np.int64]  # by plane, row and column of the grid
    counts: NDArray[np.int64]  # empty if the page is uncompressed


def palette(page: Directory) -> NDArray[np.uint8] | None:
    colours = page.integers(COLOUR_MAP) if page.integer(PHOTOMETRIC, 0) == PALETTE else np.empty(0, np.int64)
    if not len(colours) or len(colours) % 3:
        return None
    return (colours >> 8 if colours.max() > 255 else colours).astype(np.uint8).reshape(3, -1).T


def _samples(page: Directory, planar: bool) -> tuple[int, int, np.dtype[Any]]:
    """The number of channels, the bits of each, and their type."""
    channels, sample_format = page.integer(SAMPLES, 1), page.integer(SAMPLE_FORMAT, 1)
    widths = page.integers(BITS)[:channels].tolist() or [1]
    bits, kind = widths[0], KINDS.get(sample_format, "u")
    if not channels or not all(widths):
        raise Damaged("a TIFF page claims pixels of no bits")
    if len(set(widths)) > 1:  # such as 5, 6 and 5 bits: the pixel is taken as one sample
        if planar:
            raise NotCodable("TIFF planes of different depths are not recoded")
        channels, bits, kind = 1, sum(widths), "u"
    elif sample_format in COMPLEX and not planar and bits % 16 == 0 and page.integer(PREDICTOR, 1) == 1:
        channels, bits = 2 * channels, bits // 2
    elif sample_format in COMPLEX:
        kind = "u"
    if bits > 64:
        raise NotCodable(f"TIFF samples of {bits} bits are not recoded")
    size = word(bits).itemsize
    if bits != 8 * size or (kind == "f" and size == 1):
        kind = "u"  # there is no such type, so the samples are their bit patterns
    return channels, bits, np.dtype(f"{kind}{size}")


def _coding(tiff: Structure, page: Directory, tiled: bool, first: int, channels: int, bits: int) -> Coding:
    """`first` is the offset of a segment, whose first bytes tell some lossy codings from lossless ones."""
    compression, predictor = page.integer(COMPRESSION, NONE), page.integer(PREDICTOR, 1) or 1
    if compression == NONE:
        return Coding(NONE)
    if LSM_INFO in page.tags or DNG_VERSION in page.tags:
        raise NotCodable("compressed LSM and DNG files depart from TIFF and are not recoded")
    if compression in BYTE_CODECS:
        if predictor > 3 or (predictor == 3 and bits % 8):
            raise NotCodable(f"the TIFF predictor {predictor} is not recoded for {bits} bits")
        return Coding(compression, tiled, predictor)
    if compression in FAX:
        options = page.integer(T4_OPTIONS if compression == 3 else T6_OPTIONS, 0)
        if bits * channels != 1 or options & 2:
            raise NotCodable("the TIFF's fax coding is of a kind that is not recoded")
        return Coding(compression, tiled, option=options & 5 if compression == 3 else 0)
    head = read_at(tiff.file, first, min(512, tiff.size - first)) if 0 < first < tiff.size else b""
    option = picture_option(compression, head, channels, page.integers(LERC_PARAMETERS).tolist())
    if predictor != 1 or page.integer(PHOTOMETRIC, 0) == YCBCR or page.integer(FILL_ORDER, 1) != 1:
        raise NotCodable(f"TIFF compression {compression} is not recoded with a predictor, YCbCr or fill order 2")
    return Coding(compression, tiled, option=option)


def _layout(tiff: Structure, page: Directory, first: int) -> Layout:
    height, width, depth = page.integer(HEIGHT, 0), page.integer(WIDTH, 0), page.integer(DEPTH, 1)
    planar = page.integer(PLANAR, 1) == 2 and page.integer(SAMPLES, 1) > 1
    channels, bits, dtype = _samples(page, planar)
    check_size((depth, height, width, channels))
    tiled = TILE_WIDTH in page.tags
    coding = _coding(tiff, page, tiled, first, 1 if planar else channels, bits)
    rows, columns = min(page.integer(ROWS_PER_STRIP, 0) or height, height), width
    if tiled:
        rows, columns = page.integer(TILE_HEIGHT, 0), page.integer(TILE_WIDTH, 0)
    if not (height and width and depth and rows and columns):
        raise Damaged("a TIFF page or its tiles have a side of 0")
    check_size((rows, columns, channels))
    if page.integer(TILE_DEPTH, 1) != 1:
        raise NotCodable("TIFF tiles of three dimensions are not recoded")
    if page.integer(PHOTOMETRIC, 0) == YCBCR and channels == 3:
        across, down = [*page.integers(SUBSAMPLING).tolist(), 2, 2][:2]
        if (across, down) != (1, 1):
            if planar or not {across, down} <= {1, 2, 4} or coding.predictor != 1 or (rows % down and rows < height):
                raise NotCodable("this kind of subsampled TIFF is not recoded")
            # A pixel of the array is then a cell: its luma samples and two of chroma.
            height, rows = -(-height // down), -(-rows // down)
            width, columns = -(-width // across), -(-columns // across)
            channels = across * down + 2
    pixel_bits = bits if planar else bits * channels
    if columns < width and columns * pixel_bits % 8:
        raise NotCodable("TIFF tiles whose rows are not whole bytes are not recoded")
    if coding.compression != NONE and rows * row_bytes(columns, pixel_bits) > MAX_SEGMENT_BYTES:
        raise Damaged(f"a TIFF strip or tile claims {columns:,} × {rows:,} pixels, past the limit of 4 GiB")
    axes = "c" * planar + "z" * (depth > 1) + "yx" + "c" * (channels > 1 and not planar)
    traits = Traits.INTERLEAVED if axes[-1] == "c" else Traits.NONE
    if tiff.variant.order == ">":
        traits |= Traits.BIG_ENDIAN
    if page.integer(FILL_ORDER, 1) == 2:
        traits |= Traits.MIRRORED
    shape = tuple({"c": channels, "z": depth, "y": height, "x": width}[letter] for letter in axes)
    return Layout(shape, axes, dtype, traits, bits, (rows, columns), coding)


def _is_cropped(layout: Layout, counts: NDArray[np.int64]) -> bool:
    """Whether the first tile at the right edge holds only the columns that lie inside the image."""
    (rows, columns), sides = layout.segment, dict(zip(layout.axes, layout.shape, strict=True))
    across, inside = divmod(sides["x"], columns)
    pixel_bits = layout.bits * (sides["c"] if layout.axes[-1] == "c" else 1)
    return bool(inside) and counts[across] == min(rows, sides["y"]) * row_bytes(inside, pixel_bits)


def read_page(tiff: Structure, page: Directory) -> Page:
    """Raises `NotCodable` for a page that has to stay in the recipe."""
    tables = TILE_TABLES if TILE_TABLES[0] in page.tags else STRIP_TABLES
    if WIDTH not in page.tags and tables[0] not in page.tags:
        raise NotCodable("the TIFF directory holds no image")
    offsets, counts = page.integers(tables[0]), page.integers(tables[1])
    if len(offsets) == len(counts) and LSM_INFO not in page.tags and page.integer(COMPRESSION, NONE) != NONE:
        end = int((offsets + counts).max(initial=0))
        if end > tiff.size:
            raise Damaged(f"the TIFF is cut short: its samples end at byte {end:,} and it has {tiff.size:,}")
    layout = _layout(tiff, page, int(offsets.max(initial=0)))
    grid = grid_shape(layout.shape, Traits.INTERLEAVED in layout.traits, layout.segment)
    needed = math.prod(grid)
    if len(offsets) < needed:
        raise Damaged(f"a TIFF page of shape {layout.shape} needs {needed:,} strips or tiles and has {len(offsets):,}")
    if layout.coding.compression == NONE and len(offsets) == len(counts) == needed and _is_cropped(layout, counts):
        layout = replace(layout, coding=Coding(PLAIN_TILES, tiled=True))
    if layout.coding.compression == NONE:  # byte counts are often wrong here, and are not needed
        return Page(page, layout, tables, np.where(offsets, offsets, ABSENT)[:needed].reshape(grid), counts[:0])
    if len(offsets) != needed or len(counts) != needed or page.repeated.intersection(tables):
        raise NotCodable("the TIFF's tables of strips or tiles do not match its size")
    if np.any((offsets == 0) & (counts != 0)):
        raise Damaged("a TIFF strip or tile lies at offset 0")
    if np.any((offsets != 0) & (counts == 0)):
        raise NotCodable("a TIFF strip or tile has a place but no stated length")
    return Page(page, layout, tables, np.where(counts, offsets, ABSENT).reshape(grid), counts.reshape(grid))
