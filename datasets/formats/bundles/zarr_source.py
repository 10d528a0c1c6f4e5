"""Zarr arrays (v2 and v3) as bundles of their chunk files, and the attributes of the groups around them.

Metadata files are no members: they are kept like any side file, and so come back as they were.
"""

import base64
import math
import posixpath
import re
import struct
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jirei.datasets.formats.bundles import ome
from jirei.datasets.formats.bundles.grid import Bundle, Grid, Opener, Part, Place, Refused
from jirei.datasets.formats.bundles.zarr_chunk import Document, chunk_recipe, is_uncompressed, open_array
from jirei.datasets.formats.bundles.zarr_store import MemberStore
from jirei.datasets.formats.parser_errors import parsing
from jirei.datasets.formats.volumes import guess_axes
from jirei.datasets.limits import MAX_SEGMENT_BYTES, check_size, check_type
from jirei.datasets.samples.attributes import json_number
from jirei.datasets.source import ArraySpec, Damaged, NotCodable, Window
from jirei.datasets.tree.listing import STORE_MARKS, read_document

Names = tuple[str | None, ...] | None  # of the dimensions

ROOT_ARRAY = "array"  # the name of an array that is the whole source, since an archive's root is a group
# Chunks that were never written are coded as their fill value, which is worth it only up to a point.
_SPARSEST, _SMALL = 64, 2**28
_NESTED, _FLAT = re.compile(r"[0-9]+(/[0-9]+)+"), re.compile(r"[0-9]+(\.[0-9]+)+")
_LETTERS = {"time": "t", "channel": "c", "band": "c", "lat": "y", "latitude": "y", "lon": "x", "longitude": "x"}


@dataclass(frozen=True)
class ZarrArray(Grid):
    document: Document  # the array's metadata, without attributes
    attributes: Document  # as its metadata has them

    def description(self) -> str:
        return f"ZarrArray({self._described(self.attributes)}, document={self.document})"

    def read(self, opener: Opener, window: Window) -> NDArray[Any]:
        paths: dict[str, str] = {}
        array = open_array(self.document, MemberStore(opener, paths))
        paths.update({array.metadata.encode_chunk_key(place): self.files[place] for place in self.places(window)})
        with parsing("zarr chunk's"):
            return np.asarray(array[window], self.spec.dtype)

    def part(self, opener: Opener, place: Place) -> Part:
        window = self.window(place)
        shape = tuple(part.stop - part.start for part in window)
        with opener(self.files[place]) as file:
            recipe = chunk_recipe(self.document, self.cell, shape, file.read())
        return Part(self.format, recipe, self.same_bytes, window, shape)


@dataclass(frozen=True)
class Nodes:
    """The arrays and groups of a tree, by folder."""

    arrays: dict[str, tuple[Document, Document]]  # metadata and attributes
    groups: dict[str, Document]  # attributes, as OME-Zarr 0.5 where they are OME-Zarr


def find_arrays(paths: Collection[str], opener: Opener) -> Iterator[Bundle]:
    """The arrays among these files."""
    nodes = read_nodes(paths, opener)
    ome_axes = {
        posixpath.join(folder, path): axes
        for folder, attributes in nodes.groups.items()
        for path, axes in ome.axes_by_path(attributes).items()
    }
    contents = defaultdict(list)
    for path in paths:
        contents[next((parent for parent in _parents(path) if parent in nodes.arrays), None)].append(path)
    for folder, (document, attributes) in nodes.arrays.items():
        name = folder or ROOT_ARRAY
        while not folder and any(path.partition("/")[0] == name for path in paths):
            name += "_"
        try:
            yield _bundle(name, folder, document, attributes, ome_axes.get(folder), contents[folder], opener)
        except (NotCodable, Damaged) as error:
            yield Refused(name, {(number,): path for number, path in enumerate(contents[folder])}, error)


def read_nodes(paths: Iterable[str], opener: Opener) -> Nodes:
    """Where a folder has the metadata of both versions, that of version 3 counts."""
    arrays, groups = {}, {}
    for path in sorted(path for path in paths if posixpath.basename(path) in STORE_MARKS):
        folder, name = posixpath.split(path)
        document, is_new = read_document(opener, path), name == "zarr.json"
        if document.get("zarr_format") != (3 if is_new else 2):
            continue
        beside = posixpath.join(folder, ".zattrs")
        attributes = document.pop("attributes", None) if is_new else read_document(opener, beside)
        attributes = attributes if isinstance(attributes, dict) else {}
        if name == ".zarray" or document.get("node_type") == "array":
            arrays[folder] = document, attributes
        else:
            groups[folder] = attributes
    arrays = {folder: node for folder, node in arrays.items() if arrays.keys().isdisjoint(_parents(folder))}
    groups = {folder: node for folder, node in groups.items() if arrays.keys().isdisjoint([folder, *_parents(folder)])}
    shapes: dict[str, dict[str, Any]] = defaultdict(dict)
    for folder, (document, _) in arrays.items():
        for parent in _parents(folder):
            shapes[parent][_relative(folder, parent)] = document.get("shape")
    for folder in sorted(groups, key=len):
        inside_ome = any("ome" in groups.get(parent, ()) for parent in _parents(folder))
        groups[folder] = ome.restate(groups[folder], shapes[folder], inside_ome=inside_ome)
    return Nodes(arrays, groups)


