"""A few of an archive's files, from the cheapest to the dearest, each beside its maps. Only these are read."""

import contextlib
import logging
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jirei.codec.container.tiling import LUMA_CELL, to_clip
from jirei.datasets import Damaged, NotCodable, open_source
from jirei.datasets.tree.listing import Tree
from jirei.pipeline.archive.reading.file_costs import FileCost, TileCost
from jirei.pipeline.archive.reading.reader import open_archive
from jirei.pipeline.errors import describe
from jirei.pipeline.report import maps
from jirei.pipeline.report.page import GalleryItem, Section
from jirei.pipeline.runtime.runner import Runner
from jirei.pipeline.runtime.tasks import Done, Task

SHOWN = 6
WHOLE_SAMPLES = 5_000_000  # of a picture that is shown whole; of a larger one, the middle tile is shown
SMALL_SAMPLES = 128 * 128  # a picture this small has a region or four, so it is shown only for want of others

log = logging.getLogger("jirei")


def gallery(
    location: str,
    files: Sequence[FileCost],
    runner: Runner,
    *,
    storage_options: Mapping[str, Any] | None = None,
    source: Tree | None = None,
) -> Section:
    """With the `source` that the archive was just compared with, pictures come from there and are not decoded again."""
    coded = [file for file in files if file.samples and "y" in file.axes and "x" in file.axes]
    coded = [file for file in coded if file.samples > SMALL_SAMPLES] or coded
    coded.sort(key=lambda file: (file.stored_bytes / file.samples, file.path))
    places = sorted({round(step * (len(coded) - 1) / (SHOWN - 1)) for step in range(SHOWN)}) if coded else []
    chosen = [coded[place] for place in places]
    draw = partial(_items, location, storage_options, source)
    outcomes = runner.map(Task(draw, [file]) for file in chosen)
    drawn = [item for outcome in outcomes if isinstance(outcome, Done) for item in outcome.result]
    order = [file.path for file in chosen]
    text = (
        "Files from the cheapest to the dearest, with what each region cost and the parameters that were fitted to "
        "it, averaged over the channels. Grey is zero: the model needed no correction there. A parameter that is zero "
        "throughout has no map."
    )
    return Section("Where the bits go", text, exhibits=sorted(drawn, key=lambda exhibit: order.index(exhibit.path)))


def _items(
    location: str, storage_options: Mapping[str, Any] | None, source: Tree | None, files: Sequence[FileCost]
) -> list[GalleryItem]:
    archive, drawn = open_archive(location, storage_options=storage_options), []
    for file in files:
        try:
            name = file.clip or file.path
            found = archive[name]
            array = next(iter(found.values())) if isinstance(found, dict) else found
            samples = _original(source, file, array.shape) if source else None
            drawn.append(_item(file, array if samples is None else samples, array.axes, archive.tiles(name)))
        except Exception as error:  # a damaged shard, say: the figures are still worth having
            log.warning("%s cannot be shown: %s", file.path, describe(error))
            drawn.append(GalleryItem(file.path, f"cannot be shown: {describe(error)}", []))
    return drawn


def _original(source: Tree, file: FileCost, shape: tuple[int, ...]) -> NDArray[Any] | None:
    """The samples of a small file that is one array by itself."""
    if file.clip or file.samples > WHOLE_SAMPLES:
        return None
    with (
        contextlib.suppress(OSError, Damaged, NotCodable),
        source.open(file.path) as stream,
        open_source(stream) as one,
    ):
        if [spec.shape for spec in one.arrays] == [shape]:
            return one.read(0)
    return None


def _item(file: FileCost, array: Any, axes: str, tiles: Sequence[TileCost]) -> GalleryItem:
    others = [axis for axis, letter in enumerate(axes) if letter not in "yx"]
    tiles = [tile for tile in tiles if tile.array == 0 and not any(tile.window[axis].start for axis in others)]
    remarks = [f"{8 * file.stored_bytes / file.samples:.3f} bits per sample"]
    if len(tiles) > 1 and sum(tile.samples for tile in tiles) > WHOLE_SAMPLES:
        tiles = [min(tiles, key=lambda tile: _distance_from_middle(tile, array.shape))]
        remarks.append("the middle tile")
    window = tuple(
        slice(min(cut.start for cut in cuts), max(cut.stop for cut in cuts))
        for cuts in zip(*(tile.window for tile in tiles), strict=True)
    )
    clip = to_clip(np.asarray(array[window]), axes)
    frame = len(clip) // 2
    if len(clip) > 1:
        remarks.append(f"frame {frame}")
    cell = LUMA_CELL[clip.shape[3]] if "s" in axes else (1, 1)
    regions = np.concatenate([_placed(tile, window, axes, cell, frame) for tile in tiles])
    return GalleryItem(
        file.path, ", ".join(remarks), [*maps.figures(maps.displayable(clip[frame], "s" in axes), regions)]
    )


def _distance_from_middle(tile: TileCost, shape: Sequence[int]) -> int:
    return sum(abs(cut.start + cut.stop - length) for cut, length in zip(tile.window, shape, strict=True))


def _placed(tile: TileCost, window: Sequence[slice], axes: str, cell: tuple[int, int], frame: int) -> NDArray[np.void]:
    """The tile's regions in one frame, in pixels from the window's corner. Of subsampled video, only luma's."""
    regions = tile.regions[(tile.regions["frame"] == frame) & ((tile.regions["channel"] == 0) | ("s" not in axes))]
    for letter, pixels in zip("yx", cell, strict=True):
        axis = axes.index(letter)
        regions[letter] += (tile.window[axis].start - window[axis].start) * pixels
    return np.asarray(regions)
