"""Names that an archive's disk cannot tell apart. The first spelling keeps its place, in this run or an earlier one."""

import contextlib
import os
import posixpath
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass

from jirei.pipeline.archive.history.catalogue import Catalogue, Range
from jirei.pipeline.archive.storage.names import PARTIAL, ancestors, order
from jirei.pipeline.archive.storage.store import Store


@dataclass(frozen=True)
class NameFolding:
    """What a disk ignores in a name: its case, and whether its accents are composed."""

    case: bool = False
    accents: bool = False

    def __bool__(self) -> bool:
        return self.case or self.accents

    def fold(self, name: str) -> str:
        name = name.upper().casefold() if self.case else name  # some disks compare capitals, and others fold
        return unicodedata.normalize("NFD", name) if self.accents else name


def probe(store: Store) -> NameFolding:
    """Make a folder, and look for it under other spellings. The caller holds the lock."""
    with contextlib.suppress(OSError, UnicodeError):
        if store.fs is None:
            os.makedirs(folder := store.path(f"{PARTIAL}/a\u00e9"), exist_ok=True)
            found = [os.path.isdir(store.path(f"{PARTIAL}/{name}")) for name in ("A\u00e9", "ae\u0301")]
            os.rmdir(folder)
            return NameFolding(*found)
    return NameFolding(store.fs is None and os.path.isdir(store.path(PARTIAL.upper())))


class CaseCollisions:
    """The names in use in the folders that a walk is in."""

    def __init__(self, catalogue: Catalogue, folding: NameFolding) -> None:
        self._catalogue, self._fold = catalogue, folding.fold
        self._folders: dict[str, dict[str, str]] = {}

    def claim(self, path: str) -> str | None:
        """Take a path's place. If another spelling of it, or of a folder above it, has the place, give that."""
        for part in filter(None, [*ancestors(path), path]):
            if (folder := posixpath.dirname(part)) not in self._folders:
                self._folders[folder] = {self._fold(child): child for child in reversed([*self._archived(folder)])}
            if (first := self._folders[folder].setdefault(self._fold(part), part)) != part:
                return first
        return None

    def enter(self, folder: str) -> None:
        """Forget the folders that the walk has left."""
        self._folders = {path: self._folders[path] for path in ("", *ancestors(folder)) if path in self._folders}

    def _archived(self, folder: str) -> Iterator[str]:
        """The paths that the archive has directly in a folder. What lies deeper is skipped, not read."""
        prefix = folder and folder + "/"
        high = order(folder) + b"\1" if folder else None
        records = self._catalogue.scan(Range(order(prefix), high))
        while record := next(records, None):
            name, deeper, _ = record.path.removeprefix(prefix).partition("/")
            if name:
                yield prefix + name
                if deeper:
                    records = self._catalogue.scan(Range(order(prefix + name) + b"\1", high))
