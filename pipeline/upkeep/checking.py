"""The tasks that find damage without decoding, and those that undo it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from jirei.codec import CorruptError
from jirei.pipeline.archive.history.catalogue import Range
from jirei.pipeline.archive.history.snapshot import Snapshot
from jirei.pipeline.archive.layout.records import Record
from jirei.pipeline.archive.layout.shards import join_shard, shards_of, split_shard
from jirei.pipeline.archive.layout.versions import resolved
from jirei.pipeline.archive.layout.zarr_metadata import publish, stale_documents
from jirei.pipeline.archive.reading.contents import Contents, Damage, prior_key
from jirei.pipeline.archive.storage.lease import Lease
from jirei.pipeline.archive.storage.names import PACKS
from jirei.pipeline.archive.storage.objects import StoredObject
from jirei.pipeline.archive.storage.parity import Group
from jirei.pipeline.runtime.reports import Report

RANGE_RECORDS = 2048
MOST_COPIES = 16  # of a shard that are tried


def objects_of(record: Record) -> list[StoredObject]:
    """All that a record itself points at."""
    keys = [record.piece and f"{PACKS}/{record.piece.pack}", record.prior and prior_key(record.prior)]
    return [*shards_of(record), *(StoredObject(key) for key in keys if key)]


@dataclass(frozen=True)
class GroupState:
    name: str
    members: Sequence[StoredObject] = ()  # none if the group's description is lost
    lost: Sequence[StoredObject] = ()  # those that stay damaged
    is_sound: bool = False


def heal_groups(lease: Lease, names: Sequence[str]) -> Report:
    """Write back whatever each group's parity can rebuild."""
    report = Report()
    for name in names:
        try:
            group = Group(lease.store, name)
        except CorruptError:
            report.notes.append(GroupState(name))
            continue
        found = group.examine()
        lease.replace({member.key: data for member, data in found.healed.items()})
        report.counts["healed"] += len(found.healed)
        lost = [member for member in found.damaged if member not in found.healed]
        report.notes.append(GroupState(name, group.layout.members, lost, found.parity_is_sound and not lost))
    return report


@dataclass(frozen=True)
class Broken:
    record: Record
    is_current: bool
    damage: Sequence[Damage]
    is_lost: bool  # it cannot be read, even from the parity


@dataclass
class Checked:
    """What the versions in some ranges need, and which of them lack it."""

    objects: dict[str, StoredObject] = field(default_factory=dict)
    broken: list[Broken] = field(default_factory=list)


def check_ranges(snapshot: Snapshot, lease: Lease | None, ranges: Sequence[Range]) -> Report:
    """Check the stored bytes of every version. With a lease, also mend the zarr metadata."""
    catalogue, checked, report = snapshot.catalogue, Checked(), Report()
    contents, healing = Contents(catalogue), Contents(catalogue, healer=snapshot.healer)
    for paths in ranges:
        current, stale = list[Record](), list[str]()
        for versions in catalogue.histories(paths):
            newest, *older = records = resolved(versions)
            known: dict[object, list[Damage]] = {}
            for record in records:
                objects = objects_of(record)
                checked.objects |= {one.key: one for one in objects}
                if (storage := (*objects, record.piece, record.view)) not in known:
                    known[storage] = contents.damage(record)
                if damage := known[storage]:
                    checked.broken.append(Broken(record, record is newest, damage, not healing.is_readable(record)))
            current.append(newest)
            stale += stale_documents(catalogue.store, newest, older) if lease and older else ()
            for name in ("found", "files"):
                report.count(name, newest.size, newest.kind == "file")
        if lease:
            lease.delete(stale)
            report.counts["rebuilt"] += len(stale) + publish(lease, current)
    report.notes.append(checked)
    return report


def mend_shards(
    lease: Lease, snapshot: Snapshot, copies: Mapping[str, Sequence[str]], records: Sequence[Record]
) -> int:
    """Put shards together again from their sound tiles, and from their `copies` under other names. Says how many."""
    store, contents, mended = lease.store, Contents(snapshot.catalogue), 0
    for record in records:
        for index, array in enumerate(record.arrays):
            for number in array.grid.shards:
                if not (damage := contents.shard_damage(record, index, number)):
                    continue
                payloads: list[bytes | None] = [None] * (len(array.shards[number]) // 2)
                for key in [damage.key, *copies[damage.content][:MOST_COPIES]]:
                    found = split_shard(data := store.find(key) or b"", array.shards[number])
                    payloads = [one or other for one, other in zip(payloads, found, strict=True)]
                    if all(payloads):
                        whole = join_shard(array, number, list(filter(None, payloads)))
                        if whole == data and store.fs is None:  # so that they are one file again
                            lease.delete([damage.key])
                            store.create_named(damage.key, whole, twin=key)
                        else:
                            lease.replace({damage.key: whole})
                        mended += 1
                        break
    return mended
