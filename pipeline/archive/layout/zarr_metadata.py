"""The zarr metadata that shows a record's arrays to any zarr reader. jirei itself reads by the catalogue."""

import json
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from jirei.datasets.source import BYTES_AXES, is_bytes
from jirei.pipeline.archive.layout.records import LOST_TILE, Record, StoredArray
from jirei.pipeline.archive.schema import FORMAT
from jirei.pipeline.archive.storage.lease import Lease
from jirei.pipeline.archive.storage.names import OBJECTS, RECORDS, RESERVED, ancestors, join, node_of
from jirei.pipeline.archive.storage.store import Store

METADATA = "zarr.json"
BYTES = {"name": "bytes", "configuration": {"endian": "little"}}
ZSTD = {"name": "zstd", "configuration": {"level": 9, "checksum": False}}
CRC32C = {"name": "crc32c"}
PALETTE = "jirei.palette"
CODED_BYTES = "jirei.bytes"
TAGGED = "jirei.tagged"
_KEY_ENCODINGS = [{"name": name, "configuration": {"separator": "."}} for name in ("default", "v2")]


def _document(**fields: Any) -> bytes:
    present = {name: value for name, value in fields.items() if value is not None}
    return json.dumps({"zarr_format": 3, **present}, separators=(",", ":")).encode()


def group_document(attributes: Mapping[str, Any] | None = None) -> bytes:
    return _document(node_type="group", attributes=attributes)


def root_document(attributes: Mapping[str, Any] | None = None) -> bytes:
    return group_document({**(attributes or {}), "jirei": {"format": FORMAT}})


def _own_key(record: Record) -> str:
    return join(node_of(record.path), METADATA)


def array_document(
    shape: Sequence[int],
    dtype: str,
    chunk: Sequence[int],
    codecs: Sequence[Any],
    keys: Mapping[str, Any] = _KEY_ENCODINGS[0],
    attributes: Mapping[str, Any] | None = None,
    dimension_names: Sequence[str | None] | None = None,
    fill_value: float | str = 0,
) -> bytes:
    return _document(
        node_type="array",
        shape=shape,
        data_type=dtype,
        chunk_grid={"name": "regular", "configuration": {"chunk_shape": chunk}},
        chunk_key_encoding=keys,
        fill_value=bool(fill_value) if dtype == "bool" else fill_value,
        codecs=codecs,
        attributes=attributes or None,
        dimension_names=dimension_names,
    )


def _sharded_document(record: Record, array: StoredArray) -> bytes:
    attributes, names = dict(array.attributes or {}), array.dimension_names
    inner: list[Any]
    if array.axes == BYTES_AXES:
        inner, attributes["kept_as_bytes"] = [BYTES, ZSTD], record.reason
    elif is_bytes(array.axes):
        inner = [BYTES, {"name": CODED_BYTES, "configuration": {"axes": array.axes}}]
    else:
        options = {"profile": record.profile, "axes": array.axes, **({"prior": record.prior} if record.prior else {})}
        inner = [{"name": "jirei", "configuration": options}]
        if names is None and len(set(array.axes)) == len(array.axes):
            names = list(array.axes)
        if array.indices:
            inner.insert(0, {"name": PALETTE, "configuration": {"indices": array.indices}})
    sharding = {"chunk_shape": array.tile, "codecs": inner, "index_codecs": [BYTES, CRC32C]}
    codecs = [{"name": "sharding_indexed", "configuration": sharding}]
    keys: Mapping[str, Any] = _KEY_ENCODINGS[record.slot]
    if record.metadata == 1:  # frozen: `verify` compares what is stored with this
        return array_document(array.shape, array.dtype, array.shard, codecs, keys, attributes, names)
    if tags := {array.grid.key(number, 1): tag for number, tag in enumerate(array.tags) if tag}:
        keys = {"name": TAGGED, "configuration": {"prefix": "" if record.slot else "c.", "tags": tags}}
    return array_document(array.shape, array.dtype, array.shard, codecs, keys, attributes, names, array.fill_value)


