"""A tile's samples as the channels that the model codes, in its order and in shapes that keep the lanes busy."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jirei.codec.container.tiling import LUMA_CELL, clip_shape


@dataclass(frozen=True)
class Arrangement:
    """It follows from the tile's shape alone, so the payload says nothing of it."""

    shape: tuple[int, int, int, int]  # frames, rows, columns, channels
    subsampled: bool

    @classmethod
    def of(cls, shape: Sequence[int], axes: str) -> "Arrangement":
        sides = clip_shape(shape, axes)
        return cls(sides, "s" in axes and sides[3] in LUMA_CELL)

    @property
    def order(self) -> list[int]:
        """The channels in coding order. Green says more about red and blue than they do about it."""
        count = 3 if self.subsampled else self.shape[3]
        return [1, 0, *range(2, count)] if count in (3, 4) and not self.subsampled else list(range(count))

    @property
    def _stacked(self) -> tuple[int, int, int]:
        """Tiny frames are piled into one."""
        frames, height, width, _ = self.shape
        return (1, frames * height, width) if height * width < 256 else (frames, height, width)

    @property
    def _turned(self) -> bool:
        """A narrow plane is laid on its side."""
        _, height, width = self._stacked
        return width < 48 and height > 2 * width

    @property
    def _strips(self) -> int:
        """A low one is cut into strips, which are piled up."""
        height, width = sorted(self._stacked[1:]) if self._turned else self._stacked[1:]
        return max(min(16 // height, width // 32), 1)

    @property
    def is_plain(self) -> bool:
        """Whether the planes' rows and columns are the tile's."""
        return self.subsampled or self.shapes()[0] == self.shape[:3]

    def shapes(self) -> list[tuple[int, int, int]]:
        """Of the channels, in coding order."""
        if self.subsampled:
            frames, height, width, entries = self.shape
            tall, wide = LUMA_CELL[entries]
            return [(frames, height * tall, width * wide), (frames, height, width), (frames, height, width)]
        frames, height, width = self._stacked
        height, width = (width, height) if self._turned else (height, width)
        return [(frames, height * self._strips, -(-width // self._strips))] * self.shape[3]

    def split(self, clip: NDArray[Any]) -> list[NDArray[Any]]:
        if self.subsampled:
            luma = clip[..., :-2].reshape(*self.shape[:3], *LUMA_CELL[self.shape[3]]).swapaxes(2, 3)
            return [luma.reshape(self.shapes()[0]), clip[..., -2], clip[..., -1]]
        clip = clip.reshape(*self._stacked, -1)
        clip = clip.swapaxes(1, 2) if self._turned else clip
        if (strips := self._strips) > 1:
            clip = np.pad(clip, [(0, 0), (0, 0), (0, -clip.shape[2] % strips), (0, 0)], "edge")
            clip = np.concatenate(np.split(clip, strips, axis=2), axis=1)
        return [clip[..., channel] for channel in self.order]

    def join(self, channels: Sequence[NDArray[Any]]) -> NDArray[Any]:
        """The inverse of `split`."""
        if self.subsampled:
            frames, height, width, entries = self.shape
            tall, wide = LUMA_CELL[entries]
            luma = (
                channels[0].reshape(frames, height, tall, width, wide).swapaxes(2, 3).reshape(frames, height, width, -1)
            )
            return np.concatenate([luma, np.stack(channels[1:], axis=-1)], axis=-1)
        clip = np.stack([channels[i] for i in np.argsort(self.order)], axis=-1)
        if self._strips > 1:
            clip = np.concatenate(np.split(clip, self._strips, axis=1), axis=2)[
                :, :, : self._stacked[1 if self._turned else 2]
            ]
        return (clip.swapaxes(1, 2) if self._turned else clip).reshape(self.shape)
