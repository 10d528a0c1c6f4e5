"""From a record to its payloads, samples and file. Every byte is checked against the record on the way."""

import contextlib
import hashlib
import os
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import lru_cache, partial
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jirei.codec import CorruptError, JireiError, MissingPriorError, Prior, register_prior
from jirei.codec.container.tiling import Shape
from jirei.codec.learning.prior import find_prior
from jirei.datasets import Samples, rebuild
from jirei.datasets.samples.windows import whole
from jirei.datasets.source import Window
from jirei.pipeline.archive.coding.payloads import decode_payloads
from jirei.pipeline.archive.history.catalogue import Catalogue
from jirei.pipeline.archive.layout.arrays import LazyArray, TileCache, assemble
from jirei.pipeline.archive.layout.grid import describe_tile, extent
from jirei.pipeline.archive.layout.packs import READ_AHEAD, PackReader, piece_parts
from jirei.pipeline.archive.layout.records import LOST_TILE, Piece, Record, StoredArray
from jirei.pipeline.archive.layout.shards import shard_content, split_shard
from jirei.pipeline.archive.storage.framing import checksum, from_blob
from jirei.pipeline.archive.storage.names import PACKS, PRIORS
from jirei.pipeline.archive.storage.parity import Healer
from jirei.pipeline.atomic import atomic_write

BLOCK = 2**22


def digest_of(data: bytes | BinaryIO) -> str:
    """The SHA-256 of some bytes, or of a whole file."""
    if isinstance(data, bytes):
        return hashlib.sha256(data).hexdigest()
    data.seek(0)
    hashed = hashlib.sha256()
    while block := data.read(BLOCK):
        hashed.update(block)
    return hashed.hexdigest()


def prior_key(digest: str) -> str:
    return f"{PRIORS}/{digest}.prior"


def stored_prior(digest: str, data: bytes) -> Prior:
    """The archive's copy of a custom prior, registered for decoding."""
    try:
        prior = Prior(data)
    except CorruptError as error:
        raise CorruptError(f"{prior_key(digest)}: {error}") from error
    register_prior(prior)
    return prior


