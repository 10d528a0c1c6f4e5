"""Files in groups, for the breakdowns."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import takewhile
from typing import TypeVar

File = TypeVar("File")


def grouped(names: Iterable[str], files: Sequence[File]) -> dict[str, list[File]]:
    """The files under their names, of which there is one for each."""
    groups = defaultdict(list)
    for name, file in zip(names, files, strict=True):
        groups[name].append(file)
    return groups


def sub_folders(paths: Sequence[str]) -> list[str]:
    """Each path's folder, cut one level below the folder that holds them all. Files at the top are in `.`."""
    folders = [path.split("/")[:-1] for path in paths]
    shared = sum(1 for _ in takewhile(lambda names: len(set(names)) == 1, zip(*folders, strict=False)))
    return ["/".join(folder[: shared + 1]) or "." for folder in folders]
