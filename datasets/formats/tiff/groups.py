"""A TIFF's pages gathered into arrays: those of the same layout form one stack."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jirei.datasets.fields import read_at
from jirei.datasets.formats.tiff.attributes import nodata, page_attributes
from jirei.datasets.formats.tiff.codecs import BYTE_CODECS, NONE, Coding
from jirei.datasets.formats.tiff.pages import Page, palette, read_page
from jirei.datasets.formats.tiff.stacks import described_axes, plane_order, stack_axes
from jirei.datasets.formats.tiff.tags import DESCRIPTION, Structure
from jirei.datasets.formats.uncompressed import Image, check_inside
from jirei.datasets.limits import MAX_SEGMENTS, check_size
from jirei.datasets.samples.raster import ABSENT, Raster
from jirei.datasets.source import Damaged, NotCodable

TRUNCATED = re.compile(rb'^ImageJ=|"truncated": true')  # descriptions whose frames may have no directories
STK_PLANES = 33629  # MetaMorph's tag with a value for each frame


class Group(NamedTuple):
    """Pages of one layout, and the array that they form."""

    pages: list[Page]
    image: Image
    coding: Coding
    counts: NDArray[np.int64]

    @property
    def compressed(self) -> bool:
        return self.coding.compression != NONE

    def segments(self, file: BinaryIO) -> Iterator[tuple[bytes, tuple[int, int]]]:
        """Each compressed segment that is present, and its rows and columns inside the image."""
        raster = self.image.raster
        for segment in map(tuple, np.argwhere(self.counts).tolist()):
            yield read_at(file, int(raster.offsets[segment]), int(self.counts[segment])), raster.inside(segment)


def _joined(raster: Raster) -> Raster:
    """Uncompressed strips that follow one another, as one segment for each plane."""
    step = raster.segment[0] * raster.stride
    if raster.segment[1] != raster.width or np.any(np.diff(raster.offsets, axis=1) != step) or raster.offsets.min() < 0:
        return raster
    return replace(raster, segment=(raster.height, raster.width), offsets=raster.offsets[:, :1])


def _group(tiff: Structure, pages: list[Page], is_first: bool) -> Group:
    layout, first = pages[0].layout, pages[0].directory
    description = tiff.pages[0].raw(DESCRIPTION) if is_first or len(pages) > 1 else b""
    pages = [pages[number] for number in plane_order(description, layout.shape, layout.axes, len(pages))]
    offsets, fill = np.concatenate([page.offsets for page in pages]), nodata(first, layout.dtype) or 0
    raster = Raster(layout.shape, layout.dtype, layout.traits, layout.bits, layout.segment, offsets, fill=fill)
    described, count = described_axes(description, layout.shape, layout.axes), len(pages)
    if layout.coding.compression == NONE:
        check_inside(raster, tiff.size)
        raster = _joined(raster)
        # ImageJ writes one directory for a stack of over 4 GiB, and the other frames follow the first.
        # MetaMorph does so for every stack.
        if is_stk := STK_PLANES in first.tags and first.tags[STK_PLANES].length > 1:
            described = [("z", first.tags[STK_PLANES].length)]
        claimed, size = math.prod(length for _, length in described), raster.height * raster.stride
        alone = len(tiff.pages) == raster.offsets.size == 1 and (is_stk or TRUNCATED.search(description))
        if alone and claimed <= MAX_SEGMENTS and 0 < int(offsets.min()) <= tiff.size - claimed * size:
            count, raster = claimed, replace(raster, offsets=raster.offsets + np.arange(claimed)[:, None, None] * size)
    axes = stack_axes(described, count, layout.axes)
    raster = replace(raster, shape=(*(length for _, length in axes), *layout.shape))
    check_size(raster.shape)
    letters = "".join(letter for letter, _ in axes) + layout.axes
    image = Image(raster, letters, palette(first), page_attributes(tiff.pages[0], first, layout.dtype))
    group = Group(pages, image, layout.coding, np.concatenate([page.counts for page in pages]))
    _check_expansion(group)
    return group


def _check_expansion(group: Group) -> None:
    raster, codec = group.image.raster, BYTE_CODECS.get(group.coding.compression)
    if codec is not None:
        least = raster.segment_rows() * raster.columns_in(raster.offsets.shape[2] - 1) * raster.pixel_bits // 8
        least //= codec.ratio
        if np.any((group.counts < least[:, None]) & (raster.offsets != ABSENT)):
            raise Damaged(f"the TIFF claims the shape {raster.shape}, past the limit of what its data can hold")


def find_groups(tiff: Structure) -> tuple[list[Group], str]:
    """The file's stacks, and why the first page that is in none of them was left out, if one was."""
    by_layout: dict[object, list[Page]] = {}
    refusal, segments = "", 0
    for directory in tiff.pages:
        try:
            page = read_page(tiff, directory)
        except NotCodable as error:
            refusal = refusal or str(error)
            continue
        by_layout.setdefault(page.layout, []).append(page)
        if (segments := segments + page.offsets.size) > MAX_SEGMENTS:
            raise NotCodable(f"the TIFF has more strips and tiles than the limit of {MAX_SEGMENTS:,}")
    return [_group(tiff, pages, not number) for number, pages in enumerate(by_layout.values())], refusal
