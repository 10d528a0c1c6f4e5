"""Where things lie in an archive, and how a source's names become zarr's."""

import hashlib
import os
import re
from urllib.parse import quote

RESERVED = "_jirei"
RECORDS = f"{RESERVED}/records"
OBJECTS = f"{RESERVED}/store"  # to zarr an empty array, so that walking the archive never meets what is inside
PACKS = f"{OBJECTS}/packs"
PRIORS = f"{OBJECTS}/priors"
JOURNAL = f"{OBJECTS}/journal"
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
    """What the catalogue calls a bundle. The slash tells a zarr array from the folder that it lies in."""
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
