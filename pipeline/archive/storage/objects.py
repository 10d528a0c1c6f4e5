"""The objects that never change once they are written: shards, packs, priors and manifests."""

import hashlib
from typing import NamedTuple

from jirei.pipeline.archive.storage.framing import checksum


class StoredObject(NamedTuple):
    key: str
    size: int = 0
    crc: int | None = None  # the CRC32C of all its bytes, where that is known
    content: str = ""  # of a shard: the same for its copies under other names

    @classmethod
    def of(cls, key: str, data: bytes, content: str = "") -> "StoredObject":
        return cls(key, len(data), checksum(data), content)

    @property
    def identity(self) -> str:
        """Objects that have the same one have the same bytes, so parity for one of them serves all."""
        return self.content or self.key

    def is_held_by(self, data: bytes | None) -> bool:
        return data is not None and (self.crc is None or (len(data), checksum(data)) == (self.size, self.crc))


def content_name(data: bytes, epoch: int, length: int) -> str:
    """A name made from the bytes. It changes with each `forget`, so that one which was interrupted, and wakes much
    later, finds none of its keys in use again.
    """
    hashed = hashlib.sha256(data)
    hashed.update(b"%d" % epoch if epoch else b"")
    return hashed.hexdigest()[:length]
