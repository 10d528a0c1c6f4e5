"""An archive as its users see it."""

import contextlib
import io
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import lru_cache, partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from jirei.codec import CorruptError
from jirei.datasets import ArraySpec
from jirei.datasets.source import FILES_AXES, Window
from jirei.pipeline.archive.history.catalogue import Catalogue, CostReader, Outdated, Range
from jirei.pipeline.archive.history.head import find_head
from jirei.pipeline.archive.history.listing import summaries
from jirei.pipeline.archive.layout.arrays import LazyArray
from jirei.pipeline.archive.layout.records import Record
from jirei.pipeline.archive.layout.versions import Version, as_of
from jirei.pipeline.archive.reading.contents import Contents, stored_prior
from jirei.pipeline.archive.reading.file_costs import FileCost, TileCost, file_cost, tile_costs
from jirei.pipeline.archive.reading.gathering import gather
from jirei.pipeline.archive.reading.kept_images import (
    InRow,
    kept_specs,
    members_in,
    picture_in,
    pictures_in,
    whole_samples,
)
from jirei.pipeline.archive.storage.names import PRIORS, ancestors, bundle_path, order
from jirei.pipeline.archive.storage.store import Store
from jirei.pipeline.errors import JobError

Result = TypeVar("Result")
HELD_PAGES = 128  # of about 2 MB each, so that a shuffled data loader seldom reads one twice
HELD_FILES = 64  # whose arrays are remembered, since listing those of a tar takes a while


