"""The zarr metadata that shows a record's arrays to any zarr reader. jirei itself reads by the catalogue."""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from jirei.datasets.source import BYTES_AXES
from jirei.pipeline.archive.names import ancestors, join, node_of
from jirei.pipeline.archive.records import Record, StoredArray
from jirei.pipeline.archive.store import Store

METADATA = "zarr.json"
BYTES = {"name": "bytes", "configuration": {"endian": "little"}}
ZSTD = {"name": "zstd", "configuration": {"level": 9, "checksum": False}}
CRC32C = {"name": "crc32c"}
PALETTE = "jirei.palette"
_KEY_ENCODINGS = [{"name": name, "configuration": {"separator": "."}} for name in ("default", "v2")]


def _document(**fields: Any) -> bytes:
    present = {name: value for name, value in fields.items() if value is not None}
    return json.dumps({"zarr_format": 3, **present}, separators=(",", ":")).encode()


def group_document(attributes: Mapping[str, Any] | None = None) -> bytes:
    return _document(node_type="group", attributes=attributes)


def array_document(
    shape: Sequence[int],
    dtype: str,
    chunk: Sequence[int],
    codecs: Sequence[Any],
    slot: int = 0,
    attributes: Mapping[str, Any] | None = None,
    dimension_names: Sequence[str | None] | None = None,
) -> bytes:
    return _document(
        node_type="array",
        shape=shape,
        data_type=dtype,
        chunk_grid={"name": "regular", "configuration": {"chunk_shape": chunk}},
        chunk_key_encoding=_KEY_ENCODINGS[slot],
        fill_value=False if dtype == "bool" else 0,
        codecs=codecs,
        attributes=attributes or None,
        dimension_names=dimension_names,
    )


def _sharded_document(record: Record, array: StoredArray) -> bytes:
    attributes, names = dict(array.attributes or {}), array.dimension_names
    inner: list[Any]
    if array.axes == BYTES_AXES:
        inner, attributes["kept_as_bytes"] = [BYTES, ZSTD], record.reason
    else:
        options = {"profile": record.profile, "axes": array.axes, **({"prior": record.prior} if record.prior else {})}
        inner = [{"name": "jirei", "configuration": options}]
        if names is None and len(set(array.axes)) == len(array.axes):
            names = list(array.axes)
        if array.indices:
            inner.insert(0, {"name": PALETTE, "configuration": {"indices": array.indices}})
    sharding = {"chunk_shape": array.tile, "codecs": inner, "index_codecs": [BYTES, CRC32C]}
    codecs = [{"name": "sharding_indexed", "configuration": sharding}]
    return array_document(array.shape, array.dtype, array.shard, codecs, record.slot, attributes, names)


def documents(record: Record) -> dict[str, bytes]:
    """A record's metadata by key: each array's, then their group's if they have names."""
    if not record.sharded:
        return {}
    found = {join(record.node(array), METADATA): _sharded_document(record, array) for array in record.arrays}
    found.setdefault(join(node_of(record.path), METADATA), group_document())
    return found


def is_node(document: bytes | None) -> bool:
    """Whether this is a group's metadata, or an array's: the folder of a zarr array may hold other files too."""
    try:
        fields = json.loads(document or b"")
        known = fields.keys() <= {"zarr_format", "node_type", "attributes", "consolidated_metadata"}
        return bool(fields["zarr_format"] == 3 and fields["node_type"] == ("group" if known else "array"))
    except (ValueError, KeyError, AttributeError):
        return False


def faulty_documents(store: Store, record: Record, groups: set[str]) -> dict[str, bytes]:
    """What the zarr tree should hold for a record and does not. `groups` gathers the folders already looked at."""
    if not record.sharded:
        return {}
    faulty = {}
    for folder in ancestors(record.path):
        if folder not in groups:
            groups.add(folder)
            if not is_node(store.find(key := join(node_of(folder), METADATA))):
                faulty[key] = group_document()
    return faulty | {key: document for key, document in documents(record).items() if store.find(key) != document}


def publish(store: Store, records: Iterable[Record]) -> None:
    """Point the zarr tree at these records' shards."""
    groups: set[str] = set()
    faulty = store.each(lambda record: faulty_documents(store, record, groups), (one for one in records if one.sharded))
    store.put_all({key: document for found in faulty for key, document in found.items()})


def sweep(store: Store, record: Record, keep: Iterable[Record | None], published: bool = True) -> None:
    """Delete all that lies in a record's nodes but what belongs to those to keep; metadata only if it has any."""
    wanted: set[str] = set()
    for kept in filter(None, keep):
        if kept.sharded:
            wanted.update(documents(kept))
            wanted.update(kept.shard_key(array, number) for array in kept.arrays for number in array.grid.shards)
    nodes = [record.node(array) for array in record.arrays] if record.sharded else []
    for node in dict.fromkeys([*nodes, node_of(record.path)]):
        keys = [key for name in store.listing(node)[0] if (key := join(node, name)) not in wanted]
        # Metadata goes first: an array without its shards would read as zeros.
        store.delete(key for key in keys if published and key.endswith(METADATA))
        store.delete(key for key in keys if not key.endswith(METADATA))
        store.drop_empty(node)


def retire(store: Store, old: Record, new: Record) -> None:
    """Delete what an old version alone has in the zarr tree."""
    if old.sharded or (old.kind == "folder" and new.kind == "gone"):
        sweep(store, old, [new])
