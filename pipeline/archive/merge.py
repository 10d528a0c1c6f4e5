"""Merging the journal into the catalogue's pages, and deleting what nothing points at any more.

Any step may be cut short and done again: until the new head is written, the old pages and the journal stand.
"""

import bisect
import logging
import uuid
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field

from jirei.codec import CorruptError
from jirei.pipeline.archive.catalogue import Catalogue, CostReader, Head
from jirei.pipeline.archive.names import JOURNAL, PACKS, RECORDS, order
from jirei.pipeline.archive.packs import PackReader, PackWriter
from jirei.pipeline.archive.segments import Journal, Page, Row, journal_prefix, write_page
from jirei.pipeline.archive.store import Store
from jirei.pipeline.archive.zarr_metadata import publish, retire

PAGE_FILES = 2048  # a page holds from one to two times this, or fewer big files
REGIONS_PER_FILE = 256  # rows that weigh on a page as much as one record
PACK_BYTES = 2**26

log = logging.getLogger("jirei")


@dataclass(frozen=True)
class Merge:
    """One range of paths, with all that has records in it."""

    store: Store
    generation: int
    low: bytes
    high: bytes | None
    page: Page | None
    journals: tuple[Journal, ...]
    recovering: bool  # the run that wrote the journal was cut short, perhaps before it published its arrays
    vacate: frozenset[str] = frozenset()  # packs to move pieces out of


@dataclass
class Merged:
    pages: list[Page] = field(default_factory=list)
    faults: dict[str, str] = field(default_factory=dict)


def merge(merges: Sequence[Merge]) -> Merged:
    merged = Merged()
    for one in merges:
        head = Head(one.generation, (one.page,) if one.page else ())
        catalogue = Catalogue(one.store, head, one.journals, writing=True)
        for rows in _paged(_rows(catalogue, one)):
            name = f"{one.generation + 1}-{uuid.uuid4().hex[:12]}"
            merged.pages.append(write_page(one.store, name, _repacked(one, rows) if one.vacate else rows))
        merged.faults |= catalogue.faults
    return merged


def _rows(catalogue: Catalogue, one: Merge) -> Iterator[Row]:
    reader = CostReader(catalogue, strict=False)
    for versions in catalogue.versions(one.low, one.high):
        record, index, _ = versions[0]
        if index >= len(catalogue.head.pages) and (one.recovering or len(versions) > 1):
            publish(one.store, [record])
            for old, _, _ in versions[1:]:
                retire(one.store, old, record)
        if record.kind != "gone":
            yield record, reader.costs(versions)


def _paged(rows: Iterable[Row]) -> Iterator[list[Row]]:
    """Pages with room to grow, so that one more file does not make one more page."""
    held: list[Row] = []
    totals = [0]
    for record, costs in rows:
        held.append((record, costs))
        rows_of_detail = len(costs.regions) + 16 * len(costs.tiles) if costs else 0
        totals.append(totals[-1] + 1 + rows_of_detail // REGIONS_PER_FILE)
        if totals[-1] - totals[0] >= 2 * PAGE_FILES:
            cut = bisect.bisect_left(totals, totals[0] + PAGE_FILES)
            yield held[:cut]
            held, totals = held[cut:], totals[cut:]
    if held:
        yield held


def _repacked(one: Merge, rows: Sequence[Row]) -> list[Row]:
    reader, writer = PackReader(one.store), PackWriter()
    done: list[Row] = []
    moving: list[Row] = []
    for record, costs in rows:
        if record.piece and record.piece.pack in one.vacate:
            try:
                record = record._replace(piece=writer.add(reader.parts(record.piece)))
            except CorruptError as error:
                log.warning("%s: %s", record.path, error)
        moving.append((record, costs))
        if writer.size >= PACK_BYTES:
            done, moving, writer = done + writer.close(one.store, moving), [], PackWriter()
    return done + writer.close(one.store, moving)


def plan_merges(
    catalogue: Catalogue, recovering: bool, rewrite: Collection[str], vacate: frozenset[str] = frozenset()
) -> list[Merge]:
    """Cut the paths into ranges: one for each page, cut again where the journal has added much to it."""
    pages = catalogue.head.pages
    firsts = [b"", *(order(page.first) for page in pages[1:])]
    cuts, count = set(firsts), 0
    for journal in sorted(catalogue.journals, key=lambda journal: order(journal.first)):
        if count >= 2 * PAGE_FILES:
            cuts.add(order(journal.first))
            count = 0
        count += journal.count
    lows = sorted(cuts)
    journals: list[list[Journal]] = [[] for _ in lows]
    for journal in catalogue.journals:
        start, stop = (bisect.bisect_right(lows, order(path)) for path in (journal.first, journal.last))
        for found in journals[start - 1 : stop]:
            found.append(journal)
    owners = [pages[bisect.bisect_right(firsts, low) - 1] if pages else None for low in lows]
    touched = {page and page.name for page, found in zip(owners, journals, strict=True) if found} | set(rewrite)
    return [
        Merge(catalogue.store, catalogue.head.generation, low, high, page, tuple(found), recovering, vacate)
        for low, high, page, found in zip(lows, [*lows[1:], None], owners, journals, strict=True)
        if (page and page.name) in touched
    ]


Runner = Callable[[list[Merge]], Iterable[Merged]]


def _apply(catalogue: Catalogue, merges: list[Merge], run: Runner) -> Head:
    old = catalogue.head
    replaced = {one.page.name for one in merges if one.page}
    pages = [page for page in old.pages if page.name not in replaced]
    for merged in run(merges):
        pages += merged.pages
        catalogue.faults |= merged.faults
    orphans = {*old.orphans, *(pack for page in old.pages if page.name in catalogue.faults for pack in page.packs)}
    head = Head(old.generation + 1, tuple(sorted(pages, key=lambda page: order(page.first))), tuple(sorted(orphans)))
    head.write(catalogue.store)
    return head


def merge_journal(
    store: Store, run: Runner, *, recovering: bool = False, rewrite: Collection[str] = (), tight: bool = False
) -> tuple[Head, list[str]]:
    """Merge the journal and write the pages in `rewrite` anew. Gives the new head, and what was found lost.

    Packs that are more than half unused are then rewritten; with `tight`, all that are not wholly in use.
    """
    catalogue = Catalogue.open(store, writing=True)
    head = catalogue.head
    if catalogue.journals or catalogue.faults or rewrite:
        head = _apply(catalogue, plan_merges(catalogue, recovering, rewrite), run)
    elif recovering:
        return head, []
    current = journal_prefix(head.generation)
    store.delete(f"{JOURNAL}/{name}" for name in store.listing(JOURNAL)[0] if not name.startswith(current))
    sizes = {pack: size for pack, size in store.listing(PACKS)[0].items() if pack not in head.orphans}
    share = 1.0 if tight else 0.5
    if sparse := frozenset(pack for pack, used in _used(head).items() if used < share * sizes.get(pack, 0)):
        users = [page.name for page in head.pages if not sparse.isdisjoint(page.packs)]
        merged = Catalogue(store, head)
        head = _apply(merged, plan_merges(merged, False, users, sparse), run)
    used = _used(head)
    store.delete(f"{PACKS}/{pack}" for pack in sizes if pack not in used and pack not in head.orphans)
    for name in set(store.listing(RECORDS)[1]) - {page.name for page in head.pages}:
        store.delete_tree(f"{RECORDS}/{name}")
    return head, list(catalogue.faults.values())


def _used(head: Head) -> Counter[str]:
    used: Counter[str] = Counter()
    for page in head.pages:
        used.update(page.packs)
    return used
