"""Where things lie in an archive, and how a source's names become zarr's."""

import hashlib
import os
import re
from collections.abc import Iterable
from fnmatch import fnmatchcase
from urllib.parse import quote

RESERVED = "_jirei"
RECORDS = f"{RESERVED}/records"
OBJECTS = f"{RESERVED}/store"  # to zarr an empty array, so that walking the archive never meets what is inside
PACKS = f"{OBJECTS}/packs"
PRIORS = f"{OBJECTS}/priors"
JOURNAL = f"{OBJECTS}/journal"
LOG = f"{OBJECTS}/log"
PARITY = f"{OBJECTS}/parity"
RUNS = f"{OBJECTS}/runs"
WORK = f"{OBJECTS}/work"
PARTIAL = f"{OBJECTS}/partial"
LONGEST_NAME = 255  # bytes, on most file systems

_UNFIT = re.compile(
    rf"\A(%|__|(\.+|zarr\.json|\.z(array|attrs|group|metadata)|{RESERVED})\Z)|[\\\x00-\x1f\ud800-\udfff]|\?versionId=",
    re.IGNORECASE,
)


def raw(path: str) -> bytes:
    """The bytes that a file system has for the path."""
    return path.encode("utf-8", "surrogateescape")


def order(path: str) -> bytes:
    """A key that sorts paths as a walk meets them: each folder, then its content, names by their bytes."""
    return raw(path).replace(b"/", b"\0")


def escape(name: str) -> str:
    """The name itself if zarr can take it; otherwise `%` and its percent-encoding.

    One that would grow too long is `%%` and its digest. The catalogue has every true name.
    """
    if not _UNFIT.search(name) and len(raw(name)) <= LONGEST_NAME:
        return name
    escaped = "%" + quote(raw(name), safe=" ")
    return escaped if len(escaped) <= LONGEST_NAME else "%%" + hashlib.sha256(raw(name)).hexdigest()


def node_of(path: str) -> str:
    """The zarr path of a source's file or folder."""
    return "/".join(map(escape, path.removesuffix("/").split("/")))


def bundle_path(name: str) -> str:
    """What the catalogue calls a bundle or a zarr group. The slash tells it from the folder that it lies in."""
    return name + "/"


def is_plain(path: str) -> bool:
    """Whether a path names something inside a folder, and could not name anything else."""
    if "\0" in path or (os.sep != "/" and (os.sep in path or ":" in path)):
        return False
    return {"", ".", ".."}.isdisjoint(path.split("/"))


def join(*parts: str) -> str:
    return "/".join(filter(None, parts))


def ancestors(path: str) -> list[str]:
    """The folders above a path, outermost first."""
    return [path[:at] for at, letter in enumerate(path.removesuffix("/")) if letter == "/"]


class Globs(tuple[str, ...]):
    """Chooses the paths that match one of these, or lie in a folder or a clip that does. With none, it chooses all."""

    def __new__(cls, globs: str | Iterable[str] | None) -> "Globs":
        given = [globs] if isinstance(globs, str) else globs or ()
        return super().__new__(cls, (glob.removeprefix("./").rstrip("/").removeprefix("/") for glob in given))

    def selects(self, path: str, clip: str = "") -> bool:
        if not self:
            return True
        names = [path.removesuffix("/"), *ancestors(path), *filter(None, [clip.removesuffix("/")])]
        return any(name == glob or fnmatchcase(name, glob) for name in names for glob in self)

    def common_start(self) -> str:
        """What every path that matches starts with."""
        return os.path.commonprefix([re.split(r"[*?[]", glob)[0] for glob in self])  # noqa: RUF071
