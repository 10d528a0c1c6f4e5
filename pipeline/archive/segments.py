"""Runs of records in the order of their paths: the catalogue's pages, and the journal entries not yet merged in.

A page is a zarr group of arrays: `entries`, the records as JSON, twice over; and the tables `files`, `tiles` and
`regions`. A journal entry holds the same in one object, so that a task commits with a single write.
"""

import json
import time
import uuid
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import imagecodecs
import numpy as np

from jirei.codec import CorruptError
from jirei.codec.container.varints import Reader, sized
from jirei.pipeline.archive.costs import COLUMNS, TYPES, Costs, Table, table, to_tables
from jirei.pipeline.archive.framing import (
    add_checksum,
    frame_parts,
    strip_checksum,
    unframe_parts,
    zstd_compress,
    zstd_decompress,
)
from jirei.pipeline.archive.names import JOURNAL, RECORDS, order
from jirei.pipeline.archive.records import Record, Records, dump_records
from jirei.pipeline.archive.store import Store, Unreadable
from jirei.pipeline.archive.zarr_metadata import BYTES, CRC32C, METADATA, ZSTD, array_document, group_document

Row = tuple[Record, Costs | None]  # no costs: those of the version before stand
_ENTRIES = ("entries/c.0.0", "entries/c.1.0")
_HEADER_GUESS = 2048  # bytes


def encode_table(rows: Table) -> bytes:
    """A column at a time, each byte of the numbers on its own."""
    if not len(rows):
        return b""
    columns = np.ascontiguousarray(rows.T, rows.dtype.newbyteorder("<")).tobytes()
    options = {"compressor": "zstd", "shuffle": 1, "typesize": rows.itemsize, "numthreads": 1}
    return bytes(imagecodecs.blosc_encode(columns, level=5, **options))  # type: ignore[arg-type]


def decode_table(name: str, data: bytes) -> Table:
    if not data:
        return table(name)
    columns = np.frombuffer(imagecodecs.blosc_decode(data, numthreads=1), np.dtype(TYPES[name]).newbyteorder("<"))
    return columns.reshape(len(COLUMNS[name]), -1).T


@dataclass(frozen=True)
class Page:
    name: str
    first: str
    last: str
    lengths: Mapping[str, int]  # of `entries` in bytes, and of each table in rows
    packs: Mapping[str, int] = field(default_factory=dict)  # the bytes that its records use of each

    @property
    def count(self) -> int:
        return self.lengths["files"]

    def _key(self, part: str) -> str:
        return f"{RECORDS}/{self.name}/{part}"

    def _chunk(self, store: Store, part: str) -> bytes:
        return strip_checksum(store.get(self._key(part)), self._key(part))

    def records(self, store: Store) -> Records:
        errors = []
        for copy in _ENTRIES:
            try:
                return Records(zstd_decompress(self._chunk(store, copy)))
            except CorruptError as error:
                errors.append(error)
        raise max(errors, key=lambda error: isinstance(error, Unreadable))

    def table(self, store: Store, name: str) -> Table:
        return decode_table(name, self._chunk(store, f"{name}/c.0.0") if self.lengths[name] else b"")

    def documents(self) -> dict[str, bytes]:
        length = self.lengths["entries"]
        found = {f"entries/{METADATA}": array_document((2, length), "uint8", (1, length), [BYTES, ZSTD, CRC32C])}
        for name, columns in COLUMNS.items():
            rows, size = self.lengths[name], np.dtype(TYPES[name]).itemsize
            options = {"cname": "zstd", "clevel": 5, "shuffle": "shuffle", "typesize": size, "blocksize": 0}
            codecs = [BYTES, {"name": "blosc", "configuration": options}, CRC32C]
            shape, chunk = (len(columns), rows), (len(columns), max(rows, 1))
            found[f"{name}/{METADATA}"] = array_document(shape, TYPES[name], chunk, codecs, 0, {"columns": columns})
        return {self._key(part): document for part, document in (found | {METADATA: group_document()}).items()}

    def faults(self, store: Store) -> list[str]:
        """What is lost or altered among the page's objects."""
        found = [f"{key} is missing or altered" for key, text in self.documents().items() if store.find(key) != text]
        for part in [*_ENTRIES, *(f"{name}/c.0.0" for name in COLUMNS if self.lengths[name])]:
            try:
                self._chunk(store, part)
            except CorruptError as error:
                found.append(str(error))
        return found


def write_page(store: Store, name: str, rows: Sequence[Row]) -> Page:
    records = [record for record, _ in rows]
    text, tables = dump_records(records), to_tables(records, [costs for _, costs in rows])
    packs: Counter[str] = Counter()
    for record in records:
        if record.piece:
            packs[record.piece.pack] += record.piece.length
    lengths = {"entries": len(text)} | {kind: len(values) for kind, values in tables.items()}
    page = Page(name, records[0].path, records[-1].path, lengths, dict(packs))
    chunks = dict.fromkeys(_ENTRIES, zstd_compress(text))
    chunks |= {f"{kind}/c.0.0": encode_table(values) for kind, values in tables.items() if len(values)}
    objects = {page._key(part): add_checksum(chunk) for part, chunk in chunks.items()} | page.documents()
    store.put_all(objects)
    return page


@dataclass(frozen=True)
class Journal:
    """What one task committed. Names sort by time, and start with the generation of the catalogue that they add to."""

    name: str
    first: str
    last: str
    count: int

    def _parts(self, store: Store) -> list[bytes]:
        reader = Reader(store.get(f"{JOURNAL}/{self.name}"))
        reader.sized()
        return unframe_parts(reader.rest(), f"{JOURNAL}/{self.name}")

    def records(self, store: Store) -> Records:
        return Records(zstd_decompress(self._parts(store)[0]))

    def table(self, store: Store, name: str) -> Table:
        return decode_table(name, self._parts(store)[1 + list(COLUMNS).index(name)])


def journal_prefix(generation: int) -> str:
    return f"{generation}-"


def write_journal(store: Store, generation: int, rows: Sequence[Row]) -> None:
    """Commit records. Everything that they point at must be in the store already."""
    rows = sorted(rows, key=lambda row: order(row[0].path))
    records = [record for record, _ in rows]
    tables = to_tables(records, [costs for _, costs in rows])
    header = add_checksum(json.dumps([records[0].path, records[-1].path, len(records)]).encode())
    body = frame_parts([zstd_compress(dump_records(records)), *(encode_table(tables[name]) for name in COLUMNS)])
    name = f"{journal_prefix(generation)}{time.time_ns():016x}-{uuid.uuid4().hex[:8]}"
    store.put(f"{JOURNAL}/{name}", sized(header) + body)


def read_journal(store: Store, name: str) -> Journal:
    key = f"{JOURNAL}/{name}"
    try:
        header = Reader(store.get(key, 0, _HEADER_GUESS)).sized()
    except CorruptError:
        header = Reader(store.get(key)).sized()
    return Journal(name, *json.loads(strip_checksum(header, key)))


Segment = Page | Journal
