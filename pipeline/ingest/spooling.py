"""A source that decodes only in order, or only whole frames, is decoded once into its work folder, shard by shard."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import imagecodecs
import numpy as np
from numpy.typing import NDArray

from jirei.datasets.samples.windows import whole
from jirei.pipeline.archive.layout.grid import extent
from jirei.pipeline.archive.storage.framing import add_checksum, strip_checksum, zstd_decompress
from jirei.pipeline.ingest.checkpoints import Plan
from jirei.pipeline.ingest.coding import cpu_microseconds
from jirei.pipeline.planning.effort import ShardId
from jirei.pipeline.planning.sources import reading

BAND_BYTES = 2**26  # of samples that are decoded at a time

Windows = Iterator[tuple[ShardId, NDArray[Any], int]]  # with the CPU time at which reading began


def _band_length(plan: Plan, index: int) -> int:
    array = plan.record.arrays[index]
    return max(min(BAND_BYTES // (math.prod(array.shape[1:]) * array.type.itemsize), array.shard[0]), 1)


def _pieces(plan: Plan, folder: str, shard: ShardId) -> list[tuple[str, slice]]:
    """A shard's spooled pieces, one for each band that crosses it: their keys, and their spans of the first axis."""
    first, length = plan.record.arrays[shard[0]].grid.shard_window(shard[1])[0], _band_length(plan, shard[0])
    edges = [first.start, *range((first.start // length + 1) * length, first.stop, length), first.stop]
    return [
        (f"{folder}/{shard[0]}.{shard[1]}.{start}", slice(start, stop)) for start, stop in itertools.pairwise(edges)
    ]


def spool(plan: Plan, shards: Sequence[ShardId]) -> None:
    index, folder = shards[0][0], plan.folder
    array, length = plan.record.arrays[index], _band_length(plan, index)
    wanted: dict[int, list[tuple[str, slice, tuple[slice, ...]]]] = {}  # by band
    for shard in shards:
        for key, span in _pieces(plan, folder, shard):
            wanted.setdefault(span.start // length, []).append((key, span, array.grid.shard_window(shard[1])[1:]))

    def write(band: NDArray[Any], start: int) -> None:
        plan.job.lease.require()
        for key, span, rest in wanted[start // length]:
            piece = np.ascontiguousarray(band[slice(span.start - start, span.stop - start), *rest], array.type)
            plan.job.lease.put(key, add_checksum(bytes(imagecodecs.zstd_encode(piece.tobytes(), level=1))))

    with plan.opened() as source, reading():
        if source.random_access:
            for (_, span, _), *_ in wanted.values():
                write(source.read(index, (span, *whole(array.shape[1:]))), span.start)
        else:
            for number, band in enumerate(source.bands(index, length)):
                if number in wanted:
                    write(band, number * length)


def unspool(plan: Plan, shards: Sequence[ShardId]) -> Windows:
    folder = plan.folder
    for shard in shards:
        started, array = cpu_microseconds(), plan.record.arrays[shard[0]]
        data = b"".join(
            zstd_decompress(strip_checksum(plan.job.store.get(key), key)) for key, _ in _pieces(plan, folder, shard)
        )
        yield shard, np.frombuffer(data, array.type).reshape(extent(array.grid.shard_window(shard[1]))), started


def discard(plan: Plan, shards: Sequence[ShardId]) -> None:
    folder = plan.folder
    plan.job.lease.delete([key for shard in shards for key, _ in _pieces(plan, folder, shard)])
