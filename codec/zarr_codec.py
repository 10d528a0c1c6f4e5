"""Tile payloads as the chunks of a Zarr v3 array."""

import asyncio
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from zarr.abc.codec import ArrayBytesCodec
from zarr.core.array_spec import ArraySpec
from zarr.core.buffer import Buffer, NDBuffer
from zarr.core.common import JSON, parse_named_configuration

from jirei.codec.container.tiling import resolve_axes
from jirei.codec.learning.prior import find_prior
from jirei.codec.settings import Settings
from jirei.codec.tile import check_supported, decode_tile, encode_tile


@dataclass(frozen=True)
class JireiCodec(ArrayBytesCodec):
    """A zarr serializer. `axes` is guessed from the chunk shape when left out; `prior` is a custom prior's digest."""

    is_fixed_size = False

    profile: str = "default"
    _: KW_ONLY
    axes: str | None = None
    prior: str | None = None

    def __post_init__(self) -> None:
        Settings(self.profile)

    @classmethod
    def from_dict(cls, data: dict[str, JSON]) -> Self:
        configuration: Any = parse_named_configuration(data, "jirei", require_configuration=False)[1]
        return cls(**(configuration or {}))

    def to_dict(self) -> dict[str, JSON]:
        fields = {"profile": self.profile, "axes": self.axes, "prior": self.prior}
        return {"name": "jirei", "configuration": {name: value for name, value in fields.items() if value is not None}}

    def validate(self, *, shape: tuple[int, ...], dtype: Any, chunk_grid: Any) -> None:
        check_supported(dtype.to_native_dtype(), Settings(self.profile))
        resolve_axes(shape, self.axes)

    def compute_encoded_size(self, input_byte_length: int, chunk_spec: ArraySpec) -> int:
        raise NotImplementedError("a payload's size depends on its samples")

    async def _encode_single(self, chunk_data: NDBuffer, chunk_spec: ArraySpec) -> Buffer:
        axes = resolve_axes(chunk_spec.shape, self.axes)
        settings = Settings(self.profile, prior=find_prior(self.prior) if self.prior else None)
        samples = _trim(chunk_data.as_numpy_array(), chunk_spec.fill_value, axes)
        coded = await asyncio.to_thread(encode_tile, samples, axes, settings)
        return chunk_spec.prototype.buffer.from_bytes(coded.payload)

    async def _decode_single(self, chunk_data: Buffer, chunk_spec: ArraySpec) -> NDBuffer:
        shape, dtype = chunk_spec.shape, chunk_spec.dtype.to_native_dtype()
        axes = resolve_axes(shape, self.axes)
        samples = await asyncio.to_thread(decode_tile, chunk_data.to_bytes(), shape, dtype, axes)
        chunk = np.full(shape, chunk_spec.fill_value, dtype)
        chunk[tuple(map(slice, samples.shape))] = samples
        return chunk_spec.prototype.nd_buffer.from_numpy_array(chunk)


def _trim(chunk: NDArray[Any], fill: Any, axes: str) -> NDArray[Any]:
    """The chunk without the trailing fill that zarr pads edge chunks with. Bits are compared: -0.0 is not 0.0."""
    word = f"u{chunk.itemsize}"
    used = chunk.view(word) != np.array(fill, chunk.dtype).view(word)
    window = []
    for axis, letter in enumerate(axes):
        entries = np.flatnonzero(used.any(axis=tuple(i for i in range(chunk.ndim) if i != axis)))
        window.append(slice(None if letter == "s" else entries.max(initial=0) + 1))
    return np.asarray(chunk[tuple(window)])
