"""Where the bytes and the time went, for each file, tile and region."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import imagecodecs
import numpy as np
from numpy.typing import NDArray

from jirei.codec.container.tiling import REGION
from jirei.pipeline.archive.layout.records import Record
from jirei.pipeline.archive.layout.zarr_metadata import documents

_GEOMETRY = ("frame", "channel", "y", "x", "height", "width")
COLUMNS = {
    "files": ("source_bytes", "samples", "stored_bytes", "cpu_microseconds", "tiles"),
    "tiles": ("array", "tile", "samples", "bytes", "cpu_microseconds", "regions"),
    "regions": (*_GEOMETRY, "bits", "parameter_0", "parameter_1", "parameter_2", "parameter_3"),
}
TYPES = {"files": "int64", "tiles": "int64", "regions": "float32"}
UNCHANGED = -1  # in place of a count of tiles: the costs are those of another version with the same content

Table = NDArray[Any]  # a row for each thing, with the `COLUMNS` of its kind


def table(name: str, rows: Any = ()) -> Table:
    return np.asarray(rows, TYPES[name]).reshape(-1, len(COLUMNS[name]))


def stacked(name: str, tables: Sequence[Table]) -> Table:
    return tables[0] if len(tables) == 1 else np.concatenate(tables) if tables else table(name)


def encode_table(rows: Table) -> bytes:
    """A column at a time, each byte of the numbers on its own."""
    if not len(rows):
        return b""
    columns = np.ascontiguousarray(rows.T, rows.dtype.newbyteorder("<")).tobytes()
    options = {"compressor": "zstd", "shuffle": 1, "typesize": rows.itemsize, "numthreads": 1}
    return bytes(imagecodecs.blosc_encode(columns, level=5, **options))  # type: ignore[arg-type]


def decode_table(name: str, data: bytes) -> Table:
    if not data:
        return table(name)
    columns = np.frombuffer(imagecodecs.blosc_decode(data, numthreads=1), np.dtype(TYPES[name]).newbyteorder("<"))
    return columns.reshape(len(COLUMNS[name]), -1).T


def region_table(regions: NDArray[np.void]) -> Table:
    """The codec's rows as a table. Costs are rounded to whole bits, which halves what they take to keep."""
    rows = np.empty((len(regions), len(COLUMNS["regions"])), np.float32)
    for column, name in enumerate(_GEOMETRY):
        rows[:, column] = regions[name]
    rows[:, len(_GEOMETRY)] = np.rint(regions["bits"])
    rows[:, len(_GEOMETRY) + 1 :] = regions["parameters"]
    return rows


def region_rows(rows: Table) -> NDArray[np.void]:
    regions = np.empty(len(rows), REGION)
    for column, name in enumerate((*_GEOMETRY, "bits")):
        regions[name] = rows[:, column]
    regions["parameters"] = rows[:, len(_GEOMETRY) + 1 :]
    return regions


@dataclass(frozen=True)
class Costs:
    """One file's rows."""

    stored_bytes: int = 0
    cpu_microseconds: int = 0
    tiles: Table = field(default_factory=lambda: table("tiles"))
    regions: Table = field(default_factory=lambda: table("regions"))


Row = tuple[Record, Costs | None]


def stored_bytes(record: Record) -> int:
    """A file's payloads, recipe, shard indexes and zarr metadata."""
    total = len(record.recipe) // 2 + (record.piece.length if record.piece else 0)
    for array in record.arrays if record.sharded else ():
        total += sum(sum(tiles[::2]) for tiles in array.shards) + len(array.shards) * array.grid.index_bytes
    return total + sum(map(len, documents(record).values()))


def to_tables(records: Sequence[Record], costs: Sequence[Costs | None]) -> dict[str, Table]:
    """The three tables. A file's tiles follow the last file's, and a tile's regions the last tile's."""
    files = [
        (record.size, record.samples, *((0, 0, UNCHANGED) if one is None else _file_row(one)))
        for record, one in zip(records, costs, strict=True)
    ]
    return {
        "files": table("files", files),
        "tiles": stacked("tiles", [one.tiles for one in costs if one]),
        "regions": stacked("regions", [one.regions for one in costs if one]),
    }


def _file_row(costs: Costs) -> tuple[int, int, int]:
    return costs.stored_bytes, costs.cpu_microseconds, len(costs.tiles)


def from_tables(tables: dict[str, Table]) -> list[Costs | None]:
    files, tiles, regions = tables["files"], tables["tiles"], tables["regions"]
    region_starts = [0, *np.cumsum(tiles[:, -1]).tolist()]
    found: list[Costs | None] = []
    start = 0
    for _, _, stored, cpu, count in files.tolist():
        stop = start + max(count, 0)
        rows = regions[region_starts[start] : region_starts[stop]]
        found.append(None if count == UNCHANGED else Costs(stored, cpu, tiles[start:stop], rows))
        start = stop
    return found