class Archive(Mapping[str, LazyArray | dict[str, LazyArray]]):
    """A mapping from each image's path to its `LazyArray`, or to a dictionary of them if the file has several.

    It shows the files as one run left them, even if later runs change the archive. It can be sent to other processes.
    """

    def __init__(self, store: Store, run: int | None = None) -> None:
        self._store = store
        self._open(run)
        self._arrays = lru_cache(HELD_FILES)(self._find_arrays)
        for name in store.names(PRIORS):
            with contextlib.suppress(CorruptError):  # the files that need it say so when they are read
                stored_prior(name.removesuffix(".prior"), store.get(f"{PRIORS}/{name}"))

    def _open(self, run: int | None) -> None:
        self._catalogue = Catalogue.open(self._store, run or None, held=HELD_PAGES)
        self._contents = Contents(self._catalogue, read_ahead=0)
        self._costs = CostReader(self._catalogue)

    @property
    def run(self) -> int:
        """The run whose tree this is."""
        return self._catalogue.run

    def _persisting(self, read: Callable[[], Result]) -> Result:
        """A later job may have replaced the pages or packs that were in use. The new ones hold this run too."""
        while True:
            generation = self._catalogue.head.generation
            try:
                return read()
            except (Outdated, CorruptError):
                if (head := find_head(self._store)) is None or head.generation == generation:
                    raise
                self._open(self.run)

    def _walk(self, read: Callable[[list[Version], Record], Result]) -> Iterator[Result]:
        """What `read` makes of each record of the run, in order."""
        low, catalogue, histories = b"", None, iter(list[list[Version]]())

        def step() -> list[Result] | None:
            nonlocal low, catalogue, histories
            if catalogue is not self._catalogue:
                catalogue, histories = self._catalogue, self._catalogue.histories(Range(low))
            if (versions := next(histories, None)) is None:
                return None
            found = [read(versions, record)] if (record := as_of(versions, self.run)) else []
            low = order(versions[0].record.path) + b"\0"
            return found

        while (found := self._persisting(step)) is not None:
            yield from found
        self._require_whole()

    def __reduce__(self) -> tuple[Any, ...]:
        return Archive, (self._store, self.run)

    def __repr__(self) -> str:
        return f"<Archive {self._store.url}>"

    def __iter__(self) -> Iterator[str]:
        def path_of(_: list[Version], record: Record) -> str:
            has_rows = any(array.axes == FILES_AXES for array in record.arrays)
            is_shown = record.coded or has_rows or record.is_image or self._specs(record)
            return record.path.removesuffix("/") if is_shown else ""

        return filter(None, self._walk(path_of))

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __getitem__(self, path: str) -> LazyArray | dict[str, LazyArray]:
        try:
            arrays = self._arrays(path)
        except KeyError:
            if not (arrays := self._inside(path)):
                raise
        return arrays[""] if "" in arrays else dict(arrays)

    def _find_arrays(self, path: str) -> dict[str, LazyArray]:
        record = self._persisting(partial(self._record, path))
        arrays = {record.arrays[index].name: self._array(record, index) for index in record.coded}
        specs = pictures_in(record) if record.format else self._persisting(lambda: self._specs(self._record(path)))
        arrays |= {spec.name: self._whole_array(path, spec, spec) for spec in specs}
        with _naming(path):
            members = self._persisting(lambda: members_in(self._contents, record))
        arrays |= {name: self._whole_array(path, member.spec, member) for name, member in members.items()}
        if not arrays:
            hint = "; it is kept as bytes: use read_bytes" * (record.kind == "file")
            raise KeyError(f"{path} has no samples{hint}")
        return arrays

    def _inside(self, path: str) -> dict[str, LazyArray]:
        """The arrays that a path leads to inside a file, such as a member of a tar."""
        for file in ancestors(path) if isinstance(path, str) else ():
            with contextlib.suppress(KeyError):
                arrays, name = self._arrays(file), path[len(file) + 1 :]
                if known := [each for each in (name, name.removesuffix(".npy")) if each and each in arrays]:
                    return {"": arrays[known[0]]}
                return {each[len(name) + 1 :]: array for each, array in arrays.items() if each.startswith(f"{name}/")}
        return {}

    def read_many(self, paths: Iterable[str]) -> list[Any]:
        """The whole array of each path, in order; or a dictionary of them, for a file that has several."""
        paths = list(paths)
        try:
            found = self._persisting(partial(self._gather, paths))
        except CorruptError:  # reading them one by one names the file
            found = {}
        for at in sorted(set(range(len(paths))) - set(found), key=paths.__getitem__):  # frames in order share tiles
            lazy = self[paths[at]]
            found[at] = (
                {name: np.array(one) for name, one in lazy.items()} if isinstance(lazy, dict) else np.array(lazy)
            )
        return [found[at] for at in range(len(paths))]

    def _gather(self, paths: Sequence[str]) -> dict[int, Any]:
        """By place in `paths`, those that are one coded array of their own."""
        wanted, pictures = {}, {}
        for at, path in enumerate(paths):
            if not (record := isinstance(path, str) and self._catalogue.get(path)):
                continue
            names = [array.name for array in record.arrays]
            pictures[at] = next((spec for spec in pictures_in(record) if not spec.name), None)
            if not record.view and "" in names and (pictures[at] or names.index("") in record.coded):
                wanted[at] = record, names.index("")
        found = zip(wanted, gather(self._contents, list(wanted.values())), strict=True)
        return {at: picture_in(one, spec) if (spec := pictures[at]) else one for at, one in found}

    def record(self, path: str) -> Record | None:
        """What the catalogue has at exactly this path."""
        if (found := self._persisting(lambda: self._catalogue.get(path))) is None:
            self._require_whole()
        return found

    def names_in(self, folder: str) -> Iterator[str]:
        """What lies directly in a folder, in order. The root is the empty path."""
        start = order(bundle_path(folder)) if folder else b""
        low, high = start + b"\1", start[:-1] + b"\1" if folder else None

        def first() -> Record | None:
            return next(self._catalogue.scan(Range(low, high)), None)

        while record := self._persisting(first):
            yield (name := record.path.removeprefix(bundle_path(folder) if folder else "").partition("/")[0])
            low = start + order(name) + b"\1"
        self._require_whole()

    def _specs(self, record: Record) -> list[ArraySpec]:
        with _naming(record.path):
            return kept_specs(self._contents, record)

    def _whole_array(self, path: str, spec: ArraySpec, which: ArraySpec | InRow) -> LazyArray:
        return LazyArray(spec.shape, spec.dtype, spec.axes, spec.shape, _FileSamples(self, path, which), spec.attrs)

    def _require_whole(self) -> None:
        if self._catalogue.faults:
            raise CorruptError(f"{self._store.url}: {'; '.join(self._catalogue.faults.values())}")

    def _record(self, path: str) -> Record:
        for name in (path, bundle_path(path)) if isinstance(path, str) else ():
            if (record := self._catalogue.get(name)) and record.kind not in ("folder", "group"):
                return record
        self._require_whole()
        raise KeyError(path)

    def _array(self, record: Record, index: int) -> LazyArray:
        stored = record.arrays[index]
        samples = _FileSamples(self, record.path, index)
        return LazyArray(stored.shape, stored.type, stored.axes, stored.grid.tile, samples, stored.attributes)

    def read_bytes(self, path: str) -> bytes:
        """Any file, as `restore` would write it."""
        return self._persisting(partial(self._read_bytes, path))

    def _read_bytes(self, path: str) -> bytes:
        try:
            record, out = self._record(path), io.BytesIO()
        except KeyError:
            if self._inside(path):
                raise KeyError(f"{path} lies inside a file: read_bytes gives only that whole file") from None
            raise
        if record.kind != "file":
            raise KeyError(f"{path} is not a file")
        with _naming(path):
            self._contents.write(record, out)
        return out.getvalue()

    def files(self) -> Iterator[FileCost]:
        """What every file is and takes, whether coded or kept as bytes. No samples are read."""
        reader = lru_cache(1)(partial(CostReader, detail=False))

        def cost(versions: list[Version], record: Record) -> FileCost | None:
            return file_cost(record, reader(self._catalogue).costs(versions, record)) if record.kind == "file" else None

        return filter(None, self._walk(cost))

    def tiles(self, path: str) -> list[TileCost]:
        """What each tile of a file cost, and each region in it."""
        return self._persisting(lambda: tile_costs(self._catalogue, self._costs, self._record(path)))

    def stored_bytes(self) -> int:
        """All that the archive takes, metadata included."""
        return self._store.size()

    def runs(self) -> list[dict[str, Any]]:
        """The summary of each run of `compress`, oldest first."""
        return summaries(self._catalogue)


