"""What it takes to turn an archive of format 1 into a base: its tree becomes run 1, and its data stays as it is."""

import contextlib
import itertools
import json
from collections.abc import Sequence
from typing import Any

from jirei.codec import CorruptError
from jirei.pipeline.archive.history.catalogue import Catalogue
from jirei.pipeline.archive.history.head import HEADS, Head
from jirei.pipeline.archive.history.pages import Page
from jirei.pipeline.archive.layout.costs import COLUMNS
from jirei.pipeline.archive.layout.records import Record
from jirei.pipeline.archive.layout.versions import Version
from jirei.pipeline.archive.layout.zarr_metadata import METADATA, attributes_of
from jirei.pipeline.archive.storage.names import JOURNAL, RECORDS, bundle_path, join, node_of, order
from jirei.pipeline.archive.storage.store import Store
from jirei.pipeline.errors import JobError


def group_records(store: Store, folder: str) -> list[Record]:
    """Format 1 kept a zarr group's attributes only in its `zarr.json`, which is now derived."""
    attributes = attributes_of(store.find(join(node_of(folder), METADATA)))
    own = {name: value for name, value in attributes.items() if folder or name != "jirei"}
    return [Record(bundle_path(folder), "group", attributes=own)] if own else []


def with_groups(catalogue: Catalogue, versions: Sequence[Version]) -> list[Record]:
    record = versions[0].record
    if record.kind == "gone":
        return []
    return [record, *(group_records(catalogue.store, record.path) if record.kind == "folder" else ())]


def head_from_pages(store: Store) -> Head:
    """For an archive of format 1 that has lost its head. Its pages must not overlap, as they do in mid-merge."""
    refusal = (
        f"the archive {store.url} has lost both {HEADS[0]} and its spare, and its pages do not tell what they held"
    )
    pages: list[Page] = []
    with contextlib.suppress(CorruptError, ValueError, LookupError):
        for name in (folders := store.listing(RECORDS)[1]):
            documents: dict[str, Any] = {
                part: json.loads(store.get(f"{RECORDS}/{name}/{part}/{METADATA}")) for part in ("entries", *COLUMNS)
            }
            lengths = {part: document["shape"][1] for part, document in documents.items()}
            paths = Page(name, "", "", lengths).records(store).paths
            pages.append(Page(name, paths[0], paths[-1], lengths))
        pages.sort(key=lambda page: order(page.first))
        generations = [int(name.partition("-")[0]) for name in (*folders, *store.names(JOURNAL))]
        if all(order(one.last) < order(other.first) for one, other in itertools.pairwise(pages)):
            return Head(max(generations), tuple(pages), run=1)
    raise JobError(f"{refusal}: put one back from a copy")