def documents(record: Record) -> dict[str, bytes]:
    """A record's metadata by key: each array's, then their group's if they have names."""
    if record.kind == "group":
        return {_own_key(record): (root_document if record.path == "/" else group_document)(record.attributes)}
    if not record.sharded or any(LOST_TILE in checks for array in record.arrays for checks in array.shards):
        return {}  # zarr would show a lost tile as the fill value
    found = {join(record.node(array), METADATA): _sharded_document(record, array) for array in record.arrays}
    for folder in sorted({folder for array in record.arrays for folder in ancestors(array.name)}):
        found.setdefault(f"{node_of(record.path)}/{node_of(folder)}/{METADATA}", group_document())
    found.setdefault(_own_key(record), group_document())
    return found


def is_node(document: bytes | None) -> bool:
    """Whether this is a group's metadata, or an array's: the folder of a zarr array may hold other files too."""
    try:
        fields = json.loads(document or b"")
        known = fields.keys() <= {"zarr_format", "node_type", "attributes", "consolidated_metadata"}
        return bool(fields["zarr_format"] == 3 and fields["node_type"] == ("group" if known else "array"))
    except (ValueError, KeyError, AttributeError):
        return False


def attributes_of(document: bytes | None) -> dict[str, Any]:
    """Those of a sound group; none of anything else."""
    fields = json.loads(document) if document and is_node(document) else {}
    return fields.get("attributes") or {} if fields.get("node_type") == "group" else {}


def faulty_fixed_documents(store: Store) -> dict[str, bytes]:
    """What every archive should hold and this one does not."""
    fixed = {f"{folder}/{METADATA}": group_document() for folder in (RESERVED, RECORDS)}
    fixed[f"{OBJECTS}/{METADATA}"] = array_document((0,), "uint8", (1,), [BYTES])
    faulty = {key: document for key, document in fixed.items() if store.find(key) != document}
    return faulty if is_node(store.find(METADATA)) else faulty | {METADATA: root_document()}


def faulty_documents(store: Store, record: Record, groups: set[str]) -> dict[str, bytes]:
    """What the zarr tree should hold for a record and does not. `groups` gathers the folders already looked at."""
    if not (wanted := documents(record)):
        return {}
    faulty = {}
    for folder in ancestors(record.path):
        if folder not in groups:
            groups.add(folder)
            if not is_node(store.find(key := join(node_of(folder), METADATA))):
                faulty[key] = group_document()

    def view(document: bytes | None) -> object:  # consolidating a group's metadata does it no harm
        return json.dumps(attributes_of(document), sort_keys=True) if record.kind == "group" else document

    return faulty | {key: document for key, document in wanted.items() if view(store.find(key)) != view(document)}


def publish(lease: Lease, records: Iterable[Record]) -> int:
    """Point the zarr tree at these records' shards. Says how many documents that took."""
    store, groups = lease.store, set[str]()
    shown = [record for record in records if record.sharded or record.kind == "group"]
    found = store.each(lambda record: faulty_documents(store, record, groups), shown)
    faulty = {key: document for one in reversed(found) for key, document in one.items()}
    faulty |= {
        key: text for one in shown if one.kind == "group" for key, text in documents(one).items() if key in faulty
    }
    lease.replace(faulty)
    return len(faulty)


def stale_documents(store: Store, newest: Record, older: Iterable[Record]) -> list[str]:
    """The metadata that still shows older versions of a path. Their shards stay."""
    shown: dict[str, set[bytes]] = defaultdict(set)
    for old in older:
        own = {_own_key(old): group_document()} if old.kind == "folder" else documents(old)
        for key, document in own.items():
            shown[key].add(document)
    wanted = {*documents(newest), METADATA, *([_own_key(newest)] if newest.kind == "folder" else ())}
    return [key for key, versions in shown.items() if key not in wanted and store.find(key) in versions]


def link_documents(store: Store, record: Record, twin: Record) -> None:
    """Share the metadata of a duplicate's arrays too, which for a small image is a twentieth of its size."""
    wanted = documents(record)
    for array, other in zip(record.arrays, twin.arrays, strict=True):
        key, twin_key = join(record.node(array), METADATA), join(twin.node(other), METADATA)
        if store.find(twin_key) == wanted[key]:
            store.create(key, wanted[key], durable=False, twin=twin_key)
