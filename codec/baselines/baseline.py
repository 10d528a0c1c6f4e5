"""The bench's codecs, made from methods that code one plane."""

import zlib
from abc import abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from jirei.codec.baselines.array_header import ArrayHeader
from jirei.codec.baselines.lossless.bits import Integers
from jirei.codec.baselines.lossy.colour import FROM_YIQ, TO_YIQ, convert
from jirei.codec.baselines.lossy.grid import Reals
from jirei.codec.container.varints import Reader, sized
from jirei.codec.contender import CLIP_AXES, STILL_AXES, CannotTake, Contender
from jirei.codec.errors import CorruptError


class LosslessMethod(Protocol):
    """Codes a plane of natural numbers below 2^bits."""

    def encode(self, plane: Integers, bits: int) -> bytes: ...

    def decode(self, data: bytes, shape: tuple[int, ...], bits: int) -> Integers: ...


class LossyMethod(Protocol):
    """Codes a plane, or one component of a clip, whose values are scaled to a range of 255."""

    def encode(self, plane: Reals, quality: float) -> bytes: ...

    def decode(self, reader: Reader, shape: tuple[int, ...]) -> Reals: ...


@dataclass
class Baseline(Contender):
    """Its stream is the header, what `write` gives, and a CRC-32, which keeps damaged bytes from the kernels."""

    name: str
    family: str
    settings: str

    @abstractmethod
    def write(self, components: Sequence[Integers], header: ArrayHeader, quality: float) -> Iterable[bytes]: ...

    @abstractmethod
    def read(self, reader: Reader, header: ArrayHeader) -> Sequence[NDArray[Any]]: ...

    def encode(self, array: NDArray[Any], axes: str, quality: float | None = None) -> bytes:
        header = ArrayHeader.of(array, axes)
        if not self.lossless:
            refuse_bilevel(array)
        data = header.to_bytes() + b"".join(self.write(header.split(array), header, chosen(self, quality)))
        return data + zlib.crc32(data).to_bytes(4)

    def decode(self, data: bytes) -> NDArray[Any]:
        if zlib.crc32(data[:-4]).to_bytes(4) != data[-4:]:
            raise CorruptError(f"the {self.name} stream fails its checksum: it is truncated or altered")
        reader = Reader(data[:-4])
        header = ArrayHeader.read(reader)
        return header.join(self.read(reader, header))


def refuse_bilevel(array: NDArray[Any]) -> None:
    """Readers give bilevel images as bytes of 0 and 1, which any quantiser would wipe out at a fine PSNR."""
    if array.dtype == bool or (array.max() == 1 and array.min() == 0):
        raise CannotTake("no bilevel images")


def chosen(codec: Contender, quality: float | None) -> float:
    """The quality asked for, or else the codec's middle one; 0 if it is lossless."""
    if codec.lossless:
        return 0
    return codec.qualities[len(codec.qualities) // 2] if quality is None else quality


@dataclass
class Lossless(Baseline):
    """Every channel of every frame on its own."""

    method: LosslessMethod
    axes: tuple[str, ...] = STILL_AXES + CLIP_AXES

    def write(self, components: Sequence[Integers], header: ArrayHeader, quality: float) -> Iterable[bytes]:
        return (sized(self.method.encode(plane, header.bits)) for frames in components for plane in frames)

    def read(self, reader: Reader, header: ArrayHeader) -> Sequence[Integers]:
        return [
            np.stack([self.method.decode(reader.sized(), shape[1:], header.bits) for _ in range(shape[0])])
            for shape in header.component_shapes()
        ]


@dataclass
class Lossy(Baseline):
    """Every component on its own, at one quality."""

    method: LossyMethod
    _: KW_ONLY
    qualities: tuple[float, ...] = ()
    axes: tuple[str, ...] = STILL_AXES
    yiq: bool = True  # three channels are taken for RGB and turned into YIQ

    def write(self, components: Sequence[Integers], header: ArrayHeader, quality: float) -> Iterable[bytes]:
        scale = 255 / header.peak
        planes: list[Reals] = [np.multiply(each if "t" in header.axes else each[0], scale) for each in components]
        planes = convert(planes, TO_YIQ) if self._takes_rgb(header) else planes
        return (self.method.encode(plane, quality) for plane in planes)

    def read(self, reader: Reader, header: ArrayHeader) -> Sequence[Reals]:
        shapes = header.component_shapes()
        planes = [self.method.decode(reader, each if "t" in header.axes else each[1:]).reshape(each) for each in shapes]
        planes = convert(planes, FROM_YIQ) if self._takes_rgb(header) else planes
        return [plane * (header.peak / 255) for plane in planes]

    def _takes_rgb(self, header: ArrayHeader) -> bool:
        return self.yiq and "c" in header.axes and len(header.component_shapes()) == 3
