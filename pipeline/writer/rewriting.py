"""The task that writes a range of the catalogue out as new manifests, for a base of the log."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from jirei.pipeline.archive.history.catalogue import Catalogue, CostReader, Range
from jirei.pipeline.archive.history.manifests import write_manifest
from jirei.pipeline.archive.history.merge import paged
from jirei.pipeline.archive.history.snapshot import Snapshot
from jirei.pipeline.archive.layout.records import Record
from jirei.pipeline.archive.layout.versions import Version, resolved
from jirei.pipeline.archive.storage.lease import Lease

RANGE_RECORDS = 8192

Edit = Callable[[Catalogue, Sequence[Version]], Sequence[Record]]  # a path's versions to the records that stay


def unedited(catalogue: Catalogue, versions: Sequence[Version]) -> Sequence[Record]:
    return resolved(versions)


@dataclass(frozen=True)
class Rewritten:
    manifests: list[str]
    faults: dict[str, str]


def rewrite(lease: Lease, snapshot: Snapshot, edit: Edit, ranges: Sequence[Range]) -> Rewritten:
    catalogue, names = snapshot.catalogue, []
    costs = CostReader(catalogue, strict=False)
    histories = (versions for paths in ranges for versions in catalogue.histories(paths))
    for rows in paged(list(costs.rows(versions, edit(catalogue, versions))) for versions in histories):
        lease.require()
        names.append(write_manifest(lease.store, 0, 0, rows))
    return Rewritten(names, dict(catalogue.faults))
