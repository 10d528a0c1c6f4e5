"""The catalogue: every version of every path. Only the pages in use are in memory, however many files there are."""

import bisect
import heapq
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jirei.codec import CorruptError
from jirei.pipeline.archive.history.head import HEADS, Head, find_head
from jirei.pipeline.archive.history.log import History, entries_after, manifests_in, since_base
from jirei.pipeline.archive.history.manifests import Manifest, read_manifest, run_of
from jirei.pipeline.archive.history.pages import Page, PageInMemory, digest_keys
from jirei.pipeline.archive.layout.costs import COLUMNS, Costs, Row, Table, from_tables, stored_bytes
from jirei.pipeline.archive.layout.records import SHORT_DIGEST, Record, Records
from jirei.pipeline.archive.layout.versions import Version, as_of, content_of, in_order, resolved
from jirei.pipeline.archive.storage.names import JOURNAL, PACKS, RECORDS, order
from jirei.pipeline.archive.storage.store import Store, Unreadable
from jirei.pipeline.errors import JobError

OPEN_SEGMENTS = 8
UPDATED = "the archive {} was updated while it was read: start again"


class NoArchive(JobError):
    """Nothing was ever archived there."""


class Outdated(JobError):
    """A later job has replaced the pages that a reader was using."""


class Range(NamedTuple):
    """The paths whose `order` is from `low` up to `high`."""

    low: bytes = b""
    high: bytes | None = None

    def __str__(self) -> str:
        return self.low.replace(b"\0", b"/").decode(errors="surrogateescape") or "."

    @classmethod
    def of(cls, page: Page) -> "Range":
        return cls(order(page.first), order(page.last) + b"\0")


