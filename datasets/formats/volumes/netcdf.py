"""Classic NetCDF, in its three versions. No library tells where a variable lies, so this reads the header."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from jirei.datasets.fields import read_at
from jirei.datasets.formats.packed import open_images
from jirei.datasets.formats.parser_errors import BoundedFile, parsing
from jirei.datasets.formats.uncompressed import Image
from jirei.datasets.formats.volumes import guess_axes, volume
from jirei.datasets.formats.volumes.conventions import FEWEST_SAMPLES, LONGEST_COORDINATE, Coordinate, described
from jirei.datasets.limits import check_count
from jirei.datasets.source import Damaged, NotCodable, Source

TYPES = dict(enumerate((">i1", "S1", ">i2", ">i4", ">f4", ">f8", ">u1", ">u2", ">u4", ">i8", ">u8"), 1))


class _Variable(NamedTuple):
    dimensions: list[str]
    attributes: dict[str, Any]
    dtype: np.dtype[Any]
    start: int


class _Header:
    def __init__(self, file: BinaryIO) -> None:
        self._file = BoundedFile(file)
        self._version = self._take(4)[3]
        self.records = self._count()
        self.lengths = {name: self._count() for name in self._names()}  # 0 for the dimension of records
        self._attributes()
        self.variables = {name: self._variable() for name in self._names()}

    def _take(self, size: int) -> bytes:
        if len(data := self._file.read(size + -size % 4)) < size:
            raise Damaged("the NetCDF file is cut short in its header")
        return data[:size]

    def _count(self) -> int:
        return int.from_bytes(self._take(8 if self._version == 5 else 4))

    def _type(self) -> np.dtype[Any]:
        return np.dtype(TYPES[int.from_bytes(self._take(4))])

    def _names(self) -> Iterator[str]:
        """Of a list's entries. The rest of each must be read before the next."""
        self._take(4)
        return (self._take(self._count()).decode(errors="replace") for _ in range(self._count()))

    def _values(self) -> Any:
        data = self._take((dtype := self._type()).itemsize * self._count())
        return data if dtype.kind == "S" else np.frombuffer(data, dtype)

    def _attributes(self) -> dict[str, Any]:
        return {name: self._values() for name in self._names()}

    def _variable(self) -> _Variable:
        dimensions = [list(self.lengths)[self._count()] for _ in range(self._count())]
        attributes, dtype, _ = self._attributes(), self._type(), self._count()
        return _Variable(dimensions, attributes, dtype, int.from_bytes(self._take(4 if self._version == 1 else 8)))

    def is_in_records(self, variable: _Variable) -> bool:
        return bool(variable.dimensions) and not self.lengths[variable.dimensions[0]]

    def record_size(self) -> int:
        """Each record has a slice of every such variable, filled to four bytes unless it is alone."""
        inside = filter(self.is_in_records, self.variables.values())
        sizes = [math.prod(self.lengths[name] for name in each.dimensions[1:]) * each.dtype.itemsize for each in inside]
        return sum(size + -size % 4 * (len(sizes) > 1) for size in sizes)


def _coordinate(file: BinaryIO, header: _Header, name: str) -> Coordinate | None:
    if (variable := header.variables.get(name)) is None or not 0 < header.lengths[name] <= LONGEST_COORDINATE:
        return None
    data = read_at(file, variable.start, header.lengths[name] * variable.dtype.itemsize)
    return np.frombuffer(data, variable.dtype), variable.attributes


def _images(file: BinaryIO, header: _Header) -> Iterator[Image]:
    for name, variable in header.variables.items():
        shape = tuple(header.lengths[each] or header.records for each in variable.dimensions)
        axes, in_records = guess_axes(shape), header.is_in_records(variable)
        if len(shape) < 2 + in_records or math.prod(shape) < FEWEST_SAMPLES:
            continue
        axes = "tyx" if in_records and axes == "yxc" else axes
        attrs = described(variable.attributes, axes, [_coordinate(file, header, each) for each in variable.dimensions])
        with contextlib.suppress(NotCodable):
            image = volume(shape, variable.dtype, axes, variable.start, attrs)._replace(name=name)
            if in_records:
                first = image.raster.offsets.reshape(shape[0], -1)[0]
                offsets = (first + np.arange(shape[0])[:, None] * header.record_size()).reshape(-1, 1, 1)
                image = image._replace(raster=replace(image.raster, offsets=offsets))
            yield image


def open_source(file: BinaryIO) -> Source:
    with parsing("NetCDF"):
        header = _Header(file)
        if header.records in (2**32 - 1, 2**64 - 1):
            raise NotCodable("the NetCDF file does not count its records")
        check_count(len(header.variables))
        images = list(_images(file, header))
    if not images:
        raise NotCodable("the NetCDF file has no array of two or more dimensions")
    return open_images("netcdf", file, images)