def _parents(path: str) -> Iterator[str]:
    """The folders above a path, nearest first, down to the root's empty name."""
    while path:
        path = posixpath.dirname(path)
        yield path


def _relative(path: str, folder: str) -> str:
    return path[len(folder) :].lstrip("/")


def _bundle(
    name: str,
    folder: str,
    document: Document,
    attributes: Document,
    ome_axes: list[Document] | None,
    paths: Sequence[str],
    opener: Opener,
) -> ZarrArray:
    if document["zarr_format"] == 2 and not document.get("dimension_separator"):
        keys = [_relative(path, folder) for path in paths]
        if any(map(_NESTED.fullmatch, keys)) and not any(map(_FLAT.fullmatch, keys)):  # as OME-Zarr 0.2 implies
            document = document | {"dimension_separator": "/"}
    array = open_array(document, MemberStore(opener, {}))
    dtype, shape = np.dtype(array.dtype), tuple(array.shape)
    check_type(dtype, shape, fewest_axes=1)
    if 0 in shape:
        raise NotCodable("the array has no samples")
    check_size(shape)
    cell = _cell(array)
    if math.prod(cell) * dtype.itemsize > MAX_SEGMENT_BYTES:
        raise NotCodable(f"a chunk or shard is past the limit of {MAX_SEGMENT_BYTES:,} bytes")
    grid = [-(-length // side) for length, side in zip(shape, cell, strict=True)]
    files = dict(sorted(_chunk_files(array, grid, folder, paths)))
    if math.prod(shape) > max(_SMALL, _SPARSEST * len(files) * math.prod(cell)):
        raise NotCodable(f"fewer than one in {_SPARSEST} of the array's chunks exist")
    names, kinds = _dimensions(document, attributes, ome_axes, len(shape))
    fill = np.asarray(array.fill_value or 0, dtype).item()
    attrs = _nodata_mark(document, attributes, fill, dtype) | attributes
    spec = ArraySpec("", shape, dtype.newbyteorder("="), _axes(shape, kinds), attrs=attrs)
    return ZarrArray(
        name,
        files,
        "zarr",
        spec,
        cell,
        document,
        attributes,
        dimension_names=names,
        fill_value=json_number(fill),
        same_bytes=is_uncompressed(document),
    )


def _dimensions(
    document: Document, attributes: Document, ome_axes: list[Document] | None, count: int
) -> tuple[Names, Names]:
    """The dimensions' names, and the words that tell what each is."""
    names = kinds = document.get("dimension_names") or attributes.get("_ARRAY_DIMENSIONS")
    if ome_axes is not None:
        names = [axis["name"] for axis in ome_axes]
        kinds = [axis["type"] if axis.get("type") in ("time", "channel") else axis["name"] for axis in ome_axes]
    if isinstance(names, list) and len(names) == count and all(isinstance(word, str | None) for word in names):
        return tuple(names), kinds
    return None, None


def _nodata_mark(document: Document, attributes: Document, fill: float, dtype: np.dtype[Any]) -> Document:
    """In version 2 the fill value marks missing data. In version 3 an attribute does, as xarray spells it."""
    is_mark = document["zarr_format"] == 2 and document.get("fill_value") is not None
    if not (is_mark and (fill or "_ARRAY_DIMENSIONS" in attributes)):
        return {}
    return {"_FillValue": base64.b64encode(struct.pack("<d", fill)).decode() if dtype.kind == "f" else fill}


def _cell(array: Any) -> tuple[int, ...]:
    try:
        cell = tuple(array.shards or array.chunks)
    except NotImplementedError as error:
        raise NotCodable("the array's chunks are not of one size") from error
    if min(cell) < 1:
        raise Damaged("the array's chunks have no size")
    return cell


def _chunk_files(array: Any, grid: Sequence[int], folder: str, paths: Iterable[str]) -> Iterator[tuple[Place, str]]:
    for path in paths:
        key = _relative(path, folder)
        place = tuple(map(int, re.findall(r"[0-9]{1,19}", key)))
        inside = len(place) == len(grid) and all(index < count for index, count in zip(place, grid, strict=True))
        if inside and array.metadata.encode_chunk_key(place) == key:
            yield place, path


def _axes(shape: Sequence[int], names: Names) -> str:
    """Letters for the dimensions, from their names if those say which are the rows and the columns."""
    words = [(name or "").lower() for name in names or ()]
    letters = "".join(word if word in ("t", "z", "c", "y", "x") else _LETTERS.get(word, "q") for word in words)
    if letters.count("y") == letters.count("x") == 1 and letters.count("c") <= 1:
        return letters
    return guess_axes(tuple(shape)) if len(shape) > 1 else "x"
