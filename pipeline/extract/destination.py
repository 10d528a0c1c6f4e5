"""The folder that files are restored into. Nothing is written outside it, whatever an archive's names say."""

import contextlib
import os
import stat
from collections.abc import Callable, Iterator
from typing import BinaryIO

from jirei.pipeline.archive.layout.records import Record
from jirei.pipeline.archive.reading.contents import digest_of
from jirei.pipeline.archive.storage.names import ancestors, is_plain, raw
from jirei.pipeline.atomic import atomic_write

IN_THE_WAY = "something different is there already: --force replaces it"


class Refused(Exception):
    """A file is not written, to keep something else safe."""


class _AlreadyThere(Exception):
    """An earlier restore wrote the very same file."""


class Destination:
    """`archived` gives the archive's record of a path."""

    def __init__(self, folder: str, force: bool, archived: Callable[[str], Record | None]) -> None:
        self.folder, self.force, self._archived = folder, force, archived
        self.unlocked: list[Record] = []  # read-only folders of an earlier restore, which `close_folder` locks again
        self._made: set[str] = set()

    def place(self, path: str) -> str:
        """Where a path goes. The folders above it are made, and none of them may be a link."""
        if not is_plain(path):
            raise Refused("its name would lead outside the folder")
        for above in ancestors(path):
            if above not in self._made:
                self._make_folder(above)
        return os.path.join(self.folder, path)

    def _make_folder(self, path: str) -> None:
        location = os.path.join(self.folder, path)
        try:
            os.mkdir(location)
        except FileExistsError:
            if not stat.S_ISDIR(mode := os.lstat(location).st_mode):
                raise Refused(f"{path} is in the way, and is not a folder") from None
            if ~mode & stat.S_IRWXU and (record := self._archived(path)) and _is_own_mode(record, mode):
                with contextlib.suppress(PermissionError):
                    os.chmod(location, stat.S_IMODE(mode) | stat.S_IRWXU)
                    self.unlocked.append(record)
        self._made.add(path)

    def holds(self, record: Record) -> bool:
        """Whether the original is there already. Raises if something else is, and must stay."""
        try:
            found = os.lstat(target := self.place(record.path))
        except FileNotFoundError:
            return False
        if stat.S_ISDIR(found.st_mode):
            raise Refused("a folder is in the way")
        if stat.S_ISREG(found.st_mode) and found.st_size == record.size:
            with open(target, "rb") as file:
                if record.has_digest(digest_of(file)):
                    return True
        if not self.force and (record.same_bytes or not stat.S_ISREG(found.st_mode)):
            raise Refused(IN_THE_WAY)
        return False

    def _draft(self, path: str) -> tuple[str, str]:
        """A path's place, and a free name beside it. It is fixed, so a later run clears what a killed one left."""
        target = self.place(path)
        draft = os.path.join(os.path.dirname(target), f".jirei-{digest_of(raw(path))[:24]}.partial")
        with contextlib.suppress(FileNotFoundError):
            os.unlink(draft)
        return target, draft

    @contextlib.contextmanager
    def writing(self, record: Record) -> Iterator[BinaryIO]:
        """A file that takes its place when it is whole."""
        target, draft = self._draft(record.path)
        mode = 0o666 if record.mode is None else 0o600  # until it has its own, a file that was private stays so
        with contextlib.suppress(_AlreadyThere), atomic_write(target, draft, mode, sparse=True) as file:
            yield file
            file.flush()
            if not self.force and os.path.lexists(target):
                with open(target, "rb") as there:
                    raise _AlreadyThere if digest_of(there) == digest_of(file) else Refused(IN_THE_WAY)
            _set_attributes(draft, record)

    def link(self, record: Record) -> None:
        target = self.place(record.path)
        if os.path.islink(target) and os.readlink(target) == record.target:
            return
        if os.path.lexists(target):
            if not self.force:
                raise Refused(IN_THE_WAY)
            os.unlink(target)
        os.symlink(record.target, target)
        if record.mtime_ns is not None and os.utime in os.supports_follow_symlinks:
            os.utime(target, ns=(record.mtime_ns, record.mtime_ns), follow_symlinks=False)

    def make_folder(self, path: str) -> None:
        self.place(path)
        self._make_folder(path)

    def close_folder(self, record: Record) -> None:
        """Give a folder its time and mode. Its content must be in place."""
        _set_attributes(self.place(record.path), record)


def _is_own_mode(record: Record, mode: int) -> bool:
    """A mode that the user has set since is the user's decision."""
    return record.kind == "folder" and record.mode is not None and record.mode & 0o777 == mode & 0o777


def _set_attributes(location: str, record: Record) -> None:
    # Some file systems have no modes, and another user's folder keeps its own. The content is what counts.
    with contextlib.suppress(PermissionError):
        if record.mtime_ns is not None:
            os.utime(location, ns=(record.mtime_ns, record.mtime_ns))
        if record.mode is not None:
            os.chmod(location, record.mode & (0o3777 if record.kind == "folder" else 0o777))
