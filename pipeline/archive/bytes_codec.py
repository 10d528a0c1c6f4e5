"""The zarr codec for bytes that hold JPEG streams or small files, so that any zarr reader sees the bytes themselves."""

import asyncio
import math
from dataclasses import dataclass
from typing import Any, Self

from zarr.abc.codec import BytesBytesCodec
from zarr.core.array_spec import ArraySpec
from zarr.core.buffer import Buffer
from zarr.core.common import JSON, parse_named_configuration

from jirei.pipeline.archive.coding.payloads import decode_bytes
from jirei.pipeline.archive.layout.zarr_metadata import CODED_BYTES


@dataclass(frozen=True)
class CodedBytesCodec(BytesBytesCodec):
    is_fixed_size = False

    axes: str

    @classmethod
    def from_dict(cls, data: dict[str, JSON]) -> Self:
        configuration: Any = parse_named_configuration(data, CODED_BYTES)[1]
        return cls(**configuration)

    def to_dict(self) -> dict[str, JSON]:
        return {"name": CODED_BYTES, "configuration": {"axes": self.axes}}

    def compute_encoded_size(self, input_byte_length: int, chunk_spec: ArraySpec) -> int:
        raise NotImplementedError("a payload's size depends on its bytes")

    async def _encode_single(self, chunk_data: Buffer, chunk_spec: ArraySpec) -> Buffer:
        raise ValueError("the bytes of an archived file are read-only: add to the archive with `jirei compress`")

    async def _decode_single(self, chunk_data: Buffer, chunk_spec: ArraySpec) -> Buffer:
        data = await asyncio.to_thread(decode_bytes, chunk_data.to_bytes(), self.axes)
        return chunk_spec.prototype.buffer.from_bytes(data.ljust(math.prod(chunk_spec.shape), b"\0"))
