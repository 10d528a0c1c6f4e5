"""What a run must do about a file that the archive may already hold, and mending what is damaged there."""

from typing import BinaryIO

from jirei.codec import JireiError, Settings
from jirei.datasets import Damaged, MissingExtra, NotCodable, open_source
from jirei.datasets.samples.windows import SourceArray
from jirei.pipeline.archive.catalogue import Catalogue
from jirei.pipeline.archive.contents import Contents, split_shard
from jirei.pipeline.archive.framing import checksum
from jirei.pipeline.archive.lease import require_lock
from jirei.pipeline.archive.names import ancestors, bundle_path, is_plain
from jirei.pipeline.archive.records import Record
from jirei.pipeline.ingest.coding import code_tile, write_shard
from jirei.pipeline.ingest.job import Job
from jirei.pipeline.planning.effort import shard_ids
from jirei.pipeline.planning.sources import RawBytes, SourceError, reading

MOST_REPAIRED = 8  # shards that one task codes again; a file with more damage is coded anew over the cluster


def require_free_name(catalogue: Catalogue, new: Record, old: Record | None, folders: set[str]) -> None:
    """Raise if a path cannot enter the archive without pushing out something that only --prune may remove.

    `folders` gathers the ancestors that are known to be no obstacle.
    """
    if not is_plain(new.path.removesuffix("/")):
        raise SourceError("no folder can hold a file of this name")
    if old and old.kind not in (new.kind, "link"):
        raise SourceError(f"the archive has a {old.kind} of this name, not a {new.kind}: --prune replaces it")
    if new.kind == "file" and catalogue.get(bundle_path(new.path)):
        raise SourceError("the archive has a clip of this name: --prune replaces it once its frames are gone")
    for folder in ancestors(new.path):
        if folder not in folders:
            if (above := catalogue.get(folder)) and above.kind == "file":
                raise SourceError(f"the archive has {folder} as a file, not a folder: --prune replaces it")
            folders.add(folder)


def is_outdated(job: Job, old: Record) -> bool:
    """Whether an unchanged file should be coded again all the same."""
    if old.fault == "extra":
        try:
            with job.tree.open(old.path) as file, reading(), open_source(file):
                return True
        except (Damaged, NotCodable) as error:
            return not isinstance(error, MissingExtra)
    return job.recode and bool(old.format) and (old.profile, old.prior) != (job.profile, job.prior)


def repair_tiles(job: Job, contents: Contents, record: Record, file: BinaryIO) -> bool:
    """Code a record's damaged tiles again from its unchanged file, and say whether that made it whole.

    A tile goes back only if it has the checksum that the record knows, so nothing else needs to change.
    """
    damaged = [shard for shard in shard_ids(record) if contents.shard_fault(record, *shard)] if record.sharded else []
    if not 0 < len(damaged) <= MOST_REPAIRED:
        return False
    try:
        settings = Settings(record.profile or job.profile, prior=contents.prior(record.prior) if record.prior else None)
        with open_source(file) if record.format else RawBytes(file, record.size) as source:
            if [spec.shape for spec in source.arrays] != [array.shape for array in record.arrays]:
                return False
            samples = [SourceArray(source, index, array.tile) for index, array in enumerate(record.arrays)]
            for index, number in damaged:
                array = record.arrays[index]
                checks = array.shards[number]
                found = split_shard(job.store.find(record.shard_key(array, number)) or b"", checks)
                payloads = [
                    payload or code_tile(array, samples[index][array.grid.tile_window(position)], settings)[0]
                    for position, payload in zip(array.grid.tiles_of(number), found, strict=True)
                ]
                if list(map(checksum, payloads)) != list(checks[1::2]):
                    return False
                require_lock(job.store, job.run)
                write_shard(job, record, (index, number), payloads)
    except (Damaged, NotCodable, JireiError):
        return False
    return not contents.faults(record)
