"""Mending the stored bytes of a file that is unchanged in the source. An object gets only its own bytes back."""

from collections.abc import Sequence
from typing import BinaryIO

from jirei.codec import JireiError, Settings
from jirei.datasets import Damaged, NotCodable
from jirei.datasets.samples.windows import SourceArray
from jirei.pipeline.archive.coding.payloads import encode_payload
from jirei.pipeline.archive.layout.records import Record
from jirei.pipeline.archive.layout.shards import checks_of, join_shard, split_shard
from jirei.pipeline.archive.reading.contents import Contents, Damage
from jirei.pipeline.ingest.job import Job
from jirei.pipeline.planning.effort import shard_ids
from jirei.pipeline.planning.sources import reopen

MOST_REPAIRED = 8  # shards that one task codes again; a file with more damage is coded anew over the cluster


def mend(job: Job, record: Record, damage: Sequence[Damage]) -> bool:
    """From the parity, or else from the source. Says whether that made the record whole."""
    for key, _, content in damage:
        if (data := job.snapshot.healer.fetch(key, content)) is not None:
            job.lease.replace({key: data})
    if record.kind == "file" and record.sharded:
        with job.tree.open(record.path) as file:
            _code_again(job, record, file)
    return not Contents(job.snapshot.catalogue).damage(record)


def _code_again(job: Job, record: Record, file: BinaryIO) -> None:
    """A tile goes back only if it has the checksum that the record knows."""
    contents = Contents(job.snapshot.catalogue)
    damaged = [shard for shard in shard_ids(record) if contents.shard_damage(record, *shard)]
    if not 0 < len(damaged) <= MOST_REPAIRED:
        return
    try:
        settings = Settings(record.profile or job.profile, prior=contents.prior(record.prior) if record.prior else None)
        with reopen(record, file) as source:
            if [spec.shape for spec in source.arrays] != [array.shape for array in record.arrays]:
                return
            samples = [SourceArray(source, index, array.tile) for index, array in enumerate(record.arrays)]
            for index, number in damaged:
                array = record.arrays[index]
                key, checks = record.shard_key(array, number), array.shards[number]
                found = split_shard(job.store.find(key) or b"", checks)
                payloads = [
                    payload or encode_payload(array, samples[index][array.grid.tile_window(position)], settings).payload
                    for position, payload in zip(array.grid.tiles_of(number), found, strict=True)
                ]
                if checks_of(payloads) != list(checks):
                    return
                job.lease.replace({key: join_shard(array, number, payloads)})
    except (Damaged, NotCodable, JireiError):
        return