class Damage(NamedTuple):
    """An object that a record needs is lost or altered."""

    key: str
    cause: str
    content: str = ""  # of a shard: see `StoredObject`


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
    """Reads what records point at. With a `healer`, what is damaged is rebuilt in memory from the parity."""

    def __init__(
        self,
        catalogue: Catalogue,
        cache: TileCache | None = None,
        read_ahead: int = READ_AHEAD,
        healer: Healer | None = None,
    ) -> None:
        self.catalogue = catalogue
        self.store = catalogue.store
        self.cache = cache or TileCache()
        self._packs = PackReader(self.store, read_ahead)
        self._healer = healer
        self._bundle = lru_cache(1)(catalogue.get)
        self._sound_priors: set[str] = set()
        self._bundle_damage: dict[str, Damage | None] = {}
        self.healed: set[str] = set()
        self.sound_bundles: Collection[str] = ()  # that need no checking again

    def _healed(self, error: CorruptError, key: str, content: str = "") -> bytes:
        if self._healer is None or (data := self._healer.fetch(key, content)) is None:
            raise error
        self.healed.add(key)
        return data

    def _parts(self, piece: Piece) -> list[bytes]:
        try:
            return self._packs.parts(piece)
        except CorruptError as error:
            return piece_parts(piece, self._healed(error, f"{PACKS}/{piece.pack}")[piece.offset :][: piece.length])

    def recipe(self, record: Record) -> bytes:
        return from_blob(self._parts(record.piece)[0]) if record.piece else bytes.fromhex(record.recipe)

    def bundle(self, member: Record) -> Record:
        assert member.view
        if (bundle := self._bundle(member.view.bundle, member.view.run)) is None:
            raise CorruptError(f"its samples lay in {member.view.bundle}, whose record is lost")
        return bundle

    def payload(self, record: Record, index: int, position: Shape) -> bytes:
        array = record.arrays[index]
        if record.piece and not array.tile:
            return self._parts(record.piece)[1 + index]
        number = array.grid.shard_of(position)
        at, checks = 2 * array.grid.tiles_of(number).index(position), array.shards[number]
        key, start, length = record.shard_key(array, number), sum(checks[:at:2]), checks[at]
        try:
            if checksum(payload := self.store.get(key, start, length)) != checks[at + 1]:
                raise CorruptError(f"{key} is truncated or altered there")
        except CorruptError as error:
            payload = self._healed(error, key, shard_content(array, number))[start : start + length]
            if checksum(payload) != checks[at + 1]:
                raise
        return payload

    def decode(self, record: Record, index: int, position: Shape) -> NDArray[Any]:
        """One tile's samples."""
        array = record.arrays[index]
        shape = extent(array.grid.tile_window(position))
        try:
            if record.prior:
                self.prior(record.prior)
            return decode_payloads([self.payload(record, index, position)], shape, array.type, array.axes)[0]
        except CorruptError as error:
            if not array.tile:
                raise
            raise CorruptError(f"{_name_tile(record, array, position)}: {error}") from error

    def prior(self, digest: str) -> Prior:
        """A custom prior: the user's own copy if there is one, so that it can stand in for a lost one."""
        try:
            return find_prior(digest)
        except MissingPriorError:
            try:
                return stored_prior(digest, self.store.get(prior_key(digest)))
            except CorruptError as error:
                return stored_prior(digest, self._healed(error, prior_key(digest)))

    def tile(self, record: Record, index: int, position: Shape) -> NDArray[Any]:
        key = (record.path, record.run, index, position)
        return self.cache.fetch(key, partial(self.decode, record, index, position))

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
        _require_digest(record, hashed.hexdigest())

    def is_readable(self, record: Record) -> bool:
        """Whether all the stored bytes that a record needs can be had. Nothing is decoded."""
        try:
            if record.piece:
                self._parts(record.piece)
            if record.prior:
                self.prior(record.prior)
            holder = self.bundle(record) if record.view else record
            for index, array in enumerate(holder.arrays if holder.sharded else ()):
                for position in array.grid.tiles_in(record.view.window if record.view else whole(array.shape)):
                    self.payload(holder, index, position)
        except JireiError:
            return False
        return True

    def damage(self, record: Record) -> list[Damage]:
        """What is lost or altered among the objects that a record needs. Nothing is decoded or healed."""
        found: list[Damage | None] = []

        @contextlib.contextmanager
        def checking(key: str) -> Iterator[None]:
            try:
                yield
            except JireiError as error:
                found.append(Damage(key, str(error)))

        if record.piece:
            with checking(f"{PACKS}/{record.piece.pack}"):
                self._packs.parts(record.piece)
        if record.view and record.view.bundle not in self.sound_bundles:
            with checking(record.view.bundle):
                found += self._damage_under(record.view.window, self.bundle(record))
        if record.prior and record.prior not in self._sound_priors:
            with checking(prior_key(record.prior)):
                stored_prior(record.prior, self.store.get(prior_key(record.prior)))
                self._sound_priors.add(record.prior)
        for index, array in enumerate(record.arrays if record.sharded else ()):
            found += (self.shard_damage(record, index, number) for number in array.grid.shards)
        return list(filter(None, found))

    def _damage_under(self, window: Window, bundle: Record) -> Iterator[Damage | None]:
        array = bundle.arrays[0]
        for number in sorted(set(map(array.grid.shard_of, array.grid.tiles_in(window)))):
            if (key := bundle.shard_key(array, number)) not in self._bundle_damage:
                self._bundle_damage[key] = self.shard_damage(bundle, 0, number)
            yield self._bundle_damage[key]

    def shard_damage(self, record: Record, index: int, number: int) -> Damage | None:
        array = record.arrays[index]
        key, checks, grid = record.shard_key(array, number), array.shards[number], array.grid
        data = self.store.find(key)
        tiles = zip(grid.tiles_of(number), split_shard(data or b"", checks), checks[1::2], strict=True)
        if bad := [position for position, payload, crc in tiles if payload is None and crc != LOST_TILE]:
            names = ", ".join(_name_tile(record, array, position) for position in bad)
            cause = f"{names}: {key} is {'missing' if data is None else 'truncated or altered there'}"
        elif data and LOST_TILE not in checks and data[sum(checks[::2]) :] != grid.index(number, checks[::2]):
            cause = f"{_name_tile(record, array, grid.tiles_of(number)[0])}: the index of {key} is truncated or altered"
        else:
            return None
        return Damage(key, cause, shard_content(array, number))


def _require_digest(record: Record, digest: str) -> None:
    if not record.has_digest(digest):
        raise CorruptError("the rebuilt file does not have the checksum of the original")


def _name_tile(record: Record, array: StoredArray, position: Shape) -> str:
    return describe_tile(array.grid, position) + (f" of array {array.name}" if len(record.arrays) > 1 else "")
