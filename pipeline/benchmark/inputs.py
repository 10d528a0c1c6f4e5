"""A file as the arrays that every codec is offered."""

import contextlib
import math
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jirei.codec.container.tiling import to_clip
from jirei.datasets import ArraySpec, NotCodable, Source
from jirei.datasets.formats.bundles.grid import Grid
from jirei.datasets.formats.pictures import shown_as
from jirei.datasets.samples.windows import SourceArray
from jirei.datasets.source import JPEG_AXES, Window, is_bytes
from jirei.datasets.tree.listing import Tree
from jirei.pipeline.benchmark.corpus import CorpusFile
from jirei.pipeline.benchmark.measure import Picture
from jirei.pipeline.planning.sources import open_file

MAX_SAMPLES = 12_000_000  # of a file: the slowest peers take a minute and a few gigabytes for this many
FEWEST_FRAMES = 8  # of a clip that is cut down, so that prediction between frames still shows


@dataclass(frozen=True)
class Reading:
    format: str
    pictures: list[Picture]
    excerpt: bool  # the file holds more than this
    shown: ArraySpec | None = None  # the picture of a JPEG, which is offered as its file
    share: float = 1.0  # of the file that these stand for

    @property
    def checksum(self) -> int:
        checksum = 0
        for array, _ in self.pictures:
            checksum = zlib.crc32(array.data, zlib.crc32(f"{array.dtype}{array.shape}".encode(), checksum))
        return checksum


def read(tree: Tree, subject: CorpusFile, limit: int) -> Reading:
    """The file's arrays, as far as `limit` samples go. Raises what the readers raise."""
    with _opened(tree, subject) as source:
        if source.format == "jpeg" and (shown := shown_as("", source.arrays[0].attrs)):
            if subject.size > limit:
                raise NotCodable("a JPEG of more bytes than --max-samples cannot be cut down")
            return Reading(source.format, [(source.read(0), JPEG_AXES)], False, shown)
        pictures: list[Picture] = []
        excerpt, taken = False, 0
        for index, spec in enumerate(source.arrays):
            if not (samples := math.prod(spec.shape)) or is_bytes(spec.axes):
                continue
            palette = source.palette(index)
            depth = 1 if palette is None else palette.shape[1]
            excerpt = samples * depth > limit
            if excerpt and pictures:
                break
            if excerpt:
                band = max(MAX_SAMPLES * spec.shape[0] // samples, 1)
                array = SourceArray(source, index, (band,))[excerpt_window(spec, limit // depth)]
            else:
                array = source.read(index)
            pictures.append(_picture(array, spec.axes, palette))
            limit, taken = limit - pictures[-1][0].size, taken + array.size
            if excerpt:
                break
        if not pictures:
            raise NotCodable("it holds no lossless samples")
        whole = sum(math.prod(spec.shape) for spec in source.arrays)
        return Reading(source.format.partition("+")[0], pictures, excerpt, share=taken / whole)


def narrowed(subject: CorpusFile, limit: int) -> CorpusFile:
    """The subject without the chunks that `read` will not touch, to send with a task."""
    if not isinstance(subject.bundle, Grid):
        return subject
    return replace(subject, bundle=subject.bundle.within(excerpt_window(subject.bundle.spec, limit)))


@contextlib.contextmanager
def _opened(tree: Tree, subject: CorpusFile) -> Iterator[Source]:
    if subject.bundle:
        yield subject.bundle.open(tree.open)
    else:
        with tree.open(subject.path) as file, open_file(tree, subject.path, file) as source:
            yield source


def excerpt_window(spec: ArraySpec, limit: int) -> Window:
    """The first frames, and if that is not enough the middle of each, in at most `limit` samples."""
    sides = list(spec.shape)
    frames = [axis for axis, letter in enumerate(spec.axes) if letter not in "yxcs" and sides[axis] > 1]
    for axis in frames:
        fewest = FEWEST_FRAMES if axis == frames[-1] else 1
        sides[axis] = min(sides[axis], max(limit * sides[axis] // math.prod(sides), fewest))
    while math.prod(sides) > limit:
        longest = max(range(len(sides)), key=lambda axis: sides[axis] * (spec.axes[axis] != "s"))
        if sides[longest] == 1:
            break
        sides[longest] = sides[longest] * 19 // 20
    starts = [
        (length - side) // 2 * (letter in "yx")
        for length, side, letter in zip(spec.shape, sides, spec.axes, strict=True)
    ]
    return tuple(slice(start, start + side) for start, side in zip(starts, sides, strict=True))


def _picture(array: NDArray[Any], axes: str, palette: NDArray[Any] | None) -> Picture:
    """The array with the axes that contenders know, and with colours in place of palette indices."""
    clip = to_clip(array, axes)
    if palette is not None and clip.shape[3] == 1 and int(clip.max()) < len(palette):
        grey = (palette == palette[:, :1]).all()
        clip = (palette[:, :1] if grey else palette)[clip[..., 0].astype(np.intp)]
    if "s" in axes:
        return np.ascontiguousarray(clip), "tyxs"
    kept = {letter: side for letter, side in zip("tyxc", clip.shape, strict=True) if side > 1 or letter in "yx"}
    return np.ascontiguousarray(clip).reshape(*kept.values()), "".join(kept)
