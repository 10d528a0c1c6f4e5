"""Finding the objects that nothing points at."""

import json
import posixpath
import re
from collections.abc import Callable, Collection, Iterator

from jirei.pipeline.archive.layout.zarr_metadata import METADATA, is_node
from jirei.pipeline.archive.storage.names import PACKS, RESERVED, join
from jirei.pipeline.archive.storage.store import Store

_SHARD = re.compile(r"(c\.)?\d+(\.\d+)*(-[0-9a-f]+)?")


def unused_data(store: Store, needed: Collection[str], fold: Callable[[str], str]) -> Iterator[str]:
    """The packs and shards that are not needed. `fold` gives a key as the disk compares it.

    What somebody else has put into the archive is left alone, even if it is a zarr array.
    """
    keys = set(map(fold, needed))
    nodes = set(map(posixpath.dirname, keys))
    yield from (key for name in store.names(PACKS) if (key := f"{PACKS}/{name}") not in keys)
    pending = [""]
    while pending:
        objects, folders = store.listing(folder := pending.pop())
        if folder and RESERVED in folders:
            continue
        pending += [join(folder, name) for name in folders if name != RESERVED]
        shards = [key for name in objects if _SHARD.fullmatch(name) and fold(key := join(folder, name)) not in keys]
        if folder and shards and (fold(folder) in nodes or not _is_an_array(store, folder, objects)):
            yield from shards


def _is_an_array(store: Store, folder: str, names: Collection[str]) -> bool:
    document = store.find(join(folder, METADATA)) if METADATA in names else None
    return ".zarray" in names or (is_node(document) and json.loads(document or b"")["node_type"] == "array")
