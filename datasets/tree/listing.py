"""Listing a source tree, local or behind fsspec: lazily, in a fixed order, and without following links."""

import json
import os
import posixpath
import stat
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from fnmatch import fnmatchcase
from operator import itemgetter
from typing import Any, BinaryIO, cast

from jirei.datasets.tree.entries import Entry, local_entry, remote_entry, unreadable
from jirei.datasets.tree.remote import ReadFailed, RemoteFile, requesting

STORE_MARKS = ("zarr.json", ".zarray", ".zgroup")
LARGEST_DOCUMENT = 2**26  # bytes
_LEADS = ("", "/", "./"), ("",)
REMOTE_BLOCK = 2**20  # fsspec's default reads 50 MB ahead on S3, far more than a header or a tile


def _is_local(location: str) -> bool:
    return "://" not in location or location.startswith(("file://", "local://"))


def _local_path(location: str) -> str:
    return os.path.abspath(location.removeprefix("file://").removeprefix("local://"))


def _child(folder: str, here: str, info: Mapping[str, Any]) -> Entry | None:
    """An object store lists a folder's own marker among its content: an empty key that ends in a slash."""
    name = info["name"]
    if name.strip("/") != here.strip("/"):
        return remote_entry(posixpath.join(folder, posixpath.basename(name.rstrip("/"))), info)
    if not name.endswith("/") or (info["type"] == "file" and not info.get("size")):
        return None
    if info["type"] == "file":
        return Entry(f"{folder}/", "special", problem="its key ends in a slash, so no folder can hold it: rename it")
    return Entry(f"{folder}//", "special", problem="the keys below have `//`, so no folder can hold them: rename them")


def read_document(opener: Callable[[str], BinaryIO], path: str) -> dict[str, Any]:
    """A file of zarr metadata, or nothing for a file that only has such a name."""
    try:
        with opener(path) as file:
            document = json.loads(file.read(LARGEST_DOCUMENT))
    except ReadFailed:
        raise
    except (OSError, ValueError, RecursionError):
        return {}
    return document if isinstance(document, dict) else {}


