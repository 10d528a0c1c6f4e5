"""An archive's objects, local or behind fsspec. Each appears whole or not at all."""

import contextlib
import errno
import os
import posixpath
import uuid
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from jirei.codec import CorruptError
from jirei.datasets.tree.remote import requesting
from jirei.pipeline.archive.storage.names import PARTIAL, join
from jirei.pipeline.atomic import atomic_write, sync
from jirei.pipeline.errors import JobError, describe

Item = TypeVar("Item")
Result = TypeVar("Result")
REQUESTS = 16  # in flight at once, where each waits on a network


class Unreadable(CorruptError):
    """An object is there, but the disk will not give it: a bad sector, or a network file system's hitch."""


def locate(location: str | os.PathLike[str]) -> str:
    """A URL as it is; a local path made absolute, so that it means the same on every worker."""
    text = os.fspath(location).removeprefix("file://").removeprefix("local://")
    return text.rstrip("/") if "://" in text else os.path.abspath(text)


class Store:
    """Objects by key. Small, and can be sent to workers. A write that fails raises `JobError`, which ends the job."""

    def __init__(self, location: str | os.PathLike[str], storage_options: Mapping[str, Any] | None = None) -> None:
        self.url = self.root = locate(location)
        self.options = dict(storage_options or {})
        self.conditional = True  # whether it can be trusted to refuse a write: see `probe`
        self.fs: Any = None  # the fsspec file system; None for local files
        if "://" in self.url:
            import fsspec

            try:
                self.fs, self.root = fsspec.core.url_to_fs(self.url, **self.options)
            except (ImportError, ValueError) as error:
                raise JobError(f"{self.url}: {describe(error)}") from error

    def path(self, key: str) -> str:
        return posixpath.join(self.root, key) if key else self.root

    def get(self, key: str, start: int = 0, length: int | None = None) -> bytes:
        """The object, or a part of it, which is short if the object is."""
        try:
            if self.fs is None:
                with open(self.path(key), "rb") as file:
                    file.seek(start)
                    return file.read(length)
            with requesting():
                if length is None:
                    return bytes(self.fs.cat_file(self.path(key)))[start:]
                return bytes(self.fs.cat_file(self.path(key), start=start, end=start + length))
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            raise CorruptError(f"{key} is missing") from None
        except OSError as error:
            # A bad sector, or a range past an object's end. Anything else may pass, and proves no damage.
            if error.errno == (errno.EIO if self.fs is None else errno.EINVAL):
                kind = Unreadable if self.fs is None else CorruptError
                raise kind(f"{key} cannot be read: {error.strerror}") from error
            raise

    def find(self, key: str) -> bytes | None:
        """The object, or None if it is missing or unreadable."""
        try:
            return self.get(key)
        except CorruptError:
            return None

    def put(self, key: str, data: bytes, durable: bool = True) -> None:
        """Write or replace an object. A `durable` one is on the disk when this returns."""
        with self._writing():
            self._put_local(key, data, durable) if self.fs is None else self._put_remote(key, data)

    def create(self, key: str, data: bytes, durable: bool = True, twin: str = "") -> bool:
        """Write an object unless the key is taken, and say whether it now has these bytes.

        If `twin` has them already, the object is a hard link to it, or a copy that the store makes.
        """
        with self._writing():
            try:
                if twin and self._link(twin, key):
                    return True
                if self.fs is None:
                    self._put_local(key, data, durable, exclusive=True)
                elif self.conditional:
                    self._put_remote(key, data, mode="create")
                elif self.etag(key) is None:
                    self._put_remote(key, data)
                else:
                    raise FileExistsError
            except Exception:  # stores refuse with errors of their own
                if self.etag(key) is None:
                    raise
                return self.find(key) == data
        return True

    def create_named(self, key: str, data: bytes, durable: bool = True, twin: str = "") -> None:
        """Create an object whose key is made from its bytes. Any others under that key are damage, and are replaced."""
        if not self.create(key, data, durable, twin):
            self.put(key, data, durable)

    def etag(self, key: str) -> str | None:
        """What changes when the object is replaced; None if there is none."""
        with contextlib.suppress(FileNotFoundError, NotADirectoryError):
            if self.fs is None:
                found = os.lstat(self.path(key))
                return f"{found.st_ino} {found.st_mtime_ns}"
            self.fs.invalidate_cache(self.path(key))
            return str(self.fs.info(self.path(key)).get("ETag", ""))
        return None

    def replace(self, key: str, data: bytes, etag: str | None, durable: bool = True) -> bool:
        """Write an object only if it is still as `etag` found it, and say whether it now has these bytes."""
        if etag is None:
            return self.create(key, data, durable)
        if self.conditional and self.fs is not None and "s3" in self.fs.protocol:
            with contextlib.suppress(Exception):  # refused, or the store knows no such condition
                self._put_remote(key, data, IfMatch=etag)
                return True
        if self.etag(key) != etag:
            return self.find(key) == data
        self.put(key, data, durable)
        return True

    def probe(self) -> None:
        """Find out whether a remote store refuses to create what exists. Some ignore the condition."""
        if self.fs is not None:
            key = f"{PARTIAL}/{uuid.uuid4().hex}"
            self.conditional = self.conditional and self.create(key, b"1") and not self.create(key, b"2")
            self.delete([key])

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except JobError:
            raise
        except Exception as error:  # each remote backend has errors of its own
            if getattr(error, "errno", 0) in (errno.ENAMETOOLONG, errno.EISDIR, errno.ENOTDIR, errno.EEXIST):
                raise  # the fault of this name alone
            raise self.unwritable(error) from error

    def unwritable(self, error: Exception) -> JobError:
        return JobError(
            f"cannot write to the archive {self.url}: {getattr(error, 'strerror', None) or describe(error)}. "
            "What was done is kept: mend that and run the same command to carry on"
        )

    def _put_remote(self, key: str, data: bytes, **condition: str) -> None:
        try:
            self.fs.pipe_file(self.path(key), data, **condition)
        except FileNotFoundError:
            if self.fs.async_impl:  # an object store has no folders, and would make a mistyped bucket
                raise
            self.fs.makedirs(posixpath.dirname(self.path(key)), exist_ok=True)
            self.fs.pipe_file(self.path(key), data, **condition)

    def _put_local(self, key: str, data: bytes, durable: bool, exclusive: bool = False) -> None:
        path, draft = self.path(key), self.path(f"{PARTIAL}/{uuid.uuid4().hex}")
        for last_try in (False, False, False, True):  # another task may make or remove the folders meanwhile
            with contextlib.nullcontext() if last_try else contextlib.suppress(FileNotFoundError):
                for folder in map(os.path.dirname, (draft, path)):
                    if not os.path.isdir(folder):
                        os.makedirs(folder, exist_ok=True)
                with atomic_write(path, draft, durable=durable, exclusive=exclusive) as file:
                    file.write(data)
                return

    def _link(self, twin: str, key: str) -> bool:
        with contextlib.suppress(OSError):  # no links on this disk, too many, or the key is taken
            if self.fs is None:
                os.makedirs(os.path.dirname(self.path(key)), exist_ok=True)
                os.link(self.path(twin), self.path(key))
                return True
            if self.fs.async_impl and self.etag(key) is None:
                self.fs.cp_file(self.path(twin), self.path(key))
                return True
        return False

    def sync(self, keys: Collection[str]) -> None:
        """Make objects durable together, which costs the disk little more than one does."""

        def sync_one(path: str) -> None:
            try:
                sync(path)
            except OSError as error:
                if path in files and not isinstance(error, FileNotFoundError | PermissionError):
                    raise self.unwritable(error) from error

        if self.fs is None and keys:
            files = set(map(self.path, keys))
            with ThreadPoolExecutor(REQUESTS) as pool:
                list(pool.map(sync_one, [*files, *set(map(os.path.dirname, files))]))

    def put_all(self, objects: Mapping[str, bytes]) -> None:
        self.each(lambda key: self.put(key, objects[key], durable=False), objects)
        self.sync(objects)

    def delete(self, keys: Iterable[str]) -> None:
        def remove(key: str) -> None:
            with contextlib.suppress(FileNotFoundError, NotADirectoryError, IsADirectoryError):
                (os.unlink if self.fs is None else self.fs.rm_file)(self.path(key))

        self.each(remove, keys)

    def drop_empty(self, folder: str) -> None:
        """Remove a local folder, and those above it, as far as they are empty."""
        with contextlib.suppress(OSError):
            while folder and self.fs is None:
                os.rmdir(self.path(folder))
                folder = posixpath.dirname(folder)

    def listing(self, folder: str) -> tuple[dict[str, int], list[str]]:
        """The objects directly in a folder, with their sizes, and its subfolders."""
        here = self.path(folder)
        objects, folders = {}, []
        with contextlib.suppress(FileNotFoundError, NotADirectoryError):
            if self.fs is None:
                for entry in list(os.scandir(here)):
                    with contextlib.suppress(FileNotFoundError):
                        if entry.is_dir():
                            folders.append(entry.name)
                        else:
                            objects[entry.name] = entry.stat().st_size
            else:
                self.fs.invalidate_cache(here)
                for info in self.fs.ls(here, detail=True):
                    if info["name"].strip("/") != here.strip("/"):
                        name = posixpath.basename(info["name"].rstrip("/"))
                        if info["type"] == "directory":
                            folders.append(name)
                        else:
                            objects[name] = info["size"]
                self.fs.invalidate_cache(here)
        return objects, folders

    def names(self, folder: str, prefix: str = "") -> list[str]:
        """The objects directly in a folder whose names start so, in order. It is quicker than `listing`."""
        names: Iterable[str] = ()
        if self.fs is None:
            with contextlib.suppress(FileNotFoundError):
                names = os.listdir(self.path(folder))
        elif prefix and "s3" in self.fs.protocol:
            names = map(posixpath.basename, self.fs.find(self.path(folder), prefix=prefix))
        else:
            names = self.listing(folder)[0]
        return sorted(name for name in names if name.startswith(prefix))

    def walk(self, folder: str = "") -> Iterator[tuple[str, dict[str, int]]]:
        """A folder and each below it, with the objects directly in it."""
        objects, folders = self.listing(folder)
        yield folder, objects
        for name in folders:
            yield from self.walk(join(folder, name))

    def keys(self, folder: str) -> list[str]:
        return [join(place, name) for place, objects in self.walk(folder) for name in objects]

    def size(self, keys: Iterable[str] | None = None) -> int:
        """The bytes of some objects, or of all. Hard links count once, and only if all of them are among these."""
        if self.fs is not None:
            self.fs.invalidate_cache()
            if keys is None:
                return sum(info["size"] or 0 for info in self.fs.find(self.root, detail=True).values())
            return sum(self.each(lambda key: self.fs.size(self.path(key)), keys))
        total, links = 0, Counter[int]()
        for key in (join(place, name) for place, names in self.walk() for name in names) if keys is None else keys:
            with contextlib.suppress(FileNotFoundError):
                found = os.lstat(self.path(key))
                if found.st_nlink > 1:
                    links[found.st_ino] += 1
                counts = found.st_nlink == 1 or links[found.st_ino] == (1 if keys is None else found.st_nlink)
                total += found.st_size * counts
        return total

    def each(self, function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        """Call a function that makes requests on every item, several at a time if they cross a network."""
        return each(function, items, remote=self.fs is not None)


def each(function: Callable[[Item], Result], items: Iterable[Item], remote: bool) -> list[Result]:
    if not remote:
        return list(map(function, items))
    with ThreadPoolExecutor(REQUESTS) as pool:
        return list(pool.map(function, items))