@contextlib.contextmanager
def _naming(path: str) -> Iterator[None]:
    try:
        yield
    except CorruptError as error:
        raise CorruptError(f"{path}: {error}") from error


class _FileSamples:
    """Reads windows of a file's array as the file has them, and names the file in any error. It can be pickled."""

    def __init__(self, archive: Archive, path: str, which: int | ArraySpec | InRow) -> None:
        """`which` is a coded array's index, or the description of one that is decoded whole."""
        self._archive, self._path, self._which = archive, path, which

    def __call__(self, window: Window) -> NDArray[Any]:
        return self._archive._persisting(partial(self._read, window))

    def _read(self, window: Window) -> NDArray[Any]:
        record, contents, which = self._archive._record(self._path), self._archive._contents, self._which
        with _naming(record.path):
            if isinstance(which, int):
                return record.arrays[which].unsorted(contents.array(record, which)[*window, ...])
            decode = partial(whole_samples, contents, record, which)
            return contents.cache.fetch((record.path, record.run, which), decode)[window].copy()


def open_archive(
    archive: str | os.PathLike[str], *, run: int | None = None, storage_options: Mapping[str, Any] | None = None
) -> Archive:
    """An archive, by path or fsspec URL, as a mapping from each image's path to its lazy array.

    It shows the tree as the last run left it, or as `run` did.
    """
    if run is not None and run < 1:
        raise JobError(f"runs are numbered from 1, so there is no run {run}")
    return Archive(Store(archive, storage_options), run)
