"""A thumbnail of one frame, and maps of what its regions cost and which parameters they were given."""

import io
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib import colormaps
from numpy.typing import NDArray
from PIL import Image

from jirei.datasets.samples.planes import unfold
from jirei.pipeline.report.page import Figure

SIDE = 320  # pixels, of the longer side
THINNEST = 24
YCBCR_TO_RGB = np.array([[1.164, 0, 1.596], [1.164, -0.392, -0.813], [1.164, 2.017, 0]])  # BT.601, video range


def displayable(frame: NDArray[Any], folded: bool) -> Image.Image:
    """Rows, columns and channels of any type as an 8-bit picture. Deep samples are stretched to show their contrast."""
    if folded:
        luma, *chroma = unfold(frame)
        high, wide = (full // part for full, part in zip(luma.shape, chroma[0].shape, strict=True))
        frame = np.dstack([luma, *(plane.repeat(high, 0).repeat(wide, 1) for plane in chroma)])
        frame = (
            frame[..., :1] if frame.dtype != np.uint8 else _bytes((frame - np.array([16, 128, 128])) @ YCBCR_TO_RGB.T)
        )
    frame = frame[..., :3] if frame.shape[2] in (3, 4) else frame[..., 0]
    if frame.dtype != np.uint8 or frame.max() < 64:
        with np.errstate(all="ignore"):
            values = np.where(np.isfinite(frame), frame, 0).astype(np.float64)
            low, high = np.percentile(values, (0.5, 99.5))
            low, high = (low, high) if low < high else (values.min(), values.max())
            frame = _bytes(np.nan_to_num(255 * (values - low) / (high - low)))
    return Image.fromarray(np.ascontiguousarray(frame))


def figures(picture: Image.Image, regions: NDArray[np.void]) -> Iterator[Figure]:
    """The picture, then its maps. `regions` are rows of `REGION` for this one frame, counted from its corner."""
    scale = SIDE / max(picture.size)
    width, height = (max(round(side * scale), THINNEST) for side in picture.size)
    thumbnail = picture.resize((width, height), Image.Resampling.LANCZOS if scale < 1 else Image.Resampling.NEAREST)
    thumbnail.save(stream := io.BytesIO(), "jpeg", quality=82)
    yield Figure(f"{picture.width:,} × {picture.height:,} pixels", stream.getvalue(), "image/jpeg")
    if not len(regions):
        return
    cost = paint(regions, regions["bits"] / (regions["height"] * regions["width"]), picture.size, (width, height))
    low, high = np.nanmin(cost), np.nanmax(cost)
    yield _map(f"Bits per sample: {low:.2f} (dark) to {high:.2f} (bright)", (cost - low) / (high - low or 1), "inferno")
    for index, values in enumerate(regions["parameters"].T, 1):
        field = paint(regions, values, picture.size, (width, height))
        if reach := np.nanmax(np.abs(field)):
            caption = f"Region parameter {index}: {-reach:.2g} (blue) to {reach:.2g} (red)"
            yield _map(caption, 0.5 + field / (2 * reach), "coolwarm")


def paint(
    regions: NDArray[np.void], values: NDArray[Any], extent: tuple[int, int], size: tuple[int, int]
) -> NDArray[np.float64]:
    """The regions' values on a grid, averaged over the channels. Sizes are width and height; NaN marks no region."""
    total, count = np.zeros(size[::-1]), np.zeros(size[::-1])
    for region, value in zip(regions, values, strict=True):
        rows = _cells(int(region["y"]), int(region["height"]), size[1] / extent[1])
        columns = _cells(int(region["x"]), int(region["width"]), size[0] / extent[0])
        total[rows, columns] += value
        count[rows, columns] += 1
    return np.divide(total, count, out=np.full_like(total, np.nan), where=count > 0)


def _cells(start: int, length: int, scale: float) -> slice:
    first = int(start * scale)
    return slice(first, max(int((start + length) * scale + 1e-6), first + 1))


def _map(caption: str, field: NDArray[np.float64], colours: str) -> Figure:
    Image.fromarray(colormaps[colours](field, bytes=True)).save(stream := io.BytesIO(), "png", optimize=True)
    return Figure(caption, stream.getvalue(), "image/png")


def _bytes(values: NDArray[Any]) -> NDArray[np.uint8]:
    return np.asarray(np.clip(values, 0, 255), np.uint8)
