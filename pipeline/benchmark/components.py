"""An array's parts, each at its own size, however its axes hold them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jirei.codec.container.tiling import to_clip
from jirei.datasets.samples.planes import unfold

Clips = Sequence[NDArray[Any]]  # each of frames, rows, columns and channels


def as_clips(array: NDArray[Any], axes: str) -> Clips:
    """A view of the array as one clip; or of subsampled video, a copy of its luma and a view of each chroma."""
    return [part[..., None] for part in unfold(array)] if "s" in axes else [to_clip(array, axes)]


def components(clips: Clips) -> list[NDArray[Any]]:
    """Each channel's frames."""
    return [frames for clip in clips for frames in np.moveaxis(clip, 3, 0)]


def planes(array: NDArray[Any], axes: str) -> list[NDArray[Any]]:
    """Every channel of every frame."""
    return [plane for frames in components(as_clips(array, axes)) for plane in frames]
