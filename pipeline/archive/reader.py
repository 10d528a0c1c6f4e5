"""An archive as its users see it."""

import io
import json
import os
from collections.abc import Iterator, Mapping
from typing import Any

from numpy.typing import NDArray

from jirei.codec import CorruptError
from jirei.datasets.samples.palette import index_table
from jirei.datasets.source import Window
from jirei.pipeline.archive.arrays import LazyArray
from jirei.pipeline.archive.catalogue import Catalogue, CostReader
from jirei.pipeline.archive.contents import Contents, stored_prior
from jirei.pipeline.archive.costs import FileCost, TileCost, region_rows
from jirei.pipeline.archive.grid import unravel
from jirei.pipeline.archive.names import PRIORS, RUNS, bundle_path
from jirei.pipeline.archive.records import Record, StoredArray
from jirei.pipeline.archive.store import Store

HELD_PAGES = 128  # of about 2 MB each, so that a shuffled data loader seldom reads one twice


class Archive(Mapping[str, LazyArray | dict[str, LazyArray]]):
    """Each coded file's path to its lazy array, or to a dictionary of them if it has several.

    It shows the archive as it was when it was opened, and can be sent to other processes.
    """

    def __init__(self, store: Store) -> None:
        self._store = store
        self._catalogue = Catalogue.open(store, HELD_PAGES)
        self._contents = Contents(self._catalogue, read_ahead=0)
        self._costs = CostReader(self._catalogue)
        for name in store.listing(PRIORS)[0]:
            try:
                stored_prior(store, name.removesuffix(".prior"))
            except CorruptError:
                continue  # the files that need it say so when they are read

    def __reduce__(self) -> tuple[Any, ...]:
        return Archive, (self._store,)

    def __repr__(self) -> str:
        return f"<Archive {self._store.url}>"

    def __iter__(self) -> Iterator[str]:
        yield from (record.path.removesuffix("/") for record in self._catalogue.scan() if record.format)
        self._require_whole()

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __getitem__(self, path: str) -> LazyArray | dict[str, LazyArray]:
        record = self._record(path)
        if not record.format:
            raise KeyError(f"{path} has no samples{'; it is kept as bytes: use read_bytes' * (record.kind == 'file')}")
        arrays = {array.name: self._array(record, index) for index, array in enumerate(record.arrays)}
        return arrays.get("", arrays)

    def _require_whole(self) -> None:
        if self._catalogue.faults:
            raise CorruptError(f"{self._store.url}: {'; '.join(self._catalogue.faults.values())}")

    def _record(self, path: str) -> Record:
        found = (self._catalogue.get(name) for name in (path, bundle_path(path))) if isinstance(path, str) else ()
        record = next((record for record in found if record and record.kind != "folder"), None)
        if record is None:
            self._require_whole()
            raise KeyError(path)
        return record

    def _array(self, record: Record, index: int) -> LazyArray:
        stored = record.arrays[index]
        samples = _FileSamples(self, record.path, index)
        return LazyArray(stored.shape, stored.type, stored.axes, stored.grid.tile, samples, stored.attributes)

    def read_bytes(self, path: str) -> bytes:
        """Any file, as `restore` would write it."""
        record, out = self._record(path), io.BytesIO()
        if record.kind != "file":
            raise KeyError(f"{path} is not a file")
        try:
            self._contents.write(record, out)
        except CorruptError as error:
            raise CorruptError(f"{path}: {error}") from error
        return out.getvalue()

    def files(self) -> Iterator[FileCost]:
        """What every file is and takes, whether coded or kept as bytes. No samples are read."""
        reader = CostReader(self._catalogue, detail=False)
        for versions in self._catalogue.versions():
            if (record := versions[0][0]).kind == "file":
                costs = reader.costs(versions)
                first = record.arrays[0] if record.format else StoredArray("", (), "", "")
                yield FileCost(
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
                )
        self._require_whole()

    def tiles(self, path: str) -> list[TileCost]:
        """What each tile of a file cost, and each region in it."""
        record = self._record(path)
        costs = self._costs.costs([(record, index, row) for index, row in self._catalogue.locate(record.path)])
        grids = [array.grid for array in record.arrays]
        found, start = [], 0
        for index, number, samples, length, cpu, count in costs.tiles.tolist():
            window = grids[index].tile_window(unravel(number, grids[index].tile_counts))
            regions = region_rows(costs.regions[start : start + count])
            found.append(TileCost(index, window, samples, length, cpu / 1e6, regions))
            start += count
        return found

    def stored_bytes(self) -> int:
        """All that the archive takes, metadata included."""
        return self._store.size()

    def runs(self) -> list[dict[str, Any]]:
        """The summary of each run of `compress`, oldest first."""
        return [json.loads(self._store.get(f"{RUNS}/{name}")) for name in sorted(self._store.listing(RUNS)[0])]


class _FileSamples:
    """Reads windows of a file's array as the file has them, and names the file in any error."""

    def __init__(self, archive: Archive, path: str, index: int) -> None:
        self._archive, self._record, self._index = archive, archive._record(path), index

    def __call__(self, window: Window) -> NDArray[Any]:
        try:
            samples: NDArray[Any] = self._archive._contents.array(self._record, self._index)[*window, ...]
        except CorruptError as error:
            raise CorruptError(f"{self._record.path}: {error}") from error
        indices = self._record.arrays[self._index].indices
        return index_table(bytes(indices))[samples] if indices else samples


def open_archive(archive: str | os.PathLike[str], *, storage_options: Mapping[str, Any] | None = None) -> Archive:
    """An archive, by path or fsspec URL, as a mapping from each coded file's path to its lazy array."""
    return Archive(Store(archive, storage_options))
