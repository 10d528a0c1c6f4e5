"""An archive's objects, local or behind fsspec. Each appears whole or not at all."""

import contextlib
import errno
import os
import posixpath
import shutil
import uuid
from collections.abc import Callable, Collection, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from jirei.codec import CorruptError
from jirei.pipeline.archive.names import PARTIAL, join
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
        try:
            if self.fs is None:
                self._put_local(self.path(key), data, durable)
                return
            try:
                self.fs.pipe_file(self.path(key), data)
            except FileNotFoundError:
                if self.fs.async_impl:  # an object store has no folders, and would make a mistyped bucket
                    raise
                self.fs.makedirs(posixpath.dirname(self.path(key)), exist_ok=True)
                self.fs.pipe_file(self.path(key), data)
        except OSError as error:
            if error.errno in (errno.ENAMETOOLONG, errno.EISDIR, errno.ENOTDIR, errno.EEXIST):
                raise  # the fault of this name alone
            raise self.unwritable(error) from error
        except Exception as error:  # each remote backend has errors of its own
            raise self.unwritable(error) from error

    def unwritable(self, error: Exception) -> JobError:
        return JobError(
            f"cannot write to the archive {self.url}: {getattr(error, 'strerror', None) or describe(error)}. "
            "What was done is kept: mend that and run the same command to carry on"
        )

    def _put_local(self, path: str, data: bytes, durable: bool) -> None:
        draft = self.path(f"{PARTIAL}/{uuid.uuid4().hex}")
        for last_try in (False, False, False, True):  # another task may make or remove the folders meanwhile
            with contextlib.nullcontext() if last_try else contextlib.suppress(FileNotFoundError):
                for folder in map(os.path.dirname, (draft, path)):
                    if not os.path.isdir(folder):
                        os.makedirs(folder, exist_ok=True)
                with atomic_write(path, draft, durable=durable) as file:
                    file.write(data)
                return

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

    def ensure(self, key: str, data: bytes) -> bool:
        """Write the object unless it already has this content. Says whether it wrote."""
        if self.find(key) == data:
            return False
        self.put(key, data)
        return True

    def delete(self, keys: Iterable[str]) -> None:
        def remove(key: str) -> None:
            with contextlib.suppress(FileNotFoundError, NotADirectoryError, IsADirectoryError):
                (os.unlink if self.fs is None else self.fs.rm_file)(self.path(key))

        self.each(remove, keys)

    def delete_tree(self, folder: str) -> None:
        if self.fs is None:
            shutil.rmtree(self.path(folder), ignore_errors=True)
            return
        objects, folders = self.listing(folder)
        self.delete(join(folder, name) for name in objects)
        for name in folders:
            self.delete_tree(join(folder, name))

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

    def size(self, folder: str = "") -> int:
        """The bytes of every object below a folder."""
        if self.fs is not None:
            self.fs.invalidate_cache()
            return sum(info["size"] or 0 for info in self.fs.find(self.path(folder), detail=True).values())
        objects, folders = self.listing(folder)
        return sum(objects.values()) + sum(self.size(join(folder, name)) for name in folders)

    def each(self, function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        """Call a function that makes requests on every item, several at a time if they cross a network."""
        return each(function, items, remote=self.fs is not None)


def each(function: Callable[[Item], Result], items: Iterable[Item], remote: bool) -> list[Result]:
    if not remote:
        return list(map(function, items))
    with ThreadPoolExecutor(REQUESTS) as pool:
        return list(pool.map(function, items))
