"""Channels of one shape, of one image or of several side by side, and what each of their planes may look at."""

from typing import NamedTuple

import numpy as np

from jirei.codec.kernels.memory import Floats, Ints, Words, aligned
from jirei.codec.swift import terms
from jirei.codec.swift.strips import BAND, Strips, strips_of

MARGIN = 16  # words before and after the pixels, since they are read sixteen at a time
ABSENT = -1


class Plane(NamedTuple):
    """One channel of one frame, as the kernels see it."""

    strips: Strips
    images: int
    image_size: int  # words from an image's pixel to the next image's
    pixels: Words
    errors: Floats  # of whole planes, in the lanes
    sources: Ints  # for each layer, where its plane starts in `pixels` or `errors`; or ABSENT
    vectors: Ints  # down and right to each block's example; and then to its older example
    still: bool  # whether the examples lie in this frame, where a vector of zero means none
    offsets: Ints
    bases: Ints
    tops: Ints  # each image's highest level
    window: Floats  # a band of each layer
    stage: Floats  # two blocks of 16 × 16, for transposing


class Clip:
    def __init__(self, images: int, shape: tuple[int, int, int], tops: Ints, repeating: bool) -> None:
        """`tops` is by channel and image. `repeating` says that the first frame has examples in itself."""
        self.strips = strips = strips_of(*shape[1:])
        self.tops, self.repeating = tops, repeating
        self.frames, self.channels = shape[0], len(tops)
        self._pixels = np.zeros(images * len(tops) * shape[0] * shape[1] * shape[2] + 2 * MARGIN, np.uint16)
        self.levels = self._pixels[MARGIN:-MARGIN].reshape(images, len(tops), *shape)
        self.vectors = np.zeros((2, *strips.blocks, 2), np.int64)
        self._kept = len(tops) if self.frames > 1 else min(len(tops) - 1, 2)
        self._errors_size = 16 * strips.strip * (BAND * strips.bands + 2)
        self._errors = aligned(self._kept * self._errors_size)
        self._window, self._stage = aligned(terms.LAYERS * strips.layer), aligned(512)

    def kind(self, frame: int, channel: int) -> int:
        return 3 * (terms.PAST if frame else terms.ABOVE if self.repeating else terms.NOWHERE) + min(channel, 2)

    def plane(self, frame: int, channel: int) -> Plane:
        kind, strips, sources = self.kind(frame, channel), self.strips, [ABSENT] * terms.LAYERS

        def start(channel: int, frame: int) -> int:
            place = (channel * self.frames + max(frame, 0)) * strips.height * strips.width
            return MARGIN + place if channel >= 0 else ABSENT

        def errors(channel: int) -> int:
            return channel % self._kept * self._errors_size if channel >= 0 and self._kept else ABSENT

        sources[terms.VALUE], sources[terms.ERROR] = start(channel, frame), errors(channel)
        sources[terms.SIBLING], sources[terms.ELDER] = start(channel - 1, frame), start(channel - 2, frame)
        others = [channel - 1] * (channel > 0) + [channel if frame else channel - 2, ABSENT]
        sources[terms.FIRST_ERROR], sources[terms.SECOND_ERROR] = map(errors, others[:2])
        if frame or self.repeating:
            sources[terms.EXAMPLE] = start(channel, frame - 1)
            sources[terms.SIBLING_EXAMPLE] = start(channel - 1, frame - 1)
            sources[terms.OLDER_EXAMPLE] = start(channel, frame - 2) if frame else ABSENT
        return Plane(
            strips,
            len(self.levels),
            self.levels[0].size,
            self._pixels,
            self._errors,
            np.array(sources),
            self.vectors.ravel(),
            not frame,
            terms.offsets_of(strips, kind),
            terms.bases_of(kind),
            self.tops[channel],
            self._window,
            self._stage,
        )

    def clear_errors(self, plane: Plane) -> None:
        """A plane whose pixels are not coded has none."""
        if (start := plane.sources[terms.ERROR]) != ABSENT:
            self._errors[start : start + self._errors_size] = 0
