"""The formats of scanners, microscopes and models. Each says where its samples lie, and what they measure."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jirei.datasets.formats.uncompressed import Image
from jirei.datasets.limits import check_type
from jirei.datasets.samples.attributes import Attributes
from jirei.datasets.samples.raster import Traits, contiguous, traits_of

MAX_CHANNELS = 32


def volume(
    shape: Sequence[int],
    dtype: np.dtype[Any],
    axes: str,
    offset: int,
    attrs: Attributes | None = None,
    is_fortran: bool = False,
) -> Image:
    """Samples that follow one another. The first axis changes fastest in Fortran's order, or if `x` is before `y`."""
    check_type(dtype, shape)
    order, traits = (-1, Traits.TRANSPOSED) if is_fortran or "xy" in axes else (1, Traits.NONE)
    traits |= traits_of(dtype, axes[::order])
    return Image(contiguous([int(side) for side in shape[::order]], dtype, offset, traits), axes, attrs=attrs)


def guess_axes(shape: tuple[int, ...]) -> str:
    """A short last axis is channels, and so is a very short one before the rows. Others are frames."""
    image = "yx"
    if len(shape) > 2:
        if shape[-1] <= 4 or (shape[-1] <= MAX_CHANNELS and 2 * shape[-1] <= min(shape[-3:-1])):
            image = "yxc"
        elif len(shape) > 3 and shape[-3] <= 4:
            image = "cyx"
    leading = len(shape) - len(image)
    return "tz"[:leading].rjust(leading, "q") + image


def spatial_axes(count: int) -> str:
    return "xyzt"[:count].ljust(count, "q")
