"""A page of the catalogue: every version of some consecutive paths, as a zarr group of arrays.

`entries` is the records as JSON, `files`, `tiles` and `regions` are their costs, and `digests` tells which contents
may be among them. Pages are derived from the manifests.
"""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from jirei.codec import CorruptError
from jirei.pipeline.archive.layout.costs import COLUMNS, TYPES, Row, Table, decode_table, encode_table, to_tables
from jirei.pipeline.archive.layout.records import Records, dump_records
from jirei.pipeline.archive.layout.zarr_metadata import BYTES, CRC32C, METADATA, ZSTD, array_document, group_document
from jirei.pipeline.archive.storage.framing import add_checksum, strip_checksum, zstd_compress, zstd_decompress
from jirei.pipeline.archive.storage.names import RECORDS
from jirei.pipeline.archive.storage.store import Store, Unreadable


def digest_keys(digests: Sequence[str]) -> NDArray[np.uint32]:
    """The first 32 bits of each, once and in order."""
    return np.unique(np.frombuffer(bytes.fromhex("".join(digest[:8] for digest in digests)), "<u4"))


@dataclass(frozen=True)
class Page:
    name: str
    first: str
    last: str
    lengths: Mapping[str, int]  # of `entries` in bytes, and of each other array in rows

    @property
    def count(self) -> int:
        return self.lengths["files"]

    @property
    def _entries(self) -> list[str]:
        """Format 1 had no manifests to fall back on, so it kept two copies, and no digests."""
        return ["entries/c.0.0"] if "digests" in self.lengths else ["entries/c.0.0", "entries/c.1.0"]

    def _chunks(self) -> list[str]:
        tables = [f"{name}/c.0.0" for name in COLUMNS if self.lengths[name]]
        return [*self._entries, *tables, *(["digests/c.0"] if self.lengths.get("digests") else ())]

    def _key(self, part: str) -> str:
        return f"{RECORDS}/{self.name}/{part}"

    def _chunk(self, store: Store, part: str) -> bytes:
        return strip_checksum(store.get(self._key(part)), self._key(part))

    def keys(self) -> list[str]:
        return [*self.documents(), *map(self._key, self._chunks())]

    def records(self, store: Store) -> Records:
        errors = []
        for copy in self._entries:
            try:
                return Records(zstd_decompress(self._chunk(store, copy)))
            except CorruptError as error:
                errors.append(error)
        raise max(errors, key=lambda error: isinstance(error, Unreadable))

    def table(self, store: Store, name: str) -> Table:
        return decode_table(name, self._chunk(store, f"{name}/c.0.0") if self.lengths[name] else b"")

    def digests(self, store: Store) -> NDArray[np.uint32]:
        return np.frombuffer(self._chunk(store, "digests/c.0") if self.lengths.get("digests") != 0 else b"", "<u4")

    def documents(self) -> dict[str, bytes]:
        shape = len(self._entries), self.lengths["entries"]
        found = {f"entries/{METADATA}": array_document(shape, "uint8", (1, shape[1]), [BYTES, ZSTD, CRC32C])}
        for name, columns in COLUMNS.items():
            rows, size = self.lengths[name], np.dtype(TYPES[name]).itemsize
            options = {"cname": "zstd", "clevel": 5, "shuffle": "shuffle", "typesize": size, "blocksize": 0}
            codecs = [BYTES, {"name": "blosc", "configuration": options}, CRC32C]
            shape, chunk, attributes = (len(columns), rows), (len(columns), max(rows, 1)), {"columns": columns}
            found[f"{name}/{METADATA}"] = array_document(shape, TYPES[name], chunk, codecs, attributes=attributes)
        if count := self.lengths.get("digests"):
            found[f"digests/{METADATA}"] = array_document((count,), "uint32", (count,), [BYTES, CRC32C])
        return {self._key(part): document for part, document in (found | {METADATA: group_document()}).items()}

    def faults(self, store: Store) -> list[str]:
        """What is lost or altered among the page's objects."""
        found = [f"{key} is missing or altered" for key, text in self.documents().items() if store.find(key) != text]
        for part in self._chunks():
            try:
                self._chunk(store, part)
            except CorruptError as error:
                found.append(str(error))
        return found


class PageInMemory:
    """A page that is not written yet, or that stands in for a lost one."""

    def __init__(self, rows: Sequence[Row]) -> None:
        self._records = [record for record, _ in rows]
        self._text, self._tables = dump_records(self._records), to_tables(self._records, [costs for _, costs in rows])

    def records(self, store: Store) -> Records:
        return Records(self._text)

    def table(self, store: Store, name: str) -> Table:
        return self._tables[name]

    def write(self, store: Store, generation: int) -> Page:
        """It is named by its content, so that a merge which is done again leaves nothing behind."""
        digests = digest_keys([record.digest for record in self._records if record.kind == "file"])
        chunks = {"entries/c.0.0": zstd_compress(self._text), "digests/c.0": digests.tobytes()}
        chunks |= {f"{name}/c.0.0": encode_table(values) for name, values in self._tables.items()}
        name = f"{generation}-{hashlib.sha256(b''.join(chunks.values())).hexdigest()[:12]}"
        lengths = {"entries": len(self._text), "digests": len(digests)}
        lengths |= {kind: len(values) for kind, values in self._tables.items()}
        page = Page(name, self._records[0].path, self._records[-1].path, lengths)
        store.put_all({page._key(part): add_checksum(chunks[part]) for part in page._chunks()} | page.documents())
        return page
