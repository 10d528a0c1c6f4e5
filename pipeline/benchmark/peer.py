"""A peer's streams, wrapped with what it takes to make an array of them again. The wrapper is not charged for."""

import json
from abc import abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jirei.codec.container.varints import Reader, sized
from jirei.codec.contender import CannotTake, Contender
from jirei.datasets.samples.planes import fold
from jirei.pipeline.benchmark.components import Clips, as_clips, components


class Peer(Contender):
    """A codec from a library. It sees signed samples shifted to start at zero, since few take them as they are."""

    family = "peers"
    types: tuple[str, ...] = ("uint8", "uint16")

    @abstractmethod
    def write(self, clips: Clips) -> Iterable[bytes]:
        """The library's streams for samples of one of `types`."""

    @abstractmethod
    def read(self, streams: Sequence[bytes], clips: Clips) -> None:
        """Decode the streams into `clips`."""

    def encode(self, array: NDArray[Any], axes: str, quality: float | None = None) -> bytes:
        offset = int(array.min()) if array.dtype.kind == "i" else 0
        shifted = (array - array.dtype.type(offset) if offset else array).view(self._working_type(array.dtype))
        head = json.dumps([array.dtype.name, array.shape, axes, offset]).encode()
        return b"".join(map(sized, [head, *self.write(as_clips(shifted, axes))]))

    def decode(self, data: bytes) -> NDArray[Any]:
        head, *streams = _parts(data)
        name, shape, axes, offset = json.loads(head)
        array = np.empty(shape, name)
        shifted = array.view(self._working_type(array.dtype))
        self.read(streams, clips := as_clips(shifted, axes))
        if "s" in axes:
            shifted[...] = fold(components(clips))
        return array + array.dtype.type(offset) if offset else array

    def size(self, data: bytes) -> int:
        return sum(map(len, _parts(data)[1:]))

    def _working_type(self, dtype: np.dtype[Any]) -> np.dtype[Any]:
        working = dtype if dtype.kind == "f" or dtype.name in self.types else np.dtype(f"u{dtype.itemsize}")
        if working.name not in self.types:
            raise CannotTake(f"no {dtype.name} samples")
        return working


def _parts(data: bytes) -> list[bytes]:
    reader, parts = Reader(data), []
    while reader.left:
        parts.append(reader.sized())
    return parts