class Catalogue:
    """The pages, overlaid with the manifests that they do not hold yet. `get` and `scan` show the tree of one run.

    A lost page is read from the manifests. Records that are lost there too become `faults`; a catalogue for `writing`
    stops at those that may only be out of reach.
    """

    def __init__(
        self, store: Store, head: Head, manifests: Iterable[str | Manifest] = (), writing: bool = False, held: int = 0
    ) -> None:
        self.store, self.head, self.run, self._writing = store, head, head.run, writing
        self.faults: dict[str, str] = dict(head.lost) if head.entry else {}
        self.manifests = sorted(filter(None, store.each(self._manifest, manifests)), key=lambda one: one.name)
        self.segments: list[Page | Manifest] = [*head.pages, *self.manifests]
        self._bounds = [(order(segment.first), order(segment.last)) for segment in self.segments]
        self.records = lru_cache(held or OPEN_SEGMENTS)(self._records)
        self._stand_in = lru_cache(OPEN_SEGMENTS)(self._from_manifests)

    @classmethod
    def open(cls, store: Store, run: int | None = None, writing: bool = False, held: int = 0) -> "Catalogue":
        """The archive as it is now, with the commits of a run that is unfinished."""
        if (head := find_head(store)) is None:
            history = History(store)
            names = history.manifests()
            if not (history.entries or names):
                raise _no_head(store)
            last = max([*(entry.run for entry in history.entries), *(run_of(name) or 1 for name in names)])
            head = Head(entry=history.length or 1, run=last, lost=history.lost)
        elif (tail := since_base(entries_after(store, head.entry))) or head.entry:
            names, last = manifests_in(store, tail), tail[-1].run if tail else head.run
            if tail and tail[0].event == "base":
                head = replace(head, pages=(), entry=tail[0].number, lost=tail[0].lost)
        else:
            names, last = store.names(JOURNAL, f"{head.generation}-"), head.run  # format 1
        if run is not None and not 1 <= run <= last:
            raise JobError(f"{store.url} has no run {run}: `jirei runs` lists its {last}")
        catalogue = cls(store, head, names, writing, held)
        catalogue.run = last if run is None else run
        return catalogue

    def _manifest(self, name: str | Manifest) -> Manifest | None:
        try:
            return read_manifest(self.store, name) if isinstance(name, str) else name
        except CorruptError as error:
            self._lose(str(name), "some records", error)
            return None

    def _lose(self, name: str, what: str, error: CorruptError) -> None:
        if self._writing and isinstance(error, Unreadable):
            way_out = "Run again; if it lasts, delete that object and run `jirei repair`"
            raise JobError(f"{error}. {way_out}") from error
        self.faults[name] = f"{what} are lost: {error}"

    def _records(self, index: int) -> Records | None:
        segment = self.segments[index]
        try:
            return segment.records(self.store)
        except CorruptError as error:
            if (head := find_head(self.store)) and head.generation != self.head.generation and not self._writing:
                raise Outdated(UPDATED.format(self.store.url)) from error
            if isinstance(segment, Page) and self.head.entry:
                return page.records(self.store) if (page := self._stand_in(index)) else None
            self._lose(segment.name, f"the records from {segment.first} to {segment.last}", error)
            return None

    def table(self, index: int, name: str) -> Table:
        segment = self.segments[index]
        try:
            return segment.table(self.store, name)
        except CorruptError:
            is_derived = isinstance(segment, Page) and self.head.entry
            page, records = (self._stand_in(index), self.records(index)) if is_derived else (None, None)
            if not page or not records or page.records(self.store).paths != records.paths:
                raise
            return page.table(self.store, name)

    @cached_property
    def _everything(self) -> "Catalogue":
        names = History(self.store, self.head.entry).manifests()
        return Catalogue(self.store, replace(self.head, pages=()), names, self._writing)

    def _from_manifests(self, index: int) -> PageInMemory | None:
        whole, page = self._everything, self.head.pages[index]
        costs = CostReader(whole, strict=False)
        rows = [row for versions in whole.histories(Range.of(page)) for row in costs.rows(versions, resolved(versions))]
        self.faults |= whole.faults
        return PageInMemory(rows) if rows else None

    @cached_property
    def _firsts(self) -> list[bytes]:
        return [first for first, _ in self._bounds[: len(self.head.pages)]]

    def history(self, path: str) -> list[Version]:
        """Every version of a path, newest first."""
        key, found = order(path), list[Version]()
        for index in (*range(len(self.head.pages), len(self.segments)), bisect.bisect_right(self._firsts, key) - 1):
            if index >= 0 and self._bounds[index][0] <= key <= self._bounds[index][1]:
                records = self.records(index)
                found += [Version(records[row], index, row) for row in records.rows_of(path)] if records else ()
        return in_order(found)

    def get(self, path: str, run: int = 0) -> Record | None:
        versions = self.history(path)
        return as_of(versions, run or self.run) if versions else None

    def histories(self, paths: Range = Range()) -> Iterator[list[Version]]:  # noqa: B008
        """The `history` of each path in the range, in order."""
        low, high = paths
        heap: list[tuple[bytes, int, int, Records | None]] = [
            (first, index, -1, None)
            for index, (first, last) in enumerate(self._bounds)
            if last >= low and (high is None or first < high)
        ]
        heapq.heapify(heap)
        group: list[Version] = []
        while heap:
            key, index, row, records = heapq.heappop(heap)
            if high is not None and key >= high:
                break
            if records is None:  # a segment is read only when the walk reaches it
                if (records := self.records(index)) is None:
                    continue
                row = bisect.bisect_left(records.paths, low, key=order) - 1
            else:
                if group and group[0].record.path != records.paths[row]:
                    yield in_order(group)
                    group = []
                group.append(Version(records[row], index, row))
            if row + 1 < len(records.paths):
                heapq.heappush(heap, (order(records.paths[row + 1]), index, row + 1, records))
        if group:
            yield in_order(group)

    def scan(self, paths: Range = Range()) -> Iterator[Record]:  # noqa: B008
        """Every record of the run's tree in the range, in order."""
        return filter(None, (as_of(versions, self.run) for versions in self.histories(paths)))

    def ranges(self, records: int) -> Iterator[Range]:
        """All paths, cut into ranges of about so many records, without reading any."""
        low, count = b"", 0
        for segment in sorted(self.segments, key=lambda segment: order(segment.first)):
            if count >= records and order(segment.first) > low:
                yield Range(low, order(segment.first))
                low, count = order(segment.first), 0
            count += segment.count
        yield Range(low, None)

    def pending(self, path: str) -> bool:
        """Whether a path's newest version is not in the pages yet."""
        return any(version.segment >= len(self.head.pages) for version in self.history(path)[:1])

    @cached_property
    def _digests(self) -> NDArray[np.uint64]:
        """In order: the start of each digest, above the number of a page that has it."""

        def read(index: int) -> NDArray[np.uint64]:
            try:
                keys = self.head.pages[index].digests(self.store)
            except CorruptError:
                keys = digest_keys(records.digests if (records := self.records(index)) else [])
            return keys.astype(np.uint64) << np.uint64(32) | np.uint64(index)

        return np.sort(np.concatenate([np.zeros(0, np.uint64), *self.store.each(read, range(len(self.head.pages)))]))

    def with_content(self, digest: str) -> Iterator[Record]:
        """The versions in the pages, under any name, that may stand in for a file with this SHA-256."""
        start, digests = int.from_bytes(bytes.fromhex(digest[:8]), "little") << 32, self._digests
        at = int(digests.searchsorted(np.uint64(start)))
        while at < len(digests) and (index := int(digests[at]) - start) < 2**32:
            at += 1
            records = self.records(index)
            for row in records.by_digest.get(digest[:SHORT_DIGEST], ()) if records else ():
                record = records[row]  # type: ignore[index]
                if (
                    record.kind == "file"
                    and (record.digest == digest or record.same_bytes)
                    and record.has_digest(digest)
                ):
                    yield record


