"""The zarr codec that undoes the sorting of a palette, so that any zarr reader sees the file's own indices."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from zarr.abc.codec import ArrayArrayCodec
from zarr.core.array_spec import ArraySpec
from zarr.core.buffer import NDBuffer
from zarr.core.common import JSON, parse_named_configuration

from jirei.datasets.samples.palette import index_table, rank_table
from jirei.pipeline.archive.layout.zarr_metadata import PALETTE


@dataclass(frozen=True)
class PaletteCodec(ArrayArrayCodec):
    """The stored value v stands for the index `indices[v]`, and a value past their end for itself."""

    is_fixed_size = True

    indices: bytes

    def __post_init__(self) -> None:
        if sorted(self.indices) != list(range(len(self.indices))):
            raise ValueError(f"the indices of the codec {PALETTE} are altered: they are no permutation")

    @classmethod
    def from_dict(cls, data: dict[str, JSON]) -> Self:
        configuration: Any = parse_named_configuration(data, PALETTE)[1]
        return cls(bytes(configuration["indices"]))

    def to_dict(self) -> dict[str, JSON]:
        return {"name": PALETTE, "configuration": {"indices": list(self.indices)}}

    def compute_encoded_size(self, input_byte_length: int, chunk_spec: ArraySpec) -> int:
        return input_byte_length

    async def _encode_single(self, chunk_data: NDBuffer, chunk_spec: ArraySpec) -> NDBuffer:
        return _looked_up(rank_table(self.indices), chunk_data, chunk_spec)

    async def _decode_single(self, chunk_data: NDBuffer, chunk_spec: ArraySpec) -> NDBuffer:
        return _looked_up(index_table(self.indices), chunk_data, chunk_spec)


def _looked_up(table: NDArray[np.uint8], chunk: NDBuffer, spec: ArraySpec) -> NDBuffer:
    return spec.prototype.nd_buffer.from_numpy_array(table[chunk.as_numpy_array()])
