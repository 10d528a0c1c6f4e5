"""`repair`: undo damage from the parity, and rebuild all that is derived. It needs no source."""

import os
import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

from jirei.pipeline.archive.history.catalogue import Catalogue
from jirei.pipeline.archive.history.head import Head, damaged_heads
from jirei.pipeline.archive.history.log import History
from jirei.pipeline.archive.history.manifests import manifest_fault
from jirei.pipeline.archive.history.snapshot import Snapshot
from jirei.pipeline.archive.layout.zarr_metadata import faulty_fixed_documents
from jirei.pipeline.archive.storage.lease import Lease
from jirei.pipeline.archive.storage.names import JOURNAL, PACKS, PARITY, RESERVED
from jirei.pipeline.archive.storage.parity import DEFAULT_PERCENT, percent_of
from jirei.pipeline.archive.storage.store import Store
from jirei.pipeline.errors import JobError
from jirei.pipeline.events import Listener, ignore
from jirei.pipeline.runtime.options import ClusterOptions
from jirei.pipeline.runtime.reports import Collector, Failure
from jirei.pipeline.runtime.runner import Runner, open_runner
from jirei.pipeline.runtime.tasks import Task
from jirei.pipeline.upkeep import checking
from jirei.pipeline.upkeep.checking import Checked, GroupState
from jirei.pipeline.writer.protection import check_percent
from jirei.pipeline.writer.session import Writer, open_writer, require_archive

if TYPE_CHECKING:
    from distributed import Client

LOST = "`jirei compress` mends it if you have the source; `jirei forget --lost` gives it up"


@dataclass(frozen=True)
class Repaired:
    """What `repair` did. `ok` is true if nothing stays lost."""

    healed: int  # shards, packs, priors and manifests that have their bytes again
    rebuilt: int  # objects that are derived from those, parity included
    protected: int  # objects that were given parity
    seconds: float
    failures: Sequence[Failure]  # what stays lost

    @property
    def ok(self) -> bool:
        return not self.failures


def repair(
    archive: str | os.PathLike[str],
    *,
    parity: float | None = None,
    storage_options: Mapping[str, Any] | None = None,
    client: "Client | None" = None,
    cluster: ClusterOptions | None = None,
    on_event: Listener = ignore,
) -> Repaired:
    """Check every version that is kept, heal what the parity can, and rebuild the catalogue and the zarr metadata.

    Objects that have no parity get `parity` per cent; by default, what the last run of `compress` gave.
    """
    started = time.monotonic()
    check_percent(parity or 0)
    with open_runner(cluster, client) as runner:
        require_archive(store := Store(archive, storage_options))
        with open_writer(store, runner) as writer:
            job = Repair(writer, on_event, parity)
            job.mend()
            protected = job.protect()
    failures = [
        Failure(RESERVED, f"{cause}: `jirei forget --lost` gives them up") for cause in writer.head.lost.values()
    ]
    for one in job.checked.broken:
        cause = "; ".join(damage.cause for damage in one.damage)
        since = "" if one.is_current else f"as run {one.record.run} left it: "
        failures.append(Failure(one.record.path.removesuffix("/"), f"{since}{cause}. {LOST}"))
    return Repaired(job.healed, job.rebuilt, protected, time.monotonic() - started, sorted(failures))


def check_all(runner: Runner, snapshot: Snapshot, lease: Lease | None, on_event: Listener) -> tuple[Checked, int]:
    """Every version's objects and damage, and how many zarr documents were mended."""
    checked = Checked()

    def add(part: Checked) -> None:
        checked.objects |= part.objects
        checked.broken += part.broken

    collector, check = Collector(runner, on_event, add), partial(checking.check_ranges, snapshot, lease)
    collector.run((Task(check, [paths]) for paths in snapshot.catalogue.ranges(checking.RANGE_RECORDS)), announce=True)
    _require_done(collector)
    return checked, collector.counts["rebuilt"]


def _require_done(collector: Collector) -> None:
    """A check that could not be made is no verdict."""
    for path, cause in collector.failures:
        raise JobError(f"cannot check {path}: {cause}. Run the same command to carry on")


