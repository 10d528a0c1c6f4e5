"""A bundle is one array made of many files, each of which holds one cell of a regular grid."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any, BinaryIO, Self

from numpy.typing import NDArray

from jirei.datasets.samples.windows import whole
from jirei.datasets.source import ArraySpec, Damaged, NotCodable, Source, Window

Opener = Callable[[str], BinaryIO]  # opens a path relative to the source tree
Place = tuple[int, ...]  # of a cell in the grid


@dataclass(frozen=True)
class Part:
    """A member as a file of its own, which `rebuild` makes from `array[window].reshape(shape)`."""

    format: str
    recipe: bytes
    same_bytes: bool
    window: Window
    shape: tuple[int, ...]
    attrs: dict[str, Any] | None = None


@dataclass(frozen=True)
class Bundle(ABC):
    name: str  # the array's relative path, which is no file's
    files: dict[Place, str]

    @property
    def members(self) -> tuple[str, ...]:
        return tuple(self.files.values())

    @abstractmethod
    def open(self, opener: Opener) -> "BundleSource":
        """This call and the source's may raise `NotCodable` or `Damaged`: the members are then taken one by one."""

    def within(self, window: Window) -> Self:
        """The bundle with only the members that reading this window needs, to send with a task."""
        return self


@dataclass(frozen=True)
class Refused(Bundle):
    """Files that were found to make no array."""

    error: NotCodable | Damaged

    def open(self, opener: Opener) -> "BundleSource":
        raise self.error


@dataclass(frozen=True)
class Grid(Bundle):
    format: str
    spec: ArraySpec
    cell: tuple[int, ...]
    _: KW_ONLY
    dimension_names: tuple[str | None, ...] | None = None
    fill_value: float | str = 0  # as zarr spells it
    same_bytes: bool = True  # False if it is known beforehand that the members come back only equivalent

    @abstractmethod
    def read(self, opener: Opener, window: Window) -> NDArray[Any]: ...

    @abstractmethod
    def part(self, opener: Opener, place: Place) -> Part: ...

    def open(self, opener: Opener) -> "BundleSource":
        return BundleSource(self, opener)

    @abstractmethod
    def description(self) -> str:
        """All but the files. Archives keep its digest to tell whether the array has changed, so its wording stays."""

    def _described(self, attributes: dict[str, Any]) -> str:
        spec = f"name='', shape={self.spec.shape}, dtype={self.spec.dtype!r}, axes={self.spec.axes!r}, indices=b''"
        grid = f"name={self.name!r}, files={{}}, format={self.format!r}, spec=ArraySpec({spec}), cell={self.cell}"
        return f"{grid}, attributes={attributes}, dimension_names={self.dimension_names}"

    def window(self, place: Place) -> Window:
        return tuple(
            slice(index * side, min((index + 1) * side, length))
            for index, side, length in zip(place, self.cell, self.spec.shape, strict=True)
        )

    def places(self, window: Window) -> Iterator[Place]:
        """Those of the members that a window touches."""
        spans = (range(part.start // side, -(-part.stop // side)) for part, side in zip(window, self.cell, strict=True))
        return (place for place in itertools.product(*spans) if place in self.files)

    def within(self, window: Window) -> Self:
        return replace(self, files={place: self.files[place] for place in self.places(window)})


class BundleSource(Source):
    """The array is sound once every sample and every member were read."""

    random_access = True

    def __init__(self, grid: Grid, opener: Opener) -> None:
        self._grid, self._opener = grid, opener
        self.format, self.arrays = grid.format, (grid.spec,)
        self.dimension_names, self.fill_value = grid.dimension_names, grid.fill_value
        self.same_bytes, self.whole_frames = grid.same_bytes, grid.format == "sequence"

    def read(self, index: int, window: Window | None = None) -> NDArray[Any]:
        return self._grid.read(self._opener, window or whole(self.arrays[index].shape))

    def recipe(self) -> bytes:
        return b""

    @cached_property
    def _places(self) -> list[Place]:
        return list(self._grid.files)

    def member(self, number: int) -> Part:
        """All of `members[number]` that is not samples."""
        return self._grid.part(self._opener, self._places[number])
