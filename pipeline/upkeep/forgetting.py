"""`forget`: the only command that destroys anything.

It repairs the archive, writes all that stays anew where it must, commits that as a base, and only then deletes the
keys that it listed beforehand.
"""

import itertools
import logging
import os
import posixpath
import time
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

from jirei.pipeline.archive.history.case_collisions import NameFolding, probe
from jirei.pipeline.archive.history.catalogue import Catalogue
from jirei.pipeline.archive.history.log import last_number
from jirei.pipeline.archive.history.snapshot import Snapshot
from jirei.pipeline.archive.layout.packs import pack_name, write_pack
from jirei.pipeline.archive.layout.versions import RecordKey
from jirei.pipeline.archive.storage.lease import Lease
from jirei.pipeline.archive.storage.names import JOURNAL, PACKS, PARITY, PARTIAL, RECORDS, WORK, Globs
from jirei.pipeline.archive.storage.objects import StoredObject
from jirei.pipeline.archive.storage.parity import percent_of
from jirei.pipeline.archive.storage.store import Store
from jirei.pipeline.errors import JobError
from jirei.pipeline.events import Listener, ignore
from jirei.pipeline.runtime.options import ClusterOptions
from jirei.pipeline.runtime.preflight import Place
from jirei.pipeline.runtime.runner import Runner, open_runner
from jirei.pipeline.runtime.tasks import Task
from jirei.pipeline.upkeep.checking import RANGE_RECORDS, Broken
from jirei.pipeline.upkeep.leftovers import unused_data
from jirei.pipeline.upkeep.repairing import Repair, check_all
from jirei.pipeline.upkeep.selection import ForgottenFile, Selection, sort_out
from jirei.pipeline.writer.session import Writer, gather, open_writer, require_archive

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger("jirei")


@dataclass(frozen=True)
class Forgotten:
    """What went, or in a dry run would go."""

    files: Sequence[ForgottenFile]  # one for each version
    in_clips: int  # of those, how many leave their samples in a clip whose other files stay
    lost_records: Sequence[str]  # the losses that are no longer on record
    freed_bytes: int
    state: int  # of the archive beforehand: see `forget`'s `expect`
    seconds: float = 0.0

    @property
    def is_empty(self) -> bool:
        return not (self.files or self.lost_records or self.freed_bytes)


def forget(
    archive: str | os.PathLike[str],
    *,
    before: int | None = None,
    lost: bool = False,
    only: str | Sequence[str] | None = None,
    dry_run: bool = False,
    expect: int | None = None,
    storage_options: Mapping[str, Any] | None = None,
    client: "Client | None" = None,
    cluster: ClusterOptions | None = None,
    on_event: Listener = ignore,
) -> Forgotten:
    """Destroy earlier versions and free their space, along with any data that nothing uses. It does not ask first.

    - `before` destroys the versions that only runs before that one have.
    - `lost` gives up the files that `repair` cannot bring back.
    - `only` has globs. It limits `before` and `lost` to the paths that match.
    - `dry_run` only reports what would be destroyed.
    - `expect` takes the `state` of a dry run. If another job has written to the archive since, nothing is destroyed.
    """
    started, globs = time.monotonic(), Globs(only)
    with open_runner(cluster, client) as runner:
        require_archive(store := Store(archive, storage_options))
        catalogue = Catalogue.open(store, before)
        if dry_run:
            runner.require(Place("archive", store.url, storage_options=store.options))
            snapshot = Snapshot.of(catalogue)
            broken = check_all(runner, snapshot, None, on_event)[0].broken if lost else []
            plan = _Plan(runner, snapshot, before or 0, lost, globs, broken, NameFolding())
        else:
            with open_writer(store, runner) as writer:
                if expect not in (None, last_number(store)):
                    raise JobError(f"{store.url} has changed since the list was made, so nothing is forgotten")
                (repair := Repair(writer, on_event)).mend()
                plan = _Plan(
                    runner, writer.snapshot, before or 0, lost, globs, repair.checked.broken, probe(store), repair
                )
                _carry_out(plan, writer, repair)
    return replace(plan.result, seconds=time.monotonic() - started)


