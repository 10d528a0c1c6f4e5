"""How quickly a data loader would get whole images out of an archive, in shuffled batches."""

import random
import time
from collections.abc import Iterable, Sequence

from jirei.pipeline.archive.reading.file_costs import FileCost
from jirei.pipeline.archive.reading.reader import open_archive
from jirei.pipeline.benchmark.results import Results, ShuffledReads
from jirei.pipeline.ingest.compress import compress
from jirei.pipeline.runtime.runner import Runner

BATCH, BATCH_SAMPLES = 32, 2_000_000
MOST_FILES, MOST_SAMPLES = 512, 8_000_000  # a few seconds' work under the default profile


def _some_stills(costs: Iterable[FileCost]) -> list[FileCost]:
    """A random choice of the coded images, the same every time."""
    stills = [
        cost for cost in costs if cost.axes in ("yx", "yxc") and not cost.clip and 0 < cost.samples <= MOST_SAMPLES
    ]
    chosen, samples = [], 0
    for cost in random.Random(0).sample(stills, min(len(stills), MOST_FILES)):
        if samples + cost.samples <= MOST_SAMPLES:
            chosen.append(cost)
            samples += cost.samples
    return chosen


def _time_reads(archive: str, profile: str, stills: list[FileCost]) -> ShuffledReads:
    opened, paths, samples = open_archive(archive), [cost.path for cost in stills], sum(cost.samples for cost in stills)
    opened.read_many([min(stills, key=lambda cost: cost.samples).path])  # loads the kernels
    step, start = max(min(BATCH, BATCH_SAMPLES * len(paths) // samples), 1), time.thread_time()
    for first in range(0, len(paths), step):
        opened.read_many(paths[first : first + step])
    return ShuffledReads(profile, len(paths), samples, len(paths) / max(time.thread_time() - start, 1e-6))


def measure_reads(
    results: Results, source: str, archive: str, spare: str | None, costs: Sequence[FileCost], runner: Runner
) -> None:
    """Read some images from the main job's archive, and the same ones from a `spare` that is written under swift."""
    stills = _some_stills(cost for cost in costs if cost.path not in results.failures)
    if not (results.main_job and stills):
        return
    if spare and compress(source, spare, "swift", only=[cost.path for cost in stills], client=runner).ok:
        results.shuffled_reads.append(_time_reads(spare, "swift", stills))
    results.shuffled_reads.append(_time_reads(archive, results.main_job.profile, stills))
