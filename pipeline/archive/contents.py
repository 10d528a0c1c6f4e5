"""From a record to its payloads, samples and file. Every byte is checked against the record on the way."""

import hashlib
import itertools
import os
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import partial
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from jirei.codec import CorruptError, JireiError, MissingPriorError, Prior, register_prior
from jirei.codec.container.tiling import Shape
from jirei.codec.learning.prior import find_prior
from jirei.codec.tile import decode_tile
from jirei.datasets import Samples, rebuild
from jirei.datasets.source import BYTES_AXES, Window
from jirei.pipeline.archive.arrays import LazyArray, TileCache, assemble
from jirei.pipeline.archive.catalogue import Catalogue
from jirei.pipeline.archive.framing import checksum, from_blob, zstd_decompress
from jirei.pipeline.archive.grid import describe_tile, extent
from jirei.pipeline.archive.names import PRIORS
from jirei.pipeline.archive.packs import READ_AHEAD, PackReader
from jirei.pipeline.archive.records import Record, StoredArray
from jirei.pipeline.archive.store import Store
from jirei.pipeline.atomic import atomic_write

DIGEST_BYTES = 12
BLOCK = 2**22


def digest_of(data: bytes | BinaryIO) -> str:
    """The start of the SHA-256 of some bytes, or of a whole file."""
    if isinstance(data, bytes):
        return hashlib.sha256(data).digest()[:DIGEST_BYTES].hex()
    data.seek(0)
    hashed = hashlib.sha256()
    while block := data.read(BLOCK):
        hashed.update(block)
    return hashed.digest()[:DIGEST_BYTES].hex()


def prior_key(digest: str) -> str:
    return f"{PRIORS}/{digest}.prior"


def stored_prior(store: Store, digest: str) -> Prior:
    """The archive's copy of a custom prior, registered for decoding."""
    data = store.get(prior_key(digest))
    try:
        prior = Prior(data)
    except CorruptError as error:
        raise CorruptError(f"{prior_key(digest)}: {error}") from error
    register_prior(prior)
    return prior


def split_shard(data: bytes, tiles: Sequence[int]) -> list[bytes | None]:
    """A shard's payloads, given their lengths and checksums in turn. None stands for one that is altered."""
    edges = itertools.pairwise(itertools.accumulate(tiles[::2], initial=0))
    payloads = (data[start:stop] for start, stop in edges)
    return [payload if checksum(payload) == crc else None for payload, crc in zip(payloads, tiles[1::2], strict=True)]


class SpillingCache(TileCache):
    """Keeps tiles as files in a folder, where other tasks find them too."""

    def __init__(self, folder: str) -> None:
        super().__init__()
        self._folder = folder

    def fetch(self, key: Any, decode: Callable[[], NDArray[Any]]) -> NDArray[Any]:
        path = os.path.join(self._folder, digest_of(repr(key).encode()) + ".npy")
        if not os.path.exists(path):
            with atomic_write(path, durable=False) as file:
                np.save(file, decode())
        spilled: NDArray[Any] = np.load(path, mmap_mode="r")
        return spilled


