"""Reading a source for the archive, and telling whether it has changed."""

import contextlib
import os
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, BinaryIO

from jirei.datasets import Damaged, Entry, NotCodable, Source, Tree, open_source
from jirei.datasets.formats.volumes import envi
from jirei.datasets.samples.columns import RawBytes
from jirei.pipeline.archive.layout.records import Record
from jirei.pipeline.archive.reading.contents import digest_of
from jirei.pipeline.archive.storage.names import is_plain
from jirei.pipeline.errors import JobError, describe

CHANGED = "it changed while it was read, so it was left out: run again when it is at rest"


class SourceError(Exception):
    """A file cannot be archived as it is now."""


def open_tree(
    source: str | os.PathLike[str],
    storage_options: Mapping[str, Any] | None,
    into: str | None = None,
    exclude: str | Iterable[str] = (),
) -> Tree:
    top = (into or "").removeprefix("./").rstrip("/")
    if into and top != "." and not is_plain(top):
        raise JobError(f"--into takes a folder inside the archive, such as 2024/card1, not {into!r}")
    try:
        return Tree(source, storage_options, top * (top != "."), [exclude] if isinstance(exclude, str) else exclude)
    except FileNotFoundError as error:
        raise JobError(f"{os.fspath(source)}: there is no such file or folder") from error
    except Exception as error:  # each remote backend has errors of its own
        raise JobError(f"cannot read {os.fspath(source)}: {describe(error)}") from error


def record_of(entry: Entry) -> Record:
    """All that a look at a file, folder or link tells of it."""
    if entry.kind not in ("file", "folder", "link"):
        raise SourceError(entry.problem)
    return Record(entry.path, entry.kind, entry.size, entry.mtime_ns, entry.mode, entry.stamp, "", entry.target or "")


def looks_same(old: Record, new: Record) -> bool:
    """Whether nothing can have changed. Where this says no, the content may still be the same."""
    if (old.kind, old.size, old.mode, old.stamp, old.target) != (new.kind, new.size, new.mode, new.stamp, new.target):
        return False
    if new.kind == "file" and new.mode is None:  # an object store: its times are coarse, and vary with the request
        return bool(new.stamp) or (new.mtime_ns is not None and old.mtime_ns == new.mtime_ns)
    return old.mtime_ns == new.mtime_ns


def has_same_content(tree: Tree, old: Record, seen: Record) -> bool:
    """Whether a file is the archived one. It is read only if it has the same size and yet looks changed."""
    if looks_same(old, seen):
        return True
    if (old.kind, old.size) != (seen.kind, seen.size):
        return False
    with tree.open(seen.path) as file:
        digest = digest_of(file)
    require_unchanged(tree, seen)
    return old.has_digest(digest)


def require_unchanged(tree: Tree, seen: Record) -> None:
    entry = tree.entry(seen.path)
    if (entry.kind, entry.size, entry.mtime_ns, entry.stamp) != ("file", seen.size, seen.mtime_ns, seen.stamp):
        raise SourceError(CHANGED)


@contextlib.contextmanager
def reading() -> Iterator[None]:
    """A reader that trips over a file has met damage that it did not foresee: the file is kept as its bytes."""
    try:
        yield
    except (Damaged, NotCodable, OSError, MemoryError, JobError, SourceError):
        raise
    except Exception as error:
        raise Damaged(f"it cannot be read: {describe(error)}") from error


def open_file(tree: Tree, path: str, file: BinaryIO) -> Source:
    """A file of the tree, which may need a header from beside it."""

    def neighbour(name: str) -> BinaryIO:
        if tree.entry(name).kind != "file":
            raise FileNotFoundError(name)
        return tree.open(name)

    return envi.open_with_neighbours(file, path, neighbour)


def reopen(record: Record, file: BinaryIO) -> Source:
    """A file as it was read when the record was planned."""
    if record.format == "envi":
        return envi.open_source(file, (record.arrays[0].attributes or {})["envi"])
    return open_source(file) if record.format else RawBytes(file, record.size)
