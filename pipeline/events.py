"""What a job tells whoever listens. The progress bar and the log are two such listeners."""

from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Found:
    """More work has come to light. Counts add up; `final` says that no more will follow."""

    files: int = 0
    source_bytes: int = 0
    final: bool = False


@dataclass(frozen=True)
class Advanced:
    """Work was done. A part of a big file has bytes and no files."""

    files: int = 0
    source_bytes: int = 0
    stored_bytes: int = 0


@dataclass(frozen=True)
class Skipped:
    """Work that was found needs no doing, because an earlier run did it."""

    files: int = 0
    source_bytes: int = 0


@dataclass(frozen=True)
class FileFailed:
    """A file was given up. `source_bytes` is the part of it that had not been reported as done."""

    name: str
    cause: str
    source_bytes: int = 0


Event = Found | Advanced | Skipped | FileFailed
Listener = Callable[[Event], None]


def ignore(event: Event) -> None:
    """The listener of a job that nobody watches."""
