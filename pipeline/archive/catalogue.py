"""The catalogue: which files an archive holds. Only the pages in use are in memory, however many files there are."""

import bisect
import heapq
import json
import uuid
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

from jirei.codec import CorruptError
from jirei.datasets.fields import keyed
from jirei.pipeline.archive import schema
from jirei.pipeline.archive.costs import COLUMNS, Costs, from_tables, stored_bytes
from jirei.pipeline.archive.framing import checksum
from jirei.pipeline.archive.names import JOURNAL, OBJECTS, PACKS, RECORDS, RESERVED, order
from jirei.pipeline.archive.records import Record, Records
from jirei.pipeline.archive.segments import Journal, Page, Segment, journal_prefix, read_journal
from jirei.pipeline.archive.store import Store, Unreadable
from jirei.pipeline.archive.zarr_metadata import BYTES, METADATA, array_document, group_document
from jirei.pipeline.errors import JobError, describe

FORMAT = 1
HEADS = (f"{OBJECTS}/catalogue.json", f"{OBJECTS}/catalogue.spare.json")
FIXED_METADATA = {
    f"{OBJECTS}/{METADATA}": array_document((0,), "uint8", (1,), [BYTES]),
    f"{RECORDS}/{METADATA}": group_document(),
    f"{RESERVED}/{METADATA}": group_document(),
}
OPEN_SEGMENTS = 4


@dataclass(frozen=True)
class Head:
    """The list of pages. Replacing it is what makes a merge of the journal take effect."""

    generation: int = 0
    pages: tuple[Page, ...] = ()
    orphans: tuple[str, ...] = ()  # packs that a lost page used: never deleted, since they may be an only copy

    def dump(self) -> bytes:
        body = keyed(schema.HEAD, self) | {"pages": [keyed(schema.PAGE, page) for page in self.pages]}
        fields = {"format": FORMAT, "crc32c": checksum(json.dumps([FORMAT, body]).encode()), "catalogue": body}
        return json.dumps(fields, separators=(",", ":")).encode()

    def write(self, store: Store) -> None:
        text = self.dump()
        for key in HEADS:
            store.ensure(key, text)


def _parse_head(store: Store, text: bytes | None) -> Head | None:
    try:
        fields = json.loads(text or b"")
        version, body = fields["format"], fields["catalogue"]
        if checksum(json.dumps([version, body]).encode()) != fields["crc32c"]:
            return None
    except (ValueError, KeyError, TypeError):
        return None
    if version != FORMAT:
        raise JobError(f"the archive {store.url} has format version {version}, which needs a newer jirei")
    generation, pages, orphans = map(body.get, schema.HEAD)
    return Head(generation, tuple(Page(*map(page.get, schema.PAGE)) for page in pages), tuple(orphans))


def find_head(store: Store) -> Head | None:
    """The newest sound copy of the head; None where nothing was ever archived."""
    try:
        heads = [head for key in HEADS if (head := _parse_head(store, store.find(key)))]
        if not heads and (store.listing(RECORDS)[1] or store.listing(PACKS)[0] or store.listing(JOURNAL)[0]):
            raise JobError(
                f"the archive {store.url} has lost both {HEADS[0]} and its spare: put one back from a copy, "
                "or compress the source into a new archive"
            )
    except JobError:
        raise
    except Exception as error:  # each remote backend has errors of its own
        raise JobError(f"cannot read the archive {store.url}: {describe(error)}") from error
    return max(heads, key=lambda head: head.generation, default=None)


def damaged_heads(store: Store) -> list[str]:
    """The copies of the head that are lost or altered. One that is only behind, after a kill, is sound."""
    return [key for key in HEADS if _parse_head(store, store.find(key)) is None]


def root_document(attributes: dict[str, object] | None = None) -> bytes:
    return group_document({**(attributes or {}), "jirei": {"format": FORMAT}})


def _require_verdict(error: CorruptError, writing: bool) -> None:
    if writing and isinstance(error, Unreadable):
        raise JobError(
            f"{error}. Run again; if it lasts, delete that object, which gives up the files that only it records"
        ) from error


