"""What the catalogue knows of one version of a path. It holds from its run until that of the next version."""

import json
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jirei.codec.container.tiling import Shape
from jirei.datasets.samples.palette import index_table
from jirei.datasets.source import BYTES_AXES, Window, is_bytes
from jirei.pipeline.archive import schema
from jirei.pipeline.archive.layout.columns import expanded, shortened
from jirei.pipeline.archive.layout.grid import Grid
from jirei.pipeline.archive.storage.names import join, node_of

# A `bundle` is an array with no file of its own, whose windows are files: numbered frames, or a zarr array's chunks.
# A `group` has the attributes of a zarr group. `gone` takes its path out of the tree.
Kind = Literal["file", "folder", "link", "bundle", "group", "gone"]
# Why a file has no samples: it breaks its format, its reader was not installed, or it has no known format.
Fault = Literal["", "damaged", "extra", "unknown"]
METADATA_VERSION = 2
SHORT_DIGEST = 24  # hexadecimal digits, which are all that format 1 kept
LOST_TILE = -1  # in place of the checksum of a tile that was lost and then forgotten


@lru_cache(256)  # a dataset's files mostly share a few shapes
def _grid(shape: Shape, tile: Shape, shard: Shape) -> Grid:
    whole = tuple(max(length, 1) for length in shape)
    return Grid(shape, tile or whole, shard or whole)


class StoredArray(NamedTuple):
    name: str
    shape: Shape
    dtype: str
    axes: str
    tile: Shape = ()  # empty for an array that lies in a pack, or in a bundle
    shard: Shape = ()
    shards: Sequence[Sequence[int]] = ()  # for each shard: its first tile's length and CRC32C, its second's, ...
    attributes: dict[str, Any] | None = None
    dimension_names: Sequence[str | None] | None = None
    indices: Sequence[int] = ()  # of a sorted palette: the value v stands for the file's index `indices[v]`
    tags: Sequence[str] = ()  # for each shard, if any of them could not have its plain key
    fill_value: float | str = 0  # as zarr spells it

    @property
    def grid(self) -> Grid:
        return _grid(self.shape, self.tile, self.shard)

    @property
    def samples(self) -> int:
        """The count without the padding that folds subsampled video of an odd size."""
        if is_bytes(self.axes):
            return 0
        true = self.attributes or {}
        if self.axes.endswith("yxs") and "height" in true and "width" in true:
            *frames, rows, columns, _ = self.shape
            return math.prod(frames) * (int(true["height"]) * int(true["width"]) + 2 * rows * columns)
        return math.prod(self.shape)

    @property
    def type(self) -> np.dtype[Any]:
        return np.dtype(self.dtype)

    def unsorted(self, samples: NDArray[Any]) -> NDArray[Any]:
        """Some of its samples as the file has them, which differs only if its palette was sorted."""
        return index_table(bytes(self.indices))[samples] if self.indices else samples


class Piece(NamedTuple):
    """A stretch of a pack."""

    pack: str
    offset: int
    length: int


class View(NamedTuple):
    """Where a member's samples lie in its bundle."""

    bundle: str
    starts: Shape
    stops: Shape
    run: int = 1  # of that version of the bundle

    @property
    def window(self) -> Window:
        return tuple(map(slice, self.starts, self.stops))