class Repair:
    def __init__(self, writer: Writer, on_event: Listener, percent: float | None = None) -> None:
        self._writer, self._store, self._on_event = writer, writer.store, on_event
        self._history = History(self._store)
        summaries = self._history.summaries()
        self.percent: float = (summaries or [{}])[-1].get("parity", DEFAULT_PERCENT) if percent is None else percent
        self.groups: dict[str, GroupState] = {}
        self.checked = Checked()
        self.healed = self.rebuilt = 0

    def mend(self) -> None:
        """Afterwards `groups` and `checked` describe the archive, with whatever damage stays."""
        writer, store = self._writer, self._store
        writer.lease.replace(copies := self._history.faulty_copies())
        self.rebuilt += len(copies) + len(damaged_heads(store)) + len(faulty_fixed_documents(store))
        self._heal(self._history.parity())  # first, since the catalogue is made from the manifests
        writer.catch_up(self.percent)
        self._mend_catalogue()
        self._heal([name for name in History(store).parity() if name not in self.groups])
        self.checked, rebuilt = check_all(writer.runner, writer.snapshot, writer.lease, self._on_event)
        self.rebuilt += rebuilt
        while mended := self._mend_shards():  # and with those, a group may have enough to heal the rest
            self.healed += mended
            self._heal([name for name, group in self.groups.items() if group.lost])
            self.checked, _ = check_all(writer.runner, writer.snapshot, None, ignore)

    def _heal(self, names: Sequence[str]) -> None:
        collector = Collector(self._writer.runner, ignore, lambda group: self.groups.update({group.name: group}))
        collector.run(Task(partial(checking.heal_groups, self._writer.lease), [name]) for name in names)
        _require_done(collector)
        self.healed += collector.counts["healed"]

    def _mend_catalogue(self) -> None:
        writer, store = self._writer, self._store
        history = History(store, writer.head.entry)
        names, pages = history.manifests(), writer.head.pages
        missing = {
            name for name, fault in zip(names, store.each(partial(manifest_fault, store), names), strict=True) if fault
        }
        back = [name for name in names if name in writer.head.lost and name not in missing]
        damaged = [
            page.name
            for page, faults in zip(pages, store.each(lambda page: page.faults(store), pages), strict=True)
            if faults
        ]
        writer.merge(back, damaged, recovering=True)
        self.rebuilt += len(damaged)
        if not history.is_whole or (missing and missing.isdisjoint(writer.head.lost)):
            writer.rewrite_log(self.percent)  # the pages still hold all that they did
            self.healed += len(missing)

    def _mend_shards(self) -> int:
        copies = defaultdict(list)
        for one in [*(one for group in self.groups.values() for one in group.members), *self.checked.objects.values()]:
            copies[one.content].append(one.key)
        tasks = []
        for broken in self.checked.broken:
            if broken.record.sharded:
                wanted = {damage.content: copies[damage.content] for damage in broken.damage if damage.content}
                mend = partial(checking.mend_shards, self._writer.lease, self._writer.snapshot, wanted)
                tasks.append(Task(mend, [broken.record]))
        return sum(self._writer.gather(tasks))

    def groups_in_need(self, keys: set[str]) -> set[str]:
        """The groups that may yet heal one of these damaged objects, if others are put back from a copy."""
        wanted = keys | {self.checked.objects[key].identity for key in keys & self.checked.objects.keys()}
        return {name for name, group in self.groups.items() if any(one.identity in wanted for one in group.lost)}

    def protect(self) -> int:
        """Replace the groups that are damaged, and give parity to all that has none. Says to how many objects."""
        writer, store = self._writer, self._store
        damaged = {damage.key for one in self.checked.broken for damage in one.damage}
        damaged |= {f"{JOURNAL}/{name}" for name in writer.head.lost}
        dropped = {name for name, group in self.groups.items() if not group.is_sound} - self.groups_in_need(damaged)
        covered = {one.identity for group in self.groups.values() if group.is_sound for one in group.members}
        sizes = {f"{PACKS}/{name}": size for name, size in store.listing(PACKS)[0].items()}
        bare = {
            one.identity: one._replace(size=sizes.get(key, one.size))
            for key, one in sorted(self.checked.objects.items())
            if one.identity not in covered and key not in damaged
        }
        names = [name for name in History(store).manifests() if f"{JOURNAL}/{name}" not in covered | damaged]
        protection = writer.protection(max([self.percent, *map(percent_of, dropped)]))
        added = protection.of_objects(writer.runner, list(bare.values()))
        added += protection.of_manifests(writer.runner, Catalogue(store, Head(), names).manifests)
        if added or dropped:
            writer.commit("parity", parity=added, dropped=sorted(dropped))
            writer.catch_up(self.percent)
            writer.lease.delete([f"{PARITY}/{name}" for name in sorted(dropped - set(added))])
        self.rebuilt += len(dropped)
        return len(bare) + len(names) if added else 0
