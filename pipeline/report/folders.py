"""The sub-folder under which each file is counted."""

from collections.abc import Sequence
from itertools import takewhile


def sub_folders(paths: Sequence[str]) -> list[str]:
    """Each path's folder, cut one level below the folder that holds them all. Files at the top are in `.`."""
    folders = [path.split("/")[:-1] for path in paths]
    shared = sum(1 for _ in takewhile(lambda names: len(set(names)) == 1, zip(*folders, strict=False)))
    return ["/".join(folder[: shared + 1]) or "." for folder in folders]
