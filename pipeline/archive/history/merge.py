"""Merging manifests into the catalogue's pages, and turning the zarr tree to their records.

Any step may be cut short and done again: until the new head is written, the old pages and the manifests stand.
"""

import bisect
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

from jirei.pipeline.archive.history.catalogue import Catalogue, CostReader, Range
from jirei.pipeline.archive.history.head import Head
from jirei.pipeline.archive.history.manifests import Manifest
from jirei.pipeline.archive.history.pages import Page, PageInMemory
from jirei.pipeline.archive.layout.costs import Row
from jirei.pipeline.archive.layout.records import Record
from jirei.pipeline.archive.layout.versions import change_in, resolved
from jirei.pipeline.archive.layout.zarr_metadata import publish, stale_documents
from jirei.pipeline.archive.storage.lease import Lease
from jirei.pipeline.archive.storage.names import order

PAGE_FILES = 2048  # a page holds from one to two times this, or fewer big files
REGIONS_PER_FILE = 256  # rows that weigh on a page as much as one record


@dataclass(frozen=True)
class Merge:
    """One range of paths, with all that has records in it."""

    lease: Lease
    head: Head  # with the range's page alone, if it has one
    paths: Range
    manifests: tuple[Manifest, ...]
    recovering: bool  # their tasks may have been cut short before they published their arrays


@dataclass
class Merged:
    pages: list[Page] = field(default_factory=list)
    faults: dict[str, str] = field(default_factory=dict)
    changes: Counter[str] = field(default_factory=Counter)  # to files, by the head's run


def merge(merges: Sequence[Merge]) -> Merged:
    merged = Merged()
    for one in merges:
        store = one.lease.store
        catalogue = Catalogue(store, one.head, one.manifests, writing=True)
        for rows in paged(_rows(catalogue, one, merged.changes)):
            merged.pages.append(PageInMemory(rows).write(store, one.head.generation + 1))
        merged.faults |= catalogue.faults
    return merged


def _rows(catalogue: Catalogue, one: Merge, changes: Counter[str]) -> Iterator[list[Row]]:
    reader, shown, stale = CostReader(catalogue, strict=False), list[Record](), list[str]()
    for versions in catalogue.histories(one.paths):
        newest, *older = (version.record for version in versions)
        if newest.run == one.head.run:
            changes[change_in(versions, newest.run)] += 1
        if versions[0].segment >= len(one.head.pages):
            stale += stale_documents(catalogue.store, newest, older) if older else ()
            shown += [newest] if one.recovering else ()
        yield list(reader.rows(versions, resolved(versions)))
    one.lease.delete(stale)
    publish(one.lease, shown)


def paged(histories: Iterable[list[Row]]) -> Iterator[list[Row]]:
    """Pages with room to grow, so that one more file does not make one more page. A path's rows stay together."""
    held: list[list[Row]] = []
    totals = [0]
    for rows in filter(None, histories):
        held.append(rows)
        rows_of_detail = sum(len(costs.regions) + 16 * len(costs.tiles) for _, costs in rows if costs)
        totals.append(totals[-1] + len(rows) + rows_of_detail // REGIONS_PER_FILE)
        if totals[-1] - totals[0] >= 2 * PAGE_FILES:
            cut = bisect.bisect_left(totals, totals[0] + PAGE_FILES)
            yield [row for rows in held[:cut] for row in rows]
            held, totals = held[cut:], totals[cut:]
    if held:
        yield [row for rows in held for row in rows]


def plan_merges(lease: Lease, catalogue: Catalogue, recovering: bool, rewrite: Collection[str]) -> list[Merge]:
    """Cut the paths into ranges: one for each page, cut again where the manifests add much to it."""
    pages = catalogue.head.pages
    firsts = [b"", *(order(page.first) for page in pages[1:])]
    cuts, count = set(firsts), 0
    for manifest in sorted(catalogue.manifests, key=lambda manifest: order(manifest.first)):
        if count >= 2 * PAGE_FILES:
            cuts.add(order(manifest.first))
            count = 0
        count += manifest.count
    lows = sorted(cuts)
    manifests: list[list[Manifest]] = [[] for _ in lows]
    for manifest in catalogue.manifests:
        start, stop = (bisect.bisect_right(lows, order(path)) for path in (manifest.first, manifest.last))
        for found in manifests[start - 1 : stop]:
            found.append(manifest)
    owners = [pages[bisect.bisect_right(firsts, low) - 1] if pages else None for low in lows]
    touched = {page and page.name for page, found in zip(owners, manifests, strict=True) if found} | set(rewrite)
    return [
        Merge(lease, replace(catalogue.head, pages=(page,) if page else ()), Range(low, high), tuple(found), recovering)
        for low, high, page, found in zip(lows, [*lows[1:], None], owners, manifests, strict=True)
        if (page and page.name) in touched
    ]
