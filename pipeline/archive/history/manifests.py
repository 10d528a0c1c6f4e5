"""A manifest: the records that one task committed, in one object. All else that describes files derives from these."""

import json
import re
import secrets
from collections.abc import Sequence
from dataclasses import dataclass

from jirei.codec import CorruptError
from jirei.codec.container.varints import Reader, sized
from jirei.pipeline.archive.layout.costs import COLUMNS, Row, Table, decode_table, encode_table, to_tables
from jirei.pipeline.archive.layout.records import Records, dump_records
from jirei.pipeline.archive.storage.framing import (
    add_checksum,
    frame_parts,
    from_blob,
    strip_checksum,
    to_blob,
    unframe_parts,
    zstd_compress,
    zstd_decompress,
)
from jirei.pipeline.archive.storage.names import JOURNAL, order
from jirei.pipeline.archive.storage.objects import StoredObject
from jirei.pipeline.archive.storage.store import Store

_HEADER_GUESS = 2048  # bytes


@dataclass(frozen=True)
class Manifest:
    """Of two records of one path and run, that in the manifest with the later name counts."""

    name: str
    first: str
    last: str
    count: int
    new_bytes: int = 0  # of the objects that its task wrote

    def parts(self, store: Store) -> list[bytes]:
        reader = Reader(store.get(f"{JOURNAL}/{self.name}"))
        reader.sized()
        return unframe_parts(reader.rest(), f"{JOURNAL}/{self.name}")

    def records(self, store: Store) -> Records:
        return Records(zstd_decompress(self.parts(store)[0]))

    def table(self, store: Store, name: str) -> Table:
        return decode_table(name, self.parts(store)[1 + list(COLUMNS).index(name)])

    def new_objects(self, store: Store) -> list[StoredObject]:
        return [StoredObject(*fields) for fields in json.loads(from_blob(self.parts(store)[-1]))]


def run_prefix(run: int) -> str:
    """What the names of a run's manifests start with. Those of a base have run 0's."""
    return f"{run:08}-"


def run_of(name: str) -> int | None:
    return int(name[:8]) if re.match(r"\d{8}-", name) else None


def write_manifest(store: Store, run: int, step: int, rows: Sequence[Row], new: Sequence[StoredObject] = ()) -> str:
    """Commit records. Everything that they point at must be in the store already."""
    rows = sorted(rows, key=lambda row: (order(row[0].path), -row[0].run))
    records = [record for record, _ in rows]
    tables = to_tables(records, [costs for _, costs in rows])
    header = [records[0].path, records[-1].path, len(records), sum(one.size for one in new)]
    parts = [zstd_compress(dump_records(records)), *(encode_table(tables[name]) for name in COLUMNS)]
    body = frame_parts([*parts, to_blob(json.dumps(new, separators=(",", ":")).encode())])
    name = f"{run_prefix(run)}{step:02}-{secrets.token_hex(8)}"
    store.create_named(f"{JOURNAL}/{name}", sized(add_checksum(json.dumps(header).encode())) + body)
    return name


def read_manifest(store: Store, name: str) -> Manifest:
    """Only its header is read."""
    key = f"{JOURNAL}/{name}"
    start = store.get(key, 0, _HEADER_GUESS)
    try:
        header = Reader(start).sized()
    except CorruptError:
        header = Reader(store.get(key)).sized()
    return Manifest(name, *json.loads(strip_checksum(header, key)))


def manifest_fault(store: Store, name: str) -> str | None:
    try:
        read_manifest(store, name).parts(store)
    except CorruptError as error:
        return str(error)
    return None
