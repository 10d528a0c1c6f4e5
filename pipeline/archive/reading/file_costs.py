"""What a file and its tiles cost, as an archive's users are told."""

import itertools
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from jirei.codec.container.tiling import Shape
from jirei.datasets.source import Window
from jirei.pipeline.archive.history.catalogue import Catalogue, CostReader
from jirei.pipeline.archive.layout.costs import Costs, region_rows
from jirei.pipeline.archive.layout.grid import unravel
from jirei.pipeline.archive.layout.records import Record, StoredArray
from jirei.pipeline.archive.reading.kept_images import pictures_in


@dataclass(frozen=True)
class FileCost:
    """One file. Its type, shape and axes are those of its first array."""

    path: str
    format: str  # empty if it is kept as bytes
    storage: Literal["array", "pack", "clip", "bytes"]
    reason: str  # why it is kept as bytes
    damaged: bool
    dtype: str
    shape: Shape
    axes: str
    samples: int
    source_bytes: int
    stored_bytes: int
    cpu_seconds: float
    clip: str  # the array that holds a numbered frame or a zarr chunk, whose costs it has a share of
    digest: str = ""  # files that have the same one are stored once


@dataclass(frozen=True)
class TileCost:
    """One tile's size and coding time. `array` is its array's index in the file, and `window` is its place there."""

    array: int
    window: Window
    samples: int
    bytes: int
    cpu_seconds: float
    regions: NDArray[np.void]  # rows of `REGION`


def file_cost(record: Record, costs: Costs) -> FileCost:
    pictures = (StoredArray("", spec.shape, spec.dtype.name, spec.axes) for spec in pictures_in(record))
    first = [*(record.arrays[index] for index in record.coded), *pictures, StoredArray("", (), "", "")][0]
    return FileCost(
        record.path,
        record.format,
        "bytes" if not record.format else "clip" if record.view else "array" if record.sharded else "pack",
        record.reason,
        record.fault == "damaged",
        first.dtype,
        first.shape,
        first.axes,
        record.samples,
        record.size,
        costs.stored_bytes,
        costs.cpu_microseconds / 1e6,
        record.view.bundle.removesuffix("/") if record.view else "",
        record.digest,
    )


def tile_costs(catalogue: Catalogue, reader: CostReader, record: Record) -> list[TileCost]:
    """A duplicate has those of the file whose bytes it shares."""
    twins = (twin for twin in catalogue.with_content(record.digest) if twin.arrays[:1] and twin.piece == record.piece)
    alike = itertools.chain([record], twins if record.kind == "file" and record.format else ())
    known = (reader.costs(catalogue.history(one.path), one) for one in alike if one.profile == record.profile)
    costs = next((costs for costs in known if len(costs.tiles)), Costs())
    grids = [array.grid for array in record.arrays]
    found, start = [], 0
    for index, number, samples, length, cpu, count in costs.tiles.tolist():
        window = grids[index].tile_window(unravel(number, grids[index].tile_counts))
        regions = region_rows(costs.regions[start : start + count])
        found.append(TileCost(index, window, samples, length, cpu / 1e6, regions))
        start += count
    return found
