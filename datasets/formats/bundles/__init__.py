"""Finding the sources that are many files: zarr arrays, numbered frames and DICOM series."""

import posixpath
from collections.abc import Iterable, Sequence
from typing import Any, BinaryIO

from jirei.datasets.formats.bundles.grid import Bundle, BundleSource, Opener, Part
from jirei.datasets.formats.bundles.sequences import find_sequences, matches
from jirei.datasets.formats.bundles.series import find_series
from jirei.datasets.formats.equivalence import difference
from jirei.datasets.tree.listing import STORE_MARKS

__all__ = ["Bundle", "BundleSource", "Opener", "Part", "find_bundles", "group_attributes", "member_difference"]


def _has_zarr(paths: Iterable[str]) -> bool:
    """Asked first, since importing zarr is slow."""
    return any(posixpath.basename(path) in STORE_MARKS for path in paths)


def find_bundles(
    paths: Iterable[str], opener: Opener, sequences: Sequence[str] = (), series: bool = False
) -> list[Bundle]:
    """The bundles among these files. Only headers are read: of a sequence its first, and for `series` all."""
    paths = list(paths)
    bundles: list[Bundle] = []
    if _has_zarr(paths):
        from jirei.datasets.formats.bundles.zarr_source import find_arrays

        bundles += find_arrays(paths, opener)
    elif series:
        bundles += find_series(paths, opener, paths)
    bundled = {member for bundle in bundles for member in bundle.members}
    frames = [path for path in paths if path not in bundled and matches(path, sequences)]
    return [*bundles, *find_sequences(frames, opener, set(paths))]


def group_attributes(paths: Iterable[str], opener: Opener) -> dict[str, dict[str, Any]]:
    """The attributes of the zarr groups among these files by folder, with OME-Zarr restated as version 0.5."""
    paths = list(paths)
    if not _has_zarr(paths):
        return {}
    from jirei.datasets.formats.bundles.zarr_source import read_nodes

    return read_nodes(paths, opener).groups


def member_difference(format: str, recipe: bytes, original: BinaryIO, copy: BinaryIO) -> str | None:
    """`difference` for any file, a zarr chunk included, which its content alone does not explain."""
    if format != "zarr":
        return difference(original, copy)
    from jirei.datasets.formats.bundles.zarr_chunk import chunk_difference

    return chunk_difference(recipe, original, copy)
