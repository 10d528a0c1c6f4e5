"""Chosen files of a source tree as a read-only zarr store."""

import asyncio
import io
from collections.abc import AsyncIterator, Iterable, Mapping
from typing import NoReturn

from zarr.abc.store import ByteRequest, OffsetByteRequest, RangeByteRequest, Store, SuffixByteRequest
from zarr.core.buffer import Buffer, BufferPrototype

from jirei.datasets.formats.bundles.grid import Opener


class MemberStore(Store):
    """Unlike zarr's own stores it fails on a file that has vanished, which they would read as the fill value."""

    supports_writes = False
    supports_deletes = False
    supports_listing = False

    def __init__(self, opener: Opener, paths: Mapping[str, str]) -> None:
        super().__init__(read_only=True)
        self._opener, self._paths = opener, paths

    def __eq__(self, other: object) -> bool:
        return self is other

    def _read(self, key: str, wanted: ByteRequest | None) -> bytes:
        with self._opener(self._paths[key]) as file:
            if isinstance(wanted, RangeByteRequest):
                file.seek(wanted.start)
                return file.read(wanted.end - wanted.start)
            if isinstance(wanted, OffsetByteRequest):
                file.seek(wanted.offset)
            elif isinstance(wanted, SuffixByteRequest):
                file.seek(max(file.seek(0, io.SEEK_END) - wanted.suffix, 0))
            return file.read()

    async def get(self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None) -> Buffer | None:
        if key not in self._paths:
            return None
        data = await asyncio.to_thread(self._read, key, byte_range)
        if not data:
            raise ValueError(f"{key} is empty or cut short")  # zarr takes no bytes for no chunk
        return prototype.buffer.from_bytes(data)

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> list[Buffer | None]:
        return [await self.get(key, prototype, byte_range) for key, byte_range in key_ranges]

    async def exists(self, key: str) -> bool:
        return key in self._paths

    async def set(self, key: str, value: Buffer) -> NoReturn:
        raise NotImplementedError

    async def delete(self, key: str) -> NoReturn:
        raise NotImplementedError

    def list(self) -> AsyncIterator[str]:
        raise NotImplementedError

    def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        raise NotImplementedError

    def list_dir(self, prefix: str) -> AsyncIterator[str]:
        raise NotImplementedError
