"""The log: numbered entries that say which manifests and parity groups belong to the archive.

Each entry is created exclusively, so of two jobs that think they come next only one does. It has a spare copy, and is
never changed or deleted.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from jirei.datasets.fields import keyed
from jirei.pipeline.archive import schema
from jirei.pipeline.archive.history.manifests import run_of, run_prefix
from jirei.pipeline.archive.storage.framing import dump_checked, load_checked
from jirei.pipeline.archive.storage.names import JOURNAL, LOG, PARITY
from jirei.pipeline.archive.storage.store import Store
from jirei.pipeline.errors import JobError

# base    its manifests and parity stand for all before it: an archive's first entry, and what `forget` commits
# start   a run begins; `stop` says why it was cut short; `end` lists its manifests, and no later one counts
# parity  groups were added or dropped, or `forget` has deleted all that it listed
Event = Literal["base", "start", "stop", "end", "parity"]


@dataclass(frozen=True)
class Entry:
    number: int = 0
    event: Event = "base"
    run: int = 0  # the last that has started
    epoch: int = 0  # how many times `forget` has committed
    sweeping: bool = False  # and the last may still be deleting
    manifests: Sequence[str] = ()
    parity: Sequence[str] = ()
    dropped: Sequence[str] = ()  # groups
    summaries: Sequence[dict[str, Any]] = ()  # of the run; in the first entry, of those that format 1 knew
    lost: Mapping[str, str] = field(default_factory=dict)  # records that no manifest has: what, and how

    @property
    def is_open(self) -> bool:
        """Whether tasks of its run may still commit."""
        return self.event in ("start", "stop")

    def next(self, event: Event, **fields: Any) -> "Entry":
        return replace(Entry(self.number + 1, event, self.run, self.epoch, self.sweeping), **fields)

    def objects(self) -> dict[str, bytes]:
        """A field that is empty or 0 is left out."""
        fields = {key: value for key, value in keyed(schema.LOG_ENTRY, self).items() if value}
        if self.summaries:
            counts = schema.EMPTY_RUN.items()
            fields["summaries"] = [dict(item for item in one.items() if item not in counts) for one in self.summaries]
        return dict.fromkeys(_keys(self.number), dump_checked(schema.FORMAT, "entry", fields))

    def commit(self, store: Store) -> None:
        for key, data in self.objects().items():
            if not store.create(key, data):
                raise JobError(f"this job no longer holds the lock of {store.url}: another has written to its log")


def _keys(number: int) -> tuple[str, str]:
    return f"{LOG}/{number:08}.json", f"{LOG}/{number:08}.spare.json"


def read_entry(store: Store, number: int) -> Entry | None:
    for key in _keys(number):
        if found := load_checked(store.find(key), "entry"):
            entry = Entry(*(keyed(schema.LOG_ENTRY, Entry()) | found[1]).values())
            return replace(entry, summaries=[one | (schema.EMPTY_RUN | one) for one in entry.summaries])
    return None


def entries_after(store: Store, number: int) -> list[Entry]:
    entries: list[Entry] = []
    while entry := read_entry(store, number + len(entries) + 1):
        entries.append(entry)
    return entries


def last_number(store: Store) -> int:
    return next((int(name[:8]) for name in reversed(store.names(LOG)) if re.match(r"\d{8}\.", name)), 0)


def since_base(entries: Sequence[Entry]) -> Sequence[Entry]:
    return entries[max((at for at, entry in enumerate(entries) if entry.event == "base"), default=0) :]


def manifests_in(store: Store, entries: Sequence[Entry]) -> list[str]:
    """The manifests that these entries, the last of the log, add."""
    names = [name for entry in since_base(entries) for name in entry.manifests]
    return names + store.names(JOURNAL, run_prefix(entries[-1].run)) if entries and entries[-1].is_open else names


class History:
    """The whole log. Where entries are lost, the folders' listings stand in for them."""

    def __init__(self, store: Store, known: int = 0) -> None:
        """`known` is an entry that is known to have been written."""
        self._store, self.length = store, max(last_number(store), known)
        self.entries = list(filter(None, store.each(lambda n: read_entry(store, n), range(1, self.length + 1))))
        current = since_base(self.entries)
        self._base = current[0] if current and current[0].event == "base" else None
        self.is_whole = self._base is not None and len(current) == self.length + 1 - self._base.number
        self.lost = dict(self._base.lost) if self._base else {}

    def manifests(self) -> list[str]:
        names = manifests_in(self._store, self.entries)
        if self.is_whole:
            return names
        ended = {entry.run for entry in self.entries if entry.event == "end"}
        ended.update(range(self._base.run + 1) if self._base else ())
        listed = (name for name in self._store.names(JOURNAL) if (run := run_of(name)) is not None and run not in ended)
        return sorted({*names, *listed})

    def parity(self) -> list[str]:
        groups: dict[str, None] = {}
        for entry in since_base(self.entries):
            for name in entry.dropped:
                groups.pop(name, None)
            groups |= dict.fromkeys(entry.parity)
        return list(groups if self.is_whole else groups | dict.fromkeys(self._store.names(PARITY)))

    def summaries(self) -> list[dict[str, Any]]:
        """What each run last said of itself, oldest first."""
        latest = {entry.run: entry.summaries for entry in self.entries if entry.summaries}
        return [summary for summaries in latest.values() for summary in summaries]

    def faulty_copies(self) -> dict[str, bytes]:
        """The copies that are lost or altered, with their true bytes."""

        def faulty(entry: Entry) -> Iterable[tuple[str, bytes]]:
            found = {key: (self._store.find(key), data) for key, data in entry.objects().items()}
            return [(key, data) for key, (stored, data) in found.items() if stored != data]

        return {key: data for found in self._store.each(faulty, self.entries) for key, data in found}
