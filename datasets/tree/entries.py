"""What is known of one name in a source tree, from `stat` or from fsspec."""

import os
import stat
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any, Literal

Kind = Literal["file", "folder", "link", "store", "special", "unreadable"]


@dataclass(frozen=True)
class Entry:
    """One name in a tree. A `store` is a folder that holds a zarr array or group."""

    path: str  # relative, with `/`; bytes that are not UTF-8 appear as surrogates, as in `os.fsdecode`
    kind: Kind
    size: int = 0
    mtime_ns: int | None = None
    mode: int | None = None  # permission bits, where the file system has them
    target: str | None = None  # of a link, as written
    problem: str | None = None  # why a special or unreadable entry cannot be kept
    stamp: int = 0  # of a file: changes with the content even when the size and the time do not; 0 if nothing does


def _cause(error: OSError) -> str:
    return error.strerror or str(error) or type(error).__name__


def unreadable(path: str, error: OSError) -> Entry:
    return Entry(path, "unreadable", problem=_cause(error))


def local_entry(path: str, location: str, follow: bool = False) -> Entry:
    try:
        found = os.stat(location, follow_symlinks=follow)
        entry = Entry(path, "folder", 0, found.st_mtime_ns, stat.S_IMODE(found.st_mode))
        if stat.S_ISDIR(found.st_mode):
            return entry
        if stat.S_ISLNK(found.st_mode):
            return replace(entry, kind="link", target=os.readlink(location))
    except OSError as error:
        return unreadable(path, error)
    if stat.S_ISREG(found.st_mode):
        return replace(entry, kind="file", size=found.st_size, stamp=found.st_ctime_ns)
    what = {stat.S_IFIFO: "a named pipe", stat.S_IFSOCK: "a socket"}.get(stat.S_IFMT(found.st_mode), "a device")
    return replace(entry, kind="special", problem=f"{what} has no content to keep")


def _remote_time(info: Mapping[str, Any]) -> int | None:
    """Each fsspec backend has its own key and type for the time of the last change."""
    for key in ("mtime", "LastModified", "last_modified", "updated", "created"):
        value = info.get(key)
        if isinstance(value, str):
            try:
                value = datetime.fromisoformat(value)
            except ValueError:
                continue
        if isinstance(value, datetime):
            value = value.timestamp()
        if isinstance(value, int | float):
            return round(value * 1e6) * 1000
    return None


def remote_entry(path: str, info: Mapping[str, Any]) -> Entry:
    if info["type"] == "directory":
        return Entry(path, "folder")
    if info["type"] == "file":
        tag = str(info.get("ETag") or info.get("etag") or info.get("md5Hash") or "").strip('"')
        return Entry(path, "file", int(info.get("size") or 0), _remote_time(info), stamp=zlib.crc32(tag.encode()))
    return Entry(path, "special", problem=f"an entry of type {info['type']} cannot be read through fsspec")
