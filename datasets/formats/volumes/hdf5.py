"""HDF5, and so NetCDF-4 and MINC 2. h5py tells where each dataset lies: in one piece, or in chunks.

Chunks may be under Deflate, shuffled and checksummed. Any other dataset stays in the recipe.
"""

import contextlib
import math
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np

from jirei.datasets.fields import file_size
from jirei.datasets.formats.index_cache import cached_index
from jirei.datasets.formats.packed import open_images
from jirei.datasets.formats.parser_errors import BoundedFile, library, parsing
from jirei.datasets.formats.uncompressed import Image
from jirei.datasets.formats.unpacked import Packed, plain_offsets
from jirei.datasets.formats.volumes import guess_axes
from jirei.datasets.formats.volumes.conventions import FEWEST_SAMPLES, LONGEST_COORDINATE, Coordinate, described
from jirei.datasets.limits import MAX_STREAMS, PastLimit, check_count, check_type, unpacking
from jirei.datasets.samples.attributes import Attributes
from jirei.datasets.samples.raster import ABSENT, Raster, Traits, contiguous, grid_shape, traits_of
from jirei.datasets.source import NotCodable, Source
from jirei.datasets.streams.chains import SHUFFLE, ZLIB

DEFLATE_FILTER, SHUFFLE_FILTER, CHECKSUM_FILTER = 1, 2, 3
MOST_SEGMENTS = 2**22  # planes of chunks in a dataset


def _coordinate(dimension: Any) -> Coordinate | None:
    return (dimension[0][:], dimension[0].attrs) if len(dimension) and dimension[0].size <= LONGEST_COORDINATE else None


def _attributes(dataset: Any, axes: str) -> Attributes:
    with contextlib.suppress(Exception):  # h5py reads an attribute when it is asked for, and fails in many ways
        return described(dataset.attrs, axes, list(map(_coordinate, dataset.dims)))
    return {}


def _chunks(dataset: Any) -> tuple[np.ndarray, list[Packed]]:
    """Where each chunk starts, in their grid, and the streams among them."""
    options, found = dataset.id.get_create_plist(), list[Any]()
    filters = [options.get_filter(number) for number in range(options.get_nfilters())]
    if unknown := [name.decode(errors="replace") for code, _, _, name in filters if code > CHECKSUM_FILTER]:
        raise NotCodable(f"HDF5 under the filter {unknown[0].partition(';')[0]} is not recoded")
    if dataset.id.get_num_chunks() > MAX_STREAMS:
        raise PastLimit(f"it has more chunks than the limit of {MAX_STREAMS:,}")
    dataset.id.chunk_iter(found.append)
    starts = np.full([-(-length // side) for length, side in zip(dataset.shape, dataset.chunks, strict=True)], ABSENT)
    streams, itemsize = [], dataset.dtype.itemsize
    for corner, skipped, start, stored in found:
        starts[tuple(map(int.__floordiv__, corner, dataset.chunks))] = start
        codes = [each[0] for number, each in enumerate(filters) if not skipped >> number & 1]
        stored -= 4 * (codes[-1:] == [CHECKSUM_FILTER])
        size = math.prod(dataset.chunks) * itemsize + 4 * (CHECKSUM_FILTER in codes[:-1])
        steps = {DEFLATE_FILTER: ZLIB, SHUFFLE_FILTER: (SHUFFLE, itemsize)}
        if chain := tuple(steps[code] for code in reversed(codes) if code in steps):
            streams.append(Packed(start, start + stored, size, chain))
    return starts, streams


def _chunked(dataset: Any, axes: str) -> tuple[Raster, np.ndarray, list[Packed]]:
    """A raster whose offsets count from each segment's chunk, and where those chunks start."""
    shape, chunk, traits = dataset.shape, dataset.chunks, traits_of(dataset.dtype, axes)
    if chunk[-1] != shape[-1]:
        traits &= ~Traits.INTERLEAVED
    leading = len(shape) - 2 - (Traits.INTERLEAVED in traits)
    grid = grid_shape(shape, Traits.INTERLEAVED in traits, chunk[leading:][:2])
    if math.prod(grid) > MOST_SEGMENTS:
        raise NotCodable(f"the HDF5 dataset's chunks of {chunk} are too small for its size")
    (starts, streams), planes = _chunks(dataset), np.indices(shape[:leading]).reshape(leading, grid[0])
    places, within = np.divmod(planes, np.array(chunk[:leading], np.int64)[:, None])
    strides = [dataset.dtype.itemsize * math.prod(chunk[axis + 1 :]) for axis in range(leading)]
    offsets = (np.array(strides, np.int64) @ within).reshape(-1, 1, 1)
    native, bits = np.dtype(dataset.dtype.str).newbyteorder("="), 8 * dataset.dtype.itemsize
    raster = Raster(shape, native, traits, bits, chunk[leading:][:2], offsets, fill=dataset.fillvalue)
    return raster, starts[tuple(places)].reshape(grid), streams


def _image(name: str, dataset: Any) -> tuple[Image, np.ndarray, list[Packed]] | None:
    """With offsets that count from where its chunks, or all its samples, start; and the streams among them."""
    if dataset.ndim < 2 or dataset.size < FEWEST_SAMPLES or not dataset.id.get_storage_size():
        return None
    dtype, axes = np.dtype(dataset.dtype.str), guess_axes(dataset.shape)
    check_type(dtype, dataset.shape)
    if dataset.chunks:
        raster, starts, streams = _chunked(dataset, axes)
    elif (start := dataset.id.get_offset()) is not None:
        raster = contiguous(dataset.shape, dtype, 0, traits_of(dtype, axes))
        starts, streams = np.array(start, np.int64), []
    else:
        return None
    with unpacking(0) as allowance:
        allowance.take(int((starts == ABSENT).mean() * dataset.nbytes))
    return Image(raster, axes, attrs=_attributes(dataset, axes), name=name), starts, streams


def _find_arrays(file: BinaryIO) -> tuple[list[Image], list[Packed]]:
    h5py, found, reasons = library("h5py", "HDF5", "volumes"), list[Any](), list[str]()

    def visit(name: str, node: Any) -> None:
        try:
            found.extend(filter(None, [_image(name, node)] if isinstance(node, h5py.Dataset) else ()))
        except (PastLimit, MemoryError):
            raise
        except Exception as reason:  # h5py has no NumPy type for some datasets, for one
            reasons.append(str(reason))
        check_count(len(found))

    with unpacking(file_size(file)), parsing("HDF5"), h5py.File(BoundedFile(file), "r") as root:
        root.visititems(visit)
    if not found:
        raise NotCodable(reasons[0] if reasons else "the HDF5 file has no array of two or more dimensions")
    streams, images = [stream for _, _, own in found for stream in own], []
    with parsing("HDF5"):
        moved = plain_offsets(streams, np.concatenate([starts.ravel() for _, starts, _ in found]))
    for image, starts, _ in found:
        own, moved = moved[: starts.size].reshape(starts.shape), moved[starts.size :]
        offsets = np.where(starts == ABSENT, ABSENT, own + image.raster.offsets)
        images.append(image._replace(raster=replace(image.raster, offsets=offsets)))
    return images, streams


def open_source(file: BinaryIO) -> Source:
    return open_images("hdf5", file, *cached_index(file, lambda: _find_arrays(file), "hdf5"))
