"""Any run of an archive as a read-only zarr store. Its chunks are plain samples, decoded as they are asked for."""

import asyncio
import itertools
import os
from collections.abc import AsyncIterator, Iterable, Iterator, Mapping
from functools import lru_cache
from typing import Any, NamedTuple, NoReturn
from urllib.parse import unquote

import numpy as np
from zarr.abc.store import ByteRequest, OffsetByteRequest, RangeByteRequest, Store, SuffixByteRequest
from zarr.core.buffer import Buffer, BufferPrototype

from jirei.datasets.source import is_bytes
from jirei.pipeline.archive.layout.arrays import LazyArray
from jirei.pipeline.archive.layout.grid import Grid
from jirei.pipeline.archive.layout.records import StoredArray
from jirei.pipeline.archive.layout.zarr_metadata import BYTES, METADATA, array_document, group_document
from jirei.pipeline.archive.reading.reader import Archive, open_archive
from jirei.pipeline.archive.storage.names import bundle_path, escape, join


class _Array(NamedTuple):
    samples: LazyArray
    stored: StoredArray | None  # None for an image that is kept as bytes

    @property
    def grid(self) -> Grid:
        return Grid(self.samples.shape, self.samples.chunks, self.samples.chunks)

    def document(self) -> bytes:
        array, stored = self.samples, self.stored or StoredArray("", (), "", "")
        names = stored.dimension_names
        if not names or None in names:  # to xarray, dimensions of one name have one length
            sides = list(zip(array.axes, array.shape, strict=True))
            names = [
                f"{letter}{at if sides.count((letter, n)) > 1 else ''}_{n}" for at, (letter, n) in enumerate(sides)
            ]
        described = {"attributes": array.attrs, "dimension_names": names, "fill_value": stored.fill_value}
        return array_document(array.shape, array.dtype.name, array.chunks, [BYTES], **described)  # type: ignore[arg-type]

    def keys(self) -> Iterator[str]:
        return map(self.grid.key, self.grid.shards, itertools.repeat(0))

    def position(self, key: str) -> tuple[int, ...] | None:
        start, *indices = key.split(".")
        if start != "c" or len(indices) != self.samples.ndim or not all(map(str.isdecimal, indices)):
            return None
        position = tuple(map(int, indices))
        return position if all(map(int.__lt__, position, self.grid.tile_counts)) else None

    def chunk(self, position: tuple[int, ...]) -> bytes:
        samples, chunk = (
            self.samples[self.grid.tile_window(position)],
            np.zeros(self.samples.chunks, self.samples.dtype.newbyteorder("<")),
        )
        chunk[tuple(map(slice, samples.shape))] = samples
        return chunk.tobytes()


class _Group(NamedTuple):
    path: str
    attributes: Mapping[str, Any] | None = None
    arrays: Mapping[str, _Array] | None = None  # of a file that has several

    def document(self) -> bytes:
        return group_document(self.attributes)


def _cut(data: bytes, wanted: ByteRequest | None) -> bytes:
    match wanted:
        case RangeByteRequest(start, end):
            return data[start:end]
        case OffsetByteRequest(offset):
            return data[offset:]
        case SuffixByteRequest(suffix):
            return data[max(len(data) - suffix, 0) :]
    return data


class ArchiveStore(Store):
    supports_writes = supports_deletes = False
    supports_listing = True

    def __init__(self, archive: Archive) -> None:
        super().__init__(read_only=True)
        self._archive = archive
        self._node = lru_cache(1024)(self._find)

    def __reduce__(self) -> tuple[Any, ...]:
        return ArchiveStore, (self._archive,)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ArchiveStore) and repr(other) == repr(self)

    def __hash__(self) -> int:
        return hash(repr(self))

    def __repr__(self) -> str:
        return f"<ArchiveStore of {self._archive!r}, run {self._archive.run}>"

    def _find(self, node: str) -> _Array | _Group | None:
        folder, _, name = node.rpartition("/")
        parent = self._node(folder) if node else _Group("")
        if not isinstance(parent, _Group):
            return None
        if name.startswith("%%"):  # the digest of a name that is too long
            name = next((each for each in self._names(parent) if escape(each) == name), name)
        elif name.startswith("%"):
            name = unquote(name[1:], errors="surrogateescape")
        if node and escape(name) != node.rpartition("/")[2]:
            return None
        if parent.arrays is not None:
            if name in parent.arrays:
                return parent.arrays[name]
            inside = {key[len(name) + 1 :]: one for key, one in parent.arrays.items() if key.startswith(f"{name}/")}
            return _Group(parent.path, None, inside) if inside else None
        path = join(parent.path, name)
        record = self._archive.record(bundle_path(path)) or self._archive.record(path)
        if record and record.kind in ("file", "bundle"):
            found, stored = self._archive.get(path), {one.name: one for one in record.arrays if not is_bytes(one.axes)}
            if isinstance(found, dict):
                return _Group(path, None, {key: _Array(array, stored.get(key)) for key, array in found.items()})
            return None if found is None else _Array(found, stored.get(""))
        is_there = record.kind != "link" if record else not node or any(self._archive.names_in(path))
        return _Group(path, record.attributes if record else None) if is_there else None

    def _names(self, group: _Group) -> Iterable[str]:
        if group.arrays is None:
            return self._archive.names_in(group.path)
        return dict.fromkeys(key.partition("/")[0] for key in group.arrays)

    def _listing(self, node: str) -> list[str]:
        found = self._node(node)
        if isinstance(found, _Group):
            return [METADATA, *(name for name in map(escape, self._names(found)) if self._node(join(node, name)))]
        return [METADATA, *found.keys()] if found else []

    def _keys(self, node: str) -> Iterator[str]:
        for name in self._listing(node):
            yield from self._keys(join(node, name)) if self._node(join(node, name)) else [join(node, name)]

    def _read(self, key: str) -> bytes | None:
        node, _, name = key.rpartition("/")
        found = self._node(node)
        if found and name == METADATA:
            return found.document()
        return found.chunk(position) if isinstance(found, _Array) and (position := found.position(name)) else None

    async def get(self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None) -> Buffer | None:
        data = await asyncio.to_thread(self._read, key)
        return None if data is None else prototype.buffer.from_bytes(_cut(data, byte_range))

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> list[Buffer | None]:
        return await asyncio.gather(*(self.get(key, prototype, wanted) for key, wanted in key_ranges))

    async def exists(self, key: str) -> bool:
        node, _, name = key.rpartition("/")
        found = await asyncio.to_thread(self._node, node)
        return bool(found and (name == METADATA or (isinstance(found, _Array) and found.position(name))))

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        for name in await asyncio.to_thread(self._listing, prefix.rstrip("/")):
            yield name

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        keys = self._keys(prefix.rpartition("/")[0])
        for key in await asyncio.to_thread(sorted, keys):
            if key.startswith(prefix):
                yield key

    def _refuse(self) -> NoReturn:
        raise ValueError("an archive's store is read-only: add to the archive with `jirei compress`")

    async def set(self, key: str, value: Buffer) -> None:
        self._refuse()

    async def delete(self, key: str) -> None:
        self._refuse()

    def list(self) -> AsyncIterator[str]:
        return self.list_prefix("")


def open_store(
    archive: str | os.PathLike[str], *, run: int | None = None, storage_options: Mapping[str, Any] | None = None
) -> ArchiveStore:
    """An archive as a read-only zarr store, with every array that `open_archive` has. It can be pickled."""
    return ArchiveStore(open_archive(archive, run=run, storage_options=storage_options))