def _no_head(store: Store) -> JobError:
    if store.listing(RECORDS)[1] or store.names(PACKS) or store.names(JOURNAL):
        return JobError(f"the archive {store.url} has lost both {HEADS[0]} and its spare: run `jirei repair`")
    return NoArchive(f"{store.url} is not a jirei archive: make one with `jirei compress`")


class CostReader:
    """The costs that belong to the versions that a catalogue finds."""

    def __init__(self, catalogue: Catalogue, detail: bool = True, strict: bool = True) -> None:
        self._catalogue = catalogue
        self._detail = detail  # tiles and regions too
        self._strict = strict  # otherwise a damaged table gives what the records alone can tell
        self._costs = lru_cache(OPEN_SEGMENTS)(self._read)

    def _read(self, index: int) -> list[Costs | None] | None:
        try:
            if self._detail:
                return from_tables({name: self._catalogue.table(index, name) for name in COLUMNS})
            rows = self._catalogue.table(index, "files").tolist()
            return [Costs(stored, cpu) if tiles >= 0 else None for _, _, stored, cpu, tiles in rows]
        except CorruptError as error:
            if self._strict:
                raise CorruptError(f"{error}: `jirei repair` mends the archive's records") from error
            return None

    def costs(self, versions: Sequence[Version], record: Record) -> Costs:
        """Those of the newest version that has the record's content, and has any."""
        for other, index, row in versions:
            is_alike = other.run == record.run or (content_of(record) and content_of(other) == content_of(record))
            if is_alike and (rows := self._costs(index)) and row < len(rows) and (found := rows[row]) is not None:
                return found
        return Costs(stored_bytes(record))

    def rows(self, versions: Sequence[Version], records: Sequence[Record]) -> Iterator[Row]:
        """The records, with the costs of each content once."""
        seen = set()
        for record in records:
            content = content_of(record)
            yield record, None if content and content in seen else self.costs(versions, record)
            seen.add(content)