class Tree:
    """A folder or one file, given as a path or an fsspec URL. It is small and can be sent to workers.

    Raises `OSError` if the location does not exist. One file is a tree with one entry, its name. Every path
    starts with the folder `top`, which stands for the location. What matches a glob of `exclude` is not listed.
    """

    def __init__(
        self,
        location: str | os.PathLike[str],
        storage_options: Mapping[str, Any] | None = None,
        top: str = "",
        exclude: Iterable[str] = (),
    ) -> None:
        location = os.fspath(location)
        self.top, self._prefix = top, top and top + "/"
        self.globs = [glob.rstrip("/") for glob in exclude]
        self.fs: Any = None  # the fsspec file system; None for local files
        if _is_local(location):
            self.root = _local_path(location)
            is_folder = stat.S_ISDIR(os.stat(self.root).st_mode)
        else:
            import fsspec

            self.fs, root = fsspec.core.url_to_fs(location, **(storage_options or {}))
            self.root = root.rstrip("/") or root
            self.fs.invalidate_cache()
            is_folder = not self.root or self.fs.info(self.root)["type"] == "directory"
        self.only: str | None = None  # the path, when the tree is one file
        if not is_folder:
            self.root, name = (os.path if self.fs is None else posixpath).split(self.root)
            self.only = self._prefix + name

    def covers(self, path: str) -> bool:
        """Whether this tree is where the path would come from, if it existed."""
        return f"{path}/".startswith(self._prefix) and not self.excludes(path)

    def excludes(self, path: str) -> bool:
        """Whether a glob matches the path below `top`, or a folder above it, from any folder on.

        `*` also matches a slash. A glob that starts with `/` or `./` matches only from the top.
        """
        if not self.globs or not path.startswith(self._prefix):
            return False
        parts = path.removeprefix(self._prefix).split("/")
        stretches = [(start, stop) for stop in range(1, len(parts) + 1) for start in range(stop)]
        names = [lead + "/".join(parts[start:stop]) for start, stop in stretches for lead in _LEADS[start > 0]]
        return any(name == glob or fnmatchcase(name, glob) for name in names for glob in self.globs)

    def locate(self, path: str) -> str:
        """An entry's full path on its file system."""
        return self.root if path == self.top else posixpath.join(self.root, path.removeprefix(self._prefix))

    def open(self, path: str) -> BinaryIO:
        """An entry as a seekable binary file."""
        if self.fs is None:
            return open(self.locate(path), "rb")
        with requesting():
            return cast(BinaryIO, RemoteFile(self.fs.open(self.locate(path), "rb", block_size=REMOTE_BLOCK)))

    def entry(self, path: str) -> Entry:
        """One entry as it is now. A store appears as a folder."""
        if self.fs is None:
            return local_entry(path, self.locate(path), follow=path in (self.top, self.only))
        try:
            self.fs.invalidate_cache(self.locate(path))
            with requesting():
                return remote_entry(path, self.fs.info(self.locate(path)))
        except OSError as error:
            return unreadable(path, error)

    def entries(
        self, under: str = "", *, exclude: Iterable[str | os.PathLike[str]] = (), stores: bool = True
    ) -> Iterator[Entry]:
        """Everything below `under`, depth first, each folder before its content, names in the order of their bytes.

        `exclude` holds paths or URLs to leave out, which need not exist yet. With `stores`, a zarr store is one entry
        and is not entered; if `under` is one, it is the only entry. Otherwise `under` is not listed itself.
        """
        if self.only is not None:
            yield self.entry(self.only)
            return
        excluded, under = {self.path_of(os.fspath(location)) for location in exclude}, under or self.top
        top = Entry(under, "folder") if self.fs is not None else self.entry(under)
        pending = [top]
        while pending:
            entry = pending.pop()
            if entry.kind == "folder":
                try:
                    names = self.listing(entry.path)
                except OSError as error:
                    yield unreadable(entry.path, error)
                    continue
                if stores and any(self._marks_store(child) for child in names):
                    yield replace(entry, kind="store")
                    continue
                pending += (one for one in reversed(names) if one.path not in excluded and not self.excludes(one.path))
                if entry is top:
                    continue
            yield entry

    def names(self, folder: str) -> list[tuple[str, bool]]:
        """The paths in a folder, and whether each is a folder itself, without a look at any file."""
        if self.fs is not None:
            return [(entry.path, entry.kind == "folder") for entry in self.listing(folder)]
        prefix = folder and folder + "/"
        with os.scandir(self.locate(folder)) as listing:
            found = [(prefix + entry.name, entry.is_dir(follow_symlinks=False)) for entry in listing]
        found.sort(key=itemgetter(0))  # which is the order of their bytes, but for those that are not UTF-8
        if not "".join(map(itemgetter(0), found)).isascii():
            found.sort(key=lambda child: child[0].encode("utf-8", "surrogateescape"))
        return found

    def listing(self, folder: str) -> list[Entry]:
        here = self.locate(folder)
        if self.fs is None:
            paths = [posixpath.join(folder, name) for name in os.listdir(here)]
            found = [local_entry(path, self.locate(path)) for path in paths]
        else:
            with requesting():
                found = list(filter(None, (_child(folder, here, info) for info in self.fs.ls(here, detail=True))))
            self.fs.invalidate_cache(here)
        return sorted(found, key=lambda entry: (entry.path.encode("utf-8", "surrogateescape"), entry.kind))

    def _marks_store(self, entry: Entry) -> bool:
        """Whether this is zarr metadata, and not just a file with its name."""
        if entry.kind != "file" or posixpath.basename(entry.path) not in STORE_MARKS:
            return False
        document = read_document(self.open, entry.path) if entry.size <= LARGEST_DOCUMENT else {}
        if entry.path.endswith("zarr.json"):
            return document.get("zarr_format") == 3 and document.get("node_type") in ("array", "group")
        return document.get("zarr_format") == 2

    def path_of(self, location: str) -> str | None:
        """The path that a location has in this tree, however it is spelt. One outside matches no entry."""
        return None if (way := self.relative(location)) is None else self._prefix + way

    def relative(self, location: str) -> str | None:
        """The way from the tree's folder to a location; None if they are on different file systems."""
        if _is_local(location) != (self.fs is None):
            return None
        if self.fs is None:
            try:
                path = os.path.relpath(os.path.realpath(_local_path(location)), os.path.realpath(self.root))
            except ValueError:  # on another drive
                return None
            return path.replace(os.sep, "/")
        protocols = [self.fs.protocol] if isinstance(self.fs.protocol, str) else self.fs.protocol
        if location.partition("://")[0] not in protocols:
            return None
        return posixpath.relpath("/" + self.fs._strip_protocol(location).strip("/"), "/" + self.root.strip("/"))