class _Plan:
    """All that goes. What may yet help to heal a damaged version that stays is spared."""

    def __init__(
        self,
        runner: Runner,
        snapshot: Snapshot,
        before: int,
        lost: bool,
        only: Globs,
        broken: Sequence[Broken],
        folding: NameFolding,
        repair: Repair | None = None,
    ) -> None:
        store, catalogue = snapshot.store, snapshot.catalogue
        if catalogue.faults and not (lost and not only):
            raise JobError(
                f"{'; '.join(catalogue.faults.values())}. Their data would pass for leftovers, so nothing is "
                "forgotten: run `jirei repair`, or give them up with --lost and without --only"
            )
        keys = (RecordKey(one.record.path, one.record.run) for one in broken if lost and one.is_lost)
        self.selection = Selection(before, frozenset(key for key in keys if only.selects(key.path)), only)
        sort = partial(sort_out, snapshot, self.selection)
        self.ranges = gather(runner, store, (Task(sort, [paths]) for paths in catalogue.ranges(RANGE_RECORDS)))
        self.objects = {key: one for found in self.ranges for key, one in found.objects.items()}
        damaged = set(self._still_damaged(catalogue, broken))
        self.spared_groups = repair.groups_in_need(damaged) if repair else set()
        spared = damaged | {one.key for name in self.spared_groups if repair for one in repair.groups[name].members}
        if damaged:
            log.warning("some versions are damaged, so what might help to heal them stays: `jirei repair` names them")

        pieces: dict[str, dict[int, int]] = defaultdict(dict)
        for pack, used in itertools.chain.from_iterable(found.pieces.items() for found in self.ranges):
            pieces[pack] |= used
        sizes = store.listing(PACKS)[0]
        self.repacked = {
            pack: used
            for pack, used in pieces.items()
            if sum(used.values()) < sizes.get(pack, 0) and f"{PACKS}/{pack}" not in spared
        }
        nodes = set(map(posixpath.dirname, damaged)) - {PACKS}
        unused = unused_data(store, {*self.objects, *spared}, folding.fold)
        self.doomed = [key for key in unused if posixpath.dirname(key) not in nodes]
        self.doomed += [*(f"{PACKS}/{pack}" for pack in self.repacked), *store.keys(WORK), *store.keys(PARTIAL)]
        freed = store.size(self.doomed) - sum(sum(used.values()) for used in self.repacked.values())
        files = sorted(file for found in self.ranges for file in found.files)
        in_clips = sum(found.in_clips for found in self.ranges)
        self.result = Forgotten(files, in_clips, list(catalogue.faults.values()), freed, last_number(store))

    def _still_damaged(self, catalogue: Catalogue, broken: Sequence[Broken]) -> Iterable[str]:
        for one in broken:
            if RecordKey(one.record.path, one.record.run) not in self.selection.lost:
                kept = self.selection.kept(catalogue, catalogue.history(one.record.path), {})
                if one.is_lost and any(record.run == one.record.run and record.kind != "gone" for record in kept):
                    yield from (damage.key for damage in one.damage)


def _repack(lease: Lease, epoch: int, packs: Sequence[tuple[str, Mapping[int, int]]]) -> dict[str, StoredObject]:
    written = {}
    for pack, pieces in packs:
        data = lease.store.get(f"{PACKS}/{pack}")
        lease.require()
        kept = (data[offset : offset + length] for offset, length in sorted(pieces.items()))
        written[pack] = write_pack(lease.store, epoch, b"".join(kept))
    return written


def _carry_out(plan: _Plan, writer: Writer, repair: Repair) -> None:
    store, lease, epoch = writer.store, writer.lease, writer.last.epoch + 1
    if not (plan.doomed or writer.head.lost or writer.last.sweeping or any(found.changed for found in plan.ranges)):
        return
    repacks = writer.gather(Task(partial(_repack, lease, epoch), [pack]) for pack in plan.repacked.items())
    packs = {old: new for written in repacks for old, new in written.items()}
    moves = {}
    for old, new in packs.items():
        offsets, lengths = zip(*sorted(plan.repacked[old].items()), strict=True)
        moves[old] = pack_name(new), dict(zip(offsets, itertools.accumulate(lengths, initial=0), strict=False))

    # A group that loses a member is replaced before anything is deleted from it.
    going = {*plan.doomed, *(f"{JOURNAL}/{name}" for name in store.names(JOURNAL))}
    staying = plan.spared_groups | {
        name
        for name, group in repair.groups.items()
        if group.is_sound and going.isdisjoint(one.key for one in group.members)
    }
    covered = {one.identity for name in staying for one in repair.groups[name].members}
    dropped = [group for name, group in repair.groups.items() if name not in staying]
    sizes = {known: one.size for group in dropped for one in group.members for known in (one.identity, one.key)}
    objects = plan.objects | {f"{PACKS}/{old}": new for old, new in packs.items()}
    bare = {
        one.identity: one._replace(size=one.size or sizes[key])
        for key, one in sorted(objects.items())
        if (key in sizes or one.identity in sizes) and one.identity not in covered
    }
    percent = max([percent_of(group.name) for group in dropped], default=0.0)
    parity = sorted(staying) + replace(writer.protection(percent), epoch=epoch).of_objects(
        writer.runner, [*bare.values()]
    )

    going |= {*(f"{PARITY}/{name}" for name in store.names(PARITY)), *store.keys(RECORDS)}
    lease.delete([key for found in plan.ranges for key in found.documents])
    edits = [
        (found.paths, partial(plan.selection.kept, moves={pack: moves[pack] for pack in found.pieces.keys() & moves}))
        for found in plan.ranges
    ]
    writer.rebase(edits, max(percent, repair.percent), parity=parity, epoch=epoch, sweeping=True)
    going -= {*(f"{PARITY}/{name}" for name in writer.last.parity), *(new.key for new in packs.values())}
    going -= {f"{RECORDS}/zarr.json", *(key for page in writer.head.pages for key in page.keys())}  # noqa: SIM118
    lease.delete(sorted(going))
    writer.commit("parity", sweeping=False)
    writer.catch_up(repair.percent)
