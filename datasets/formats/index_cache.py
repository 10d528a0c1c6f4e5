"""Remembering where the frames of a few files lie.

Every task opens its file anew. Finding the frames takes time in proportion to their number, and so does the number of
tasks: for a stack of 20,000 pages, finding them again and again would cost as much as coding them.
"""

import io
import os
import threading
import time
from collections.abc import Callable, Hashable
from typing import Any, BinaryIO, TypeVar, cast

from jirei.datasets.tree.entries import remote_entry
from jirei.datasets.views import View

Found = TypeVar("Found")

FILES = 8
SETTLED = 2 * 10**9  # nanoseconds after a change, past which another change cannot get the same time

_known: dict[Hashable, dict[Hashable, Any]] = {}  # the least recently used first
_lock = threading.Lock()


def _version(file: BinaryIO) -> Hashable:
    """What differs between two files, or two states of one. None if nothing is sure to."""
    if details := getattr(file, "details", None):  # behind fsspec
        entry = remote_entry(details["name"], details)
        return entry if entry.stamp else None
    # A wrapper, such as gzip's, may show other bytes than those of the file whose number it gives.
    if not isinstance(getattr(file, "raw", file), io.FileIO) or file.writable():
        return None
    found = os.fstat(file.fileno())
    if time.time_ns() - found.st_ctime_ns < SETTLED:
        return None
    return found.st_dev, found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns


def cached_index(file: BinaryIO, find: Callable[[], Found], topic: Hashable = None) -> Found:
    """What `find` gives for the file, which must not refer to the open file."""
    root: BinaryIO | View = file
    while isinstance(root, View):
        topic = root.place, topic
        root = root.parent
    if (version := _version(root)) is None:
        return find()
    with _lock:
        known = _known[version] = _known.pop(version, {})
        if len(_known) > FILES:
            del _known[next(iter(_known))]
    if topic not in known:
        known[topic] = find()
    return cast(Found, known[topic])
