"""The formats of scanners, microscopes and models. Each says where its samples lie, and what they measure."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jirei.datasets.formats.uncompressed import Image
from jirei.datasets.samples.attributes import Attributes
from jirei.datasets.samples.raster import Traits, contiguous
from jirei.datasets.source import NotCodable


def traits_of(dtype: np.dtype[Any], axes: str) -> Traits:
    """Of samples that lie in the order of these axes, the last changing fastest."""
    if dtype.kind not in "biuf" or dtype.itemsize > 8 or len(axes) < 2:
        raise NotCodable(f"an array of {len(axes)} dimensions and the type {dtype} is not an image")
    return Traits(Traits.BIG_ENDIAN * (dtype.str[0] == ">") | Traits.INTERLEAVED * (axes[-1] == "c"))


def volume(shape: Sequence[int], dtype: np.dtype[Any], axes: str, offset: int, attrs: Attributes) -> Image:
    """Samples that follow one another. If `x` comes before `y`, the first axis changes fastest, and else the last."""
    order, traits = (-1, Traits.TRANSPOSED) if "xy" in axes else (1, Traits.NONE)
    traits |= traits_of(dtype, axes[::order])
    return Image(contiguous([int(side) for side in shape[::order]], dtype, offset, traits), axes, attrs=attrs)


def spatial_axes(count: int) -> str:
    return "xyzt"[:count].ljust(count, "q")