class Record(NamedTuple):
    """A named tuple for speed: a run with nothing to do makes one for every file, and does little else."""

    path: str
    kind: Kind = "file"
    size: int = 0
    mtime_ns: int | None = None
    mode: int | None = None
    stamp: int = 0  # changes with the content where the time does not: the inode's change time, or an ETag
    digest: str = ""  # the SHA-256 of the original bytes
    target: str = ""  # of a link
    format: str = ""  # empty for a file kept as its bytes
    same_bytes: bool = True
    reason: str = ""  # why it is kept as bytes
    fault: Fault = ""
    profile: str = ""
    prior: str = ""
    arrays: tuple[StoredArray, ...] = ()
    slot: int = 0  # 1 if format 1 gave its shards zarr's v2 keys
    recipe: str = ""  # a short one, in hexadecimal
    piece: Piece | None = None  # a longer recipe, then the payloads of packed arrays; or a small file's bytes
    view: View | None = None
    members: Sequence[str] = ()  # of a bundle
    origin: int = 0  # stands for the location of the source that it came from
    run: int = 1
    metadata: int = 1  # the version of the zarr.json that it is shown by
    attributes: dict[str, Any] | None = None  # of a group
    is_image: bool | None = None  # of a file kept as bytes: whether it reads as an array; None if nobody has looked

    @property
    def sharded(self) -> bool:
        """Whether it has arrays of its own in the zarr tree."""
        return bool(self.arrays and self.arrays[0].tile)

    @property
    def samples(self) -> int:
        return sum(array.samples for array in self.arrays)

    @property
    def coded(self) -> list[int]:
        """The indices of its arrays of samples."""
        return [index for index, array in enumerate(self.arrays) if not is_bytes(array.axes)]

    @property
    def modelled(self) -> int:
        """Its samples, and the bytes of its JPEG streams, each of which takes a model about as long."""
        return sum(math.prod(array.shape) for array in self.arrays if array.axes != BYTES_AXES)

    def node(self, array: StoredArray) -> str:
        return join(node_of(self.path), node_of(array.name))

    def shard_key(self, array: StoredArray, number: int) -> str:
        key, tag = f"{self.node(array)}/{array.grid.key(number, self.slot)}", array.tags and array.tags[number]
        return f"{key}-{tag}" if tag else key

    def has_digest(self, digest: str) -> bool:
        """Whether the digests agree as far as both go."""
        return bool(digest and self.digest) and (digest.startswith(self.digest) or self.digest.startswith(digest))

    def as_seen(self) -> "Record":
        """All that it tells of the file, and nothing of how that is stored."""
        return Record(self.path, self.kind, self.size, self.mtime_ns, self.mode, self.stamp, self.digest)

    def stored_as(self, other: "Record") -> "Record":
        """This name, time and mode, with the content of another record."""
        own = self.path, self.kind, self.size, self.mtime_ns, self.mode, self.stamp, max(self.digest, other.digest)
        return Record._make([*own, *other[len(own) :]])._replace(origin=self.origin, run=self.run)


def dump_records(records: Sequence[Record]) -> bytes:
    """JSON with a list for each field, which compresses far better than a row for each file."""
    columns = zip(schema.RECORD.items(), zip(*records, strict=True), strict=True)
    used = {key: shortened(key, values, usual) for (key, usual), values in columns if values.count(usual) < len(values)}
    return json.dumps(used, separators=(",", ":")).encode()


class Records:
    """What `dump_records` wrote. Each record is made when it is asked for."""

    def __init__(self, text: bytes) -> None:
        columns = json.loads(text)
        self.paths: list[str] = columns["path"]
        self._columns = [
            expanded(columns.get(key), default) or [default] * len(self.paths) for key, default in schema.RECORD.items()
        ]
        self.digests: list[str] = self._columns[Record._fields.index("digest")]
        self._first_rows = dict(zip(reversed(self.paths), range(len(self.paths) - 1, -1, -1), strict=True))

    def rows_of(self, path: str) -> range:
        """A path's versions lie side by side."""
        start = stop = self._first_rows.get(path, len(self.paths))
        while stop < len(self.paths) and self.paths[stop] == path:
            stop += 1
        return range(start, stop)

    @cached_property
    def by_digest(self) -> dict[str, list[int]]:
        """Rows by the start of their digest."""
        rows = defaultdict(list)
        for row, digest in enumerate(self.digests):
            rows[digest[:SHORT_DIGEST]].append(row)
        return rows

    def __getitem__(self, row: int) -> Record:
        record = Record._make([column[row] for column in self._columns])
        piece, view = record.piece, record.view
        return record._replace(
            arrays=tuple(map(_array, record.arrays)),
            piece=piece and Piece(*piece),
            view=view and View(view[0], tuple(view[1]), tuple(view[2]), *view[3:]),
        )

    def __iter__(self) -> Iterator[Record]:
        return map(self.__getitem__, range(len(self.paths)))


def _array(fields: Sequence[Any]) -> StoredArray:
    name, shape, dtype, axes, tile, shard, *rest = fields
    return StoredArray(name, tuple(shape), dtype, axes, tuple(tile), tuple(shard), *rest)
