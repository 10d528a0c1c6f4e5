"""The zarr chunk key encoding of an array whose shards have replaced others, which stay under their own keys."""

from dataclasses import dataclass, field
from typing import ClassVar

from zarr.core.chunk_key_encodings import ChunkKeyEncoding
from zarr.core.common import JSON

from jirei.pipeline.archive.layout.zarr_metadata import TAGGED


@dataclass(frozen=True)
class TaggedKeyEncoding(ChunkKeyEncoding):
    """The prefix, the coordinates with dots between them, and then a hyphen and the tag of a chunk that has one."""

    name: ClassVar[str] = TAGGED

    prefix: str = "c."
    tags: dict[str, str] = field(default_factory=dict, hash=False)  # by coordinates

    def to_dict(self) -> dict[str, JSON]:
        return {"name": self.name, "configuration": {"prefix": self.prefix, "tags": self.tags}}

    def encode_chunk_key(self, chunk_coords: tuple[int, ...]) -> str:
        place = ".".join(map(str, chunk_coords))
        return f"{self.prefix}{place}-{self.tags[place]}" if place in self.tags else self.prefix + place
