"""Files whose samples lie uncompressed: the samples are coded, the rest is kept, and the same bytes come back.

A format only has to say where its samples lie. If it is wrong about that, the file compresses badly but still comes
back whole. The recipe is each array's raster and the tails of its rows, then the remainder of the file.
"""

from collections.abc import Callable, Sequence
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jirei.datasets.fields import Fields, blob, file_size
from jirei.datasets.limits import check_recipe
from jirei.datasets.samples.attributes import Attributes
from jirei.datasets.samples.raster import Raster, Traits
from jirei.datasets.samples.raster_io import extents, read_tails, read_window, tail_size, write_raster
from jirei.datasets.samples.remainder import join, read_remainder, write_remainder
from jirei.datasets.source import ArraySpec, BadRecipe, Damaged, NotCodable, Samples, Source, Window

Writer = Callable[[BinaryIO], None]  # of one array, into its places in a file


class Image(NamedTuple):
    raster: Raster
    axes: str
    palette: NDArray[Any] | None = None
    attrs: Attributes | None = None
    name: str | None = None  # else its number, if it has siblings


def array_specs(images: Sequence[Image]) -> tuple[ArraySpec, ...]:
    return tuple(
        ArraySpec(
            name if name is not None else str(number) if len(images) > 1 else "",
            raster.shape[::-1] if Traits.TRANSPOSED in raster.traits else raster.shape,
            raster.dtype,
            axes,
            attrs=attrs or {},
        )
        for number, (raster, axes, _, attrs, name) in enumerate(images)
    )


def check_inside(raster: Raster, size: int) -> None:
    end = int(extents(raster)[:, 1].max(initial=0))
    if end > size:
        raise Damaged(f"the file is cut short: its samples end at byte {end:,} and it has {size:,}")


def describe(file: BinaryIO, raster: Raster) -> bytes:
    """An array's part of a recipe."""
    tails = b""
    if any(part.any() for part in read_tails(file, raster)):
        check_recipe(len(raster.offsets) * raster.height * tail_size(raster))
        tails = b"".join(part.tobytes() for part in read_tails(file, raster))
    return raster.to_bytes() + blob(tails)


def read_description(recipe: Fields, array: Samples) -> Writer:
    """What writes the array as `describe` said that it lies."""
    raster, tails = Raster.from_fields(recipe, array), recipe.blob()
    if len(tails) not in (0, len(raster.offsets) * raster.height * tail_size(raster)):
        raise BadRecipe(f"the recipe does not fit an array of shape {array.shape}")
    return lambda out: write_raster(out, raster, array, tails)


class UncompressedSource(Source):
    same_bytes = True
    random_access = True

    def __init__(self, format: str, file: BinaryIO, images: Sequence[Image]) -> None:
        self.format, self.arrays = format, array_specs(images)
        self._file, self._size, self._images = file, file_size(file), images
        for image in images:
            check_inside(image.raster, self._size)

    def read(self, index: int, window: Window | None = None) -> NDArray[Any]:
        values = read_window(self._file, self._images[index].raster, window)
        if values.dtype == bool and values.view(np.uint8).max(initial=0) > 1:
            raise NotCodable("the array of booleans holds bytes other than 0 and 1")
        return values

    def palette(self, index: int) -> NDArray[Any] | None:
        return self._images[index].palette

    def recipe(self) -> bytes:
        rasters = [image.raster for image in self._images]
        remainder = read_remainder(self._file, self._size, join(map(extents, rasters)))
        return b"".join(describe(self._file, raster) for raster in rasters) + remainder


def write_file(out: BinaryIO, writers: Sequence[Writer], remainder: Fields) -> int:
    """The remainder, which ends a recipe, and then the arrays in its gaps. Returns the remainder's size."""
    size = write_remainder(out, remainder)
    for write in writers:
        write(out)
    return size


def rebuild(recipe: bytes, arrays: Sequence[Samples], out: BinaryIO) -> None:
    fields = Fields(recipe)
    write_file(out, [read_description(fields, array) for array in arrays], fields)
