"""A whole file as a `.jri` bitstream: what `jirei encode` writes, and what a row of a wrapper's small members holds."""

import functools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, BinaryIO

import psutil
from numpy.typing import NDArray

from jirei.codec import Settings, UnsupportedError
from jirei.codec.container.bitstream import CodedArray
from jirei.codec.container.tiling import DEFAULT_GOP, DEFAULT_TILE, Shape, tile_shape, tile_windows
from jirei.codec.tile import check_supported
from jirei.datasets import ArraySpec, Source, rebuild
from jirei.datasets.formats.exactness import require_same_bytes
from jirei.datasets.samples.windows import SourceArray
from jirei.datasets.source import Window, is_bytes
from jirei.pipeline.archive.coding.attachment import KEPT, Attachment
from jirei.pipeline.archive.layout.arrays import LazyArray, assemble
from jirei.pipeline.archive.layout.grid import Grid, extent, ravel
from jirei.pipeline.archive.layout.records import StoredArray

BYTES_PER_TILE = 2**23

TileCoder = Callable[[StoredArray, Iterator[NDArray[Any]]], list[bytes]]
TileDecoder = Callable[[Sequence[bytes], Shape, Any, str], list[NDArray[Any]]]


def tile_of(spec: ArraySpec, tile: int, gop: int) -> Shape:
    if is_bytes(spec.axes):
        return spec.tile or tile_shape(spec.shape, "yx", BYTES_PER_TILE)
    return tile_shape(spec.shape, spec.axes, tile, gop)


def _tiles(source: Source, index: int, sides: Shape) -> Iterator[NDArray[Any]]:
    """An array's tiles in order, with no more of the file in memory than a row of them."""
    shape = source.arrays[index].shape
    if source.random_access or not shape:
        for window in tile_windows(shape, sides):
            yield source.read(index, window)
        return
    for band in source.bands(index, sides[0]):
        for window in tile_windows(band.shape, sides):
            yield band[window].copy()  # a reader may fill the same band again


def code_source(
    source: Source,
    file: BinaryIO,
    settings: Settings,
    code: TileCoder,
    tile: int = DEFAULT_TILE,
    gop: int = DEFAULT_GOP,
) -> tuple[list[CodedArray], Attachment]:
    for spec in source.arrays:
        check_supported(spec.dtype, settings)
    recipe, arrays = source.recipe(), []  # the recipe first, since it may refuse the file
    sides = [tile_of(spec, tile, gop) for spec in source.arrays]
    if source.same_bytes:
        require_same_bytes(source.format, recipe, [SourceArray(source, *each) for each in enumerate(sides)], file)
    for index, (spec, own) in enumerate(zip(source.arrays, sides, strict=True)):
        array = StoredArray(spec.name, spec.shape, spec.dtype.name, spec.axes, own, attributes=spec.attrs)
        payloads = code(array, _tiles(source, index, own)) if math.prod(spec.shape) else []
        arrays.append(CodedArray(spec.shape, spec.dtype, spec.axes, own, payloads))
    return arrays, Attachment(source.format, recipe)


def lazy_array(coded: CodedArray, decode: TileDecoder, each: Callable[..., Iterable[Any]] = map) -> LazyArray:
    """It decodes the tiles under each window that it is asked for. `each` may be a pool's `map`."""
    grid = Grid(coded.shape, coded.tile_shape, coded.tile_shape)

    @functools.lru_cache(maxsize=4)  # windows may cut a tile in two
    def tile(index: int) -> NDArray[Any]:
        return decode([coded.payloads[index]], extent(coded.windows[index]), coded.dtype, coded.axes)[0]

    def read(window: Window) -> NDArray[Any]:
        if (size := math.prod(extent(window)) * coded.dtype.itemsize) > psutil.virtual_memory().total:
            raise UnsupportedError(f"{size:,} bytes of samples are needed at once, more than this machine's memory")
        tiles = iter(each(tile, [ravel(position, grid.tile_counts) for position in grid.tiles_in(window)]))
        return assemble(grid, coded.dtype, lambda _: next(tiles), window)

    return LazyArray(coded.shape, coded.dtype, coded.axes, coded.tile_shape, read)


def write_original(attachment: Attachment, arrays: Sequence[LazyArray], out: BinaryIO) -> None:
    if attachment.family == KEPT:
        out.write(attachment.recipe)
    else:
        rebuild(attachment.format, attachment.recipe, arrays, out)
