"""Which versions `forget` destroys, and what the others still need."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from jirei.codec import CorruptError
from jirei.pipeline.archive.history.catalogue import Catalogue, Range
from jirei.pipeline.archive.history.snapshot import Snapshot
from jirei.pipeline.archive.layout.records import LOST_TILE, Record
from jirei.pipeline.archive.layout.versions import RecordKey, Version, content_of, resolved
from jirei.pipeline.archive.layout.zarr_metadata import documents
from jirei.pipeline.archive.reading.contents import Contents
from jirei.pipeline.archive.storage.names import Globs
from jirei.pipeline.archive.storage.objects import StoredObject
from jirei.pipeline.upkeep.checking import objects_of

Moves = Mapping[str, tuple[str, Mapping[int, int]]]  # by old pack: the new one, and each piece's new offset


class ForgottenFile(NamedTuple):
    """One version of a file that `forget` destroyed, or would destroy."""

    path: str
    run: int  # that archived this version
    size: int
    lost: bool


@dataclass(frozen=True)
class Selection:
    before: int
    lost: frozenset[RecordKey]
    only: Globs

    def _chooses(self, record: Record, until: float) -> bool:
        is_named = self.only.selects(record.path, record.view.bundle if record.view else "")
        is_named |= bool(record.members) and all(map(self.only.selects, record.members))
        return is_named and (until <= self.before or RecordKey(record.path, record.run) in self.lost)

    def fates(self, catalogue: Catalogue, versions: Sequence[Version]) -> list[tuple[Record, bool]]:
        """Each record, newest first, and whether it goes. A bundle stays while any version of its files does."""
        fates, until, newer = [], math.inf, None
        for record in resolved(versions):
            until = until if newer is None or _is_same_version(record, newer) else newer.run
            goes = record.kind != "gone" and self._chooses(record, until)
            fates.append((record, goes and not (record.kind == "bundle" and self._is_viewed(catalogue, record, until))))
            newer = record
        return fates

    def _is_viewed(self, catalogue: Catalogue, bundle: Record, until: float) -> bool:
        fates = (fate for path in bundle.members for fate in self.fates(catalogue, catalogue.history(path)))
        views = (record.view for record, goes in fates if record.view and not goes)
        return any(view.bundle == bundle.path and bundle.run <= view.run < until for view in views)

    def kept(self, catalogue: Catalogue, versions: Sequence[Version], moves: Moves) -> list[Record]:
        """The records that stay. Where one goes, its runs have nothing at the path."""
        records: list[Record] = []
        for record, goes in reversed(self.fates(catalogue, versions)):
            if goes or record.kind == "gone":
                records += (
                    [Record(record.path, "gone", run=record.run)] if records and records[-1].kind != "gone" else []
                )
                continue
            if record.kind == "bundle" and RecordKey(record.path, record.run) in self.lost:
                record = _without_lost_tiles(catalogue, record)
            if (piece := record.piece) and piece.pack in moves:
                pack, offsets = moves[piece.pack]
                record = record._replace(piece=piece._replace(pack=pack, offset=offsets[piece.offset]))
            if records and _is_same_version(records[-1], record) and self._chooses(records[-1], record.run):
                record = record._replace(run=records.pop().run)  # only its earlier time or mode is forgotten
            records.append(record)
        return records[::-1]


def _is_same_version(record: Record, following: Record) -> bool:
    return content_of(record) == content_of(following) != ""


def _without_lost_tiles(catalogue: Catalogue, bundle: Record) -> Record:
    contents, array = Contents(catalogue), bundle.arrays[0]
    shards = [list(checks) for checks in array.shards]
    for number, checks in enumerate(shards):
        for at, position in enumerate(array.grid.tiles_of(number)):
            try:
                contents.payload(bundle, 0, position)
            except CorruptError:
                checks[2 * at + 1] = LOST_TILE
    return bundle._replace(arrays=(array._replace(shards=shards),))


@dataclass
class Sorted:
    """The outcome for one range of paths."""

    paths: Range
    changed: bool = False
    files: list[ForgottenFile] = field(default_factory=list)
    in_clips: int = 0  # of those, how many leave their samples in a clip that stays
    objects: dict[str, StoredObject] = field(default_factory=dict)  # that stay
    pieces: dict[str, dict[int, int]] = field(default_factory=lambda: defaultdict(dict))  # by pack: offsets, lengths
    documents: list[str] = field(default_factory=list)  # that show what goes


def sort_out(snapshot: Snapshot, selection: Selection, ranges: Sequence[Range]) -> Sorted:
    (paths,), catalogue, clip_stays = ranges, snapshot.catalogue, dict[tuple[str, int], bool]()
    found = Sorted(paths)
    for versions in catalogue.histories(paths):
        for record, goes in selection.fates(catalogue, versions):
            found.changed |= goes or RecordKey(record.path, record.run) in selection.lost
            if goes and record.kind == "file":
                is_lost = RecordKey(record.path, record.run) in selection.lost
                found.files.append(ForgottenFile(record.path, record.run, record.size, is_lost))
                if (view := record.view) and not is_lost:
                    if (clip := (view.bundle, view.run)) not in clip_stays:
                        fates = selection.fates(catalogue, catalogue.history(view.bundle))
                        clip_stays[clip] = not next((gone for one, gone in fates if one.run <= view.run), True)
                    found.in_clips += clip_stays[clip]
        kept = selection.kept(catalogue, versions, {})
        found.changed |= len(kept) < len(versions)
        found.documents += documents(versions[0].record).keys() - (documents(kept[0]) if kept else {}).keys()
        for record in kept:
            found.objects |= {one.key: one for one in objects_of(record)}
            if record.piece:
                found.pieces[record.piece.pack][record.piece.offset] = record.piece.length
    return found