class Contents:
    """Reads what records point at."""

    def __init__(self, catalogue: Catalogue, cache: TileCache | None = None, read_ahead: int = READ_AHEAD) -> None:
        self.catalogue = catalogue
        self.store = catalogue.store
        self._cache = cache or TileCache()
        self._packs = PackReader(self.store, read_ahead)
        self._bundle: Record | None = None
        self._sound_priors: set[str] = set()
        self._bundle_faults: dict[tuple[str, int], str | None] = {}
        self.sound_bundles: Collection[str] = ()  # that need no checking again

    def recipe(self, record: Record) -> bytes:
        return from_blob(self._packs.parts(record.piece)[0]) if record.piece else bytes.fromhex(record.recipe)

    def bundle(self, member: Record) -> Record:
        assert member.view
        if (bundle := self._bundle) is None or bundle.path != member.view.bundle:
            bundle = self._bundle = self.catalogue.get(member.view.bundle)
        if bundle is None:
            raise CorruptError(f"its samples lay in {member.view.bundle}, whose record is lost")
        return bundle

    def _payload(self, record: Record, index: int, position: Shape) -> bytes:
        array = record.arrays[index]
        if record.piece and not array.tile:
            return self._packs.parts(record.piece)[1 + index]
        grid = array.grid
        number = grid.shard_of(position)
        at, tiles = 2 * grid.tiles_of(number).index(position), array.shards[number]
        payload = self.store.get(key := record.shard_key(array, number), sum(tiles[:at:2]), tiles[at])
        if checksum(payload) != tiles[at + 1]:
            raise CorruptError(f"{key} is truncated or altered there")
        return payload

    def decode(self, record: Record, index: int, position: Shape) -> NDArray[Any]:
        """One tile's samples."""
        array = record.arrays[index]
        shape = extent(array.grid.tile_window(position))
        try:
            payload = self._payload(record, index, position)
            if array.axes == BYTES_AXES:
                return np.frombuffer(zstd_decompress(payload), np.uint8)[: shape[0], None]
            if record.prior:
                self.prior(record.prior)
            samples = decode_tile(payload, shape, array.type, array.axes)
            if samples.shape != shape:
                raise CorruptError(f"it has the shape {samples.shape}")
        except CorruptError as error:
            if not array.tile:
                raise
            raise CorruptError(f"{_name_tile(record, array, position)}: {error}") from error
        return samples

    def prior(self, digest: str) -> Prior:
        """A custom prior: the user's own copy if there is one, so that it can stand in for a lost one."""
        try:
            return find_prior(digest)
        except MissingPriorError:
            return stored_prior(self.store, digest)

    def tile(self, record: Record, index: int, position: Shape) -> NDArray[Any]:
        key = (record.path, record.digest, index, position)
        return self._cache.fetch(key, partial(self.decode, record, index, position))

    def array(self, record: Record, index: int) -> LazyArray:
        array = record.arrays[index]
        read: Callable[[Window], NDArray[Any]]
        if record.view:
            holder, place = self.array(self.bundle(record), 0), record.view.window

            def read(window: Window) -> NDArray[Any]:
                return np.asarray(holder[place]).reshape(array.shape)[window]
        else:
            read = partial(assemble, array.grid, array.type, partial(self.tile, record, index))
        return LazyArray(array.shape, array.type, array.axes, array.grid.tile, read, array.attributes)

    def write(self, record: Record, out: BinaryIO, arrays: Sequence[Samples] | None = None) -> None:
        """Write the file into an empty, seekable and readable one, and check it if it must have the same bytes."""
        if record.format:
            arrays = arrays or [self.array(record, index) for index in range(len(record.arrays))]
            rebuild(record.format, self.recipe(record), arrays, out)
            out.flush()
            if record.same_bytes:
                _require_digest(record, digest_of(out))
        else:
            out.writelines(self.kept_bytes(record))

    def kept_bytes(self, record: Record) -> Iterator[bytes]:
        """A file that is kept as its bytes, a block at a time. The whole is checked after the last."""
        hashed = hashlib.sha256()
        for number in record.arrays[0].grid.shards if record.arrays else [0]:
            block = self.decode(record, 0, (number, 0)).tobytes() if record.arrays else self.recipe(record)
            hashed.update(block)
            yield block
        _require_digest(record, hashed.digest()[:DIGEST_BYTES].hex())

    def faults(self, record: Record) -> list[str]:
        """What is lost or altered among the stored bytes that a record needs. Nothing is decoded."""
        found = []
        try:
            if record.piece:
                self._packs.parts(record.piece)
            if record.view and record.view.bundle not in self.sound_bundles:
                found += self._faults_under(record.view.window, self.bundle(record))
            if record.prior and record.prior not in self._sound_priors:
                stored_prior(self.store, record.prior)
                self._sound_priors.add(record.prior)
        except JireiError as error:
            found.append(str(error))
        for index, array in enumerate(record.arrays if record.sharded else ()):
            found += filter(None, (self.shard_fault(record, index, number) for number in array.grid.shards))
        return found

    def _faults_under(self, window: Window, bundle: Record) -> list[str]:
        grid = bundle.arrays[0].grid
        keys = [(bundle.path, number) for number in sorted(set(map(grid.shard_of, grid.tiles_in(window))))]
        for key in keys:
            if key not in self._bundle_faults:
                self._bundle_faults[key] = self.shard_fault(bundle, 0, key[1])
        return [fault for key in keys if (fault := self._bundle_faults[key])]

    def shard_fault(self, record: Record, index: int, number: int) -> str | None:
        array = record.arrays[index]
        key, tiles, grid = record.shard_key(array, number), array.shards[number], array.grid
        data = self.store.find(key)
        payloads = split_shard(data or b"", tiles)
        bad = [position for position, payload in zip(grid.tiles_of(number), payloads, strict=True) if payload is None]
        if data is None or bad:
            names = ", ".join(_name_tile(record, array, position) for position in bad)
            return f"{names}: {key} is {'missing' if data is None else 'truncated or altered there'}"
        if data[sum(tiles[::2]) :] != grid.index(number, tiles[::2]):
            return f"{_name_tile(record, array, grid.tiles_of(number)[0])}: the index of {key} is truncated or altered"
        return None


def _require_digest(record: Record, digest: str) -> None:
    if digest != record.digest:
        raise CorruptError("the rebuilt file does not have the checksum of the original")


def _name_tile(record: Record, array: StoredArray, position: Shape) -> str:
    return describe_tile(array.grid, position) + (f" of array {array.name}" if len(record.arrays) > 1 else "")