class Catalogue:
    """The pages, overlaid with whatever journal entries it is given, the newest on top.

    Records that are lost become `faults`. A catalogue for `writing` stops at those that may only be out of reach.
    """

    def __init__(
        self,
        store: Store,
        head: Head,
        journals: Sequence[Journal] = (),
        held: int = OPEN_SEGMENTS,
        writing: bool = False,
    ) -> None:
        self._writing = writing
        self.store = store
        self.head = head
        self.journals = sorted(journals, key=lambda journal: journal.name)
        self.faults: dict[str, str] = {}  # segments that could not be read, by name
        self.segments: list[Segment] = [*head.pages, *self.journals]
        self._bounds = [(order(segment.first), order(segment.last)) for segment in self.segments]
        self.records = lru_cache(held)(self._records)

    @classmethod
    def open(cls, store: Store, held: int = OPEN_SEGMENTS, writing: bool = False) -> "Catalogue":
        """The archive as it is now, with the commits of a run that is unfinished."""
        if (head := find_head(store)) is None:
            raise JobError(f"{store.url} is not a jirei archive: make one with `jirei compress`")
        faults = {}

        def read(name: str) -> Journal | None:
            try:
                return read_journal(store, name)
            except CorruptError as error:
                _require_verdict(error, writing)
                faults[name] = f"the records of an unfinished run are lost: {error}"
                return None

        names = [name for name in store.listing(JOURNAL)[0] if name.startswith(journal_prefix(head.generation))]
        catalogue = cls(store, head, [journal for journal in store.each(read, names) if journal], held, writing)
        catalogue.faults |= faults
        return catalogue

    def _records(self, index: int) -> Records | None:
        segment = self.segments[index]
        try:
            return segment.records(self.store)
        except CorruptError as error:
            _require_verdict(error, self._writing)
            if self._outdated():
                raise JobError(f"the archive {self.store.url} was updated while it was read: start again") from error
            self.faults[segment.name] = f"the records from {segment.first} to {segment.last} are lost: {error}"
            return None

    def _outdated(self) -> bool:
        head = find_head(self.store)
        return head is not None and head.generation != self.head.generation

    @cached_property
    def _firsts(self) -> list[bytes]:
        return [first for first, _ in self._bounds[: len(self.head.pages)]]

    def locate(self, path: str) -> list[tuple[int, int]]:
        """The segment and row of each version of a path, newest first."""
        key = order(path)
        page = bisect.bisect_right(self._firsts, key) - 1
        found = []
        for index in (*range(len(self.segments) - 1, len(self.head.pages) - 1, -1), page):
            if index >= 0 and self._bounds[index][0] <= key <= self._bounds[index][1]:
                records = self.records(index)
                if records is not None and path in records.rows:
                    found.append((index, records.rows[path]))
        return found

    def record(self, index: int, row: int) -> Record:
        records = self.records(index)
        if records is None:
            raise CorruptError(self.faults[self.segments[index].name])
        return records[row]

    def get(self, path: str) -> Record | None:
        versions = self.locate(path)
        record = self.record(*versions[0]) if versions else None
        return None if record is None or record.kind == "gone" else record

    def versions(self, low: bytes = b"", high: bytes | None = None) -> Iterator[list[tuple[Record, int, int]]]:
        """For each path whose `order` is from `low` up to `high`: its versions, newest first, with segment and row."""
        heap: list[tuple[bytes, int, int, Records | None]] = [
            (first, -index, -1, None)
            for index, (first, last) in enumerate(self._bounds)
            if last >= low and (high is None or first < high)
        ]
        heapq.heapify(heap)
        group: list[tuple[Record, int, int]] = []
        while heap:
            key, rank, row, records = heapq.heappop(heap)
            if high is not None and key >= high:
                break
            if records is None:  # a segment is read only when the walk reaches it
                if (records := self.records(-rank)) is None:
                    continue
                row = bisect.bisect_left(records.paths, low, key=order) - 1
            else:
                if group and group[0][0].path != records.paths[row]:
                    yield group
                    group = []
                group.append((records[row], -rank, row))
            if row + 1 < len(records.paths):
                heapq.heappush(heap, (order(records.paths[row + 1]), rank, row + 1, records))
        if group:
            yield group

    def scan(self, low: bytes = b"", high: bytes | None = None) -> Iterator[Record]:
        """Every record in the range, in order."""
        return (versions[0][0] for versions in self.versions(low, high) if versions[0][0].kind != "gone")

    def pending(self, path: str) -> bool:
        """Whether a path's newest version is still in the journal."""
        return any(index >= len(self.head.pages) for index, _ in self.locate(path))


@dataclass(frozen=True)
class Snapshot:
    """Names a state of the catalogue to tasks. Each worker process reads it once."""

    store: Store = field(compare=False)
    generation: int
    writing: bool = False  # a writer's journal is its own run's, so it sees the pages alone
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    @property
    def catalogue(self) -> Catalogue:
        return _catalogue_of(self)


@lru_cache(2)
def _catalogue_of(snapshot: Snapshot) -> Catalogue:
    store = snapshot.store
    writing = snapshot.writing
    catalogue = Catalogue(store, find_head(store) or Head(-1), writing=True) if writing else Catalogue.open(store)
    if catalogue.head.generation != snapshot.generation:
        raise JobError(f"the archive {store.url} was updated while it was read: start again")
    return catalogue


class CostReader:
    """The costs that belong to the versions that a catalogue finds."""

    def __init__(self, catalogue: Catalogue, detail: bool = True, strict: bool = True) -> None:
        self._catalogue = catalogue
        self._detail = detail  # tiles and regions too
        self._strict = strict  # otherwise a damaged table gives what the records alone can tell
        self._costs = lru_cache(OPEN_SEGMENTS)(self._read)

    def _read(self, index: int) -> list[Costs | None] | None:
        segment, store = self._catalogue.segments[index], self._catalogue.store
        try:
            if self._detail:
                return from_tables({name: segment.table(store, name) for name in COLUMNS})
            rows = segment.table(store, "files").tolist()
            return [Costs(stored, cpu) if tiles >= 0 else None for _, _, stored, cpu, tiles in rows]
        except CorruptError as error:
            if self._strict:
                raise CorruptError(f"{error}: `jirei compress` mends the archive's records") from error
            return None

    def costs(self, versions: Sequence[tuple[Record, int, int]]) -> Costs:
        for _, index, row in versions:
            if (rows := self._costs(index)) is not None and (found := rows[row]) is not None:
                return found
        return Costs(stored_bytes(versions[0][0]))
