"""The product itself on the corpus: compress it, then decode the archive and compare it with the source."""

import time
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import AbstractContextManager

from jirei.codec import Settings
from jirei.pipeline.archive.costs import FileCost
from jirei.pipeline.archive.names import LOG, PARITY
from jirei.pipeline.archive.parity import DEFAULT_PERCENT
from jirei.pipeline.archive.reader import open_archive
from jirei.pipeline.archive.store import Store
from jirei.pipeline.benchmark.reading import shuffled_reads, some_stills
from jirei.pipeline.benchmark.results import Estimate, MainJob, Projection, Results
from jirei.pipeline.benchmark.sampling import Sample
from jirei.pipeline.events import Listener
from jirei.pipeline.extract.verification import verify
from jirei.pipeline.ingest.compress import compress
from jirei.pipeline.runtime.runner import Runner

FIXED_BYTES = 4_500  # about what an archive's records and metadata take, however few its files
RECORD_WEIGHT = 15_000  # a file's own record takes as much room as the regions' records of this many coded bytes

Progress = Callable[[str, str], AbstractContextManager[Listener]]  # a stage's listener, by its title and what it counts


def run_main_job(
    results: Results,
    source: str,
    archive: str,
    only: Collection[str] | None,
    settings: Settings,
    runner: Runner,
    progress: Progress,
    xz: Mapping[str, int],
) -> list[FileCost]:
    """Note the job and its failures in `results`, and return what each file cost."""
    start = time.monotonic()
    with progress("compress", "file") as on_event:
        written = compress(source, archive, profile=settings, only=only, client=runner, on_event=on_event)
    middle = time.monotonic()
    with progress("verify", "file") as on_event:
        checked = verify(archive, against=source, only=only, client=runner, on_event=on_event)
    end = time.monotonic()
    for failure in (*written.failures, *checked.failures):
        results.failures.setdefault(failure.path, failure.cause)
    opened = open_archive(archive)
    costs = list(opened.files())
    kept: Counter[str] = Counter()
    for cost in (cost for cost in costs if cost.storage == "bytes"):
        kept[cost.reason] += cost.source_bytes
    results.main_job = MainJob(
        profile=settings.profile,
        files=len(costs),
        source_bytes=sum(cost.source_bytes for cost in costs),
        stored_bytes=opened.stored_bytes(),
        kept_as_bytes=sum(cost.storage == "bytes" for cost in costs),
        cpu_seconds=written.cpu_seconds,
        compress_seconds=middle - start,
        verify_seconds=end - middle,
        xz_bytes=sum(xz.values()),
        kept_bytes=dict(kept.most_common()),
    )
    return costs


def measure_reads(
    results: Results, source: str, archive: str, spare: str | None, costs: Sequence[FileCost], runner: Runner
) -> None:
    """Read some images from the main job's archive, and the same ones from a `spare` that is written under swift."""
    if not results.main_job or not (stills := some_stills(cost for cost in costs if cost.path not in results.failures)):
        return
    if spare and compress(source, spare, "swift", only=[cost.path for cost in stills], client=runner).ok:
        results.shuffled_reads.append(shuffled_reads(spare, "swift", stills))
    results.shuffled_reads.append(shuffled_reads(archive, results.main_job.profile, stills))


def fixed_bytes(archive: str) -> int:
    """What would not grow with the dataset: the log, and the least parity."""
    store = Store(archive)
    in_proportion = int(store.size() * DEFAULT_PERCENT / 100)
    return FIXED_BYTES + store.size(store.keys(LOG)) + max(store.size(store.keys(PARITY)) - in_proportion, 0)


def project(
    sample: Sample, job: MainJob, costs: Sequence[FileCost], fixed: int, xz: Mapping[str, int] | None = None
) -> Projection:
    """The sample's own bytes and time, and its records, which grow with the count of files and with their size."""
    by_path = {cost.path: cost for cost in costs}
    stored, hours, weights = [], [], []
    for subject in sample.subjects:
        found = [by_path[path] for path in subject.paths if path in by_path]
        stored.append(sum(cost.stored_bytes for cost in found) if found else subject.size)
        hours.append(sum(cost.cpu_seconds for cost in found) / 3600)
        weights.append(stored[-1] + RECORD_WEIGHT * len(found))
    overhead = job.stored_bytes - sum(cost.stored_bytes for cost in costs)
    fixed = min(overhead, fixed)
    records = [(overhead - fixed) * weight / max(sum(weights), 1) for weight in weights]
    total = sample.project([own + record for own, record in zip(stored, records, strict=True)])
    if total.low is None or total.high is None:
        total = Estimate(total.value + fixed, None, None)
    else:
        doubt = (sample.project(records).value - sum(records)) / 2  # so few records give only a rough rate
        total = Estimate(total.value + fixed, total.low + fixed - doubt, total.high + fixed + doubt)
    rival = sample.project([xz[subject.path] for subject in sample.subjects]).value if xz else 0.0
    return Projection(sample.all_files, sample.all_bytes, total, sample.project(hours), rival)
