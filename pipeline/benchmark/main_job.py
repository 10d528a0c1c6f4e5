"""The product itself on the corpus: compress it, then decode the archive and compare it with the source."""

import time
from collections.abc import Callable, Collection, Sequence
from contextlib import AbstractContextManager

from jirei.codec import Settings
from jirei.pipeline import compress, open_archive, verify
from jirei.pipeline.archive.costs import FileCost
from jirei.pipeline.benchmark.results import MainJob, Projection, Results
from jirei.pipeline.benchmark.sampling import Sample
from jirei.pipeline.cluster import Workers
from jirei.pipeline.events import Listener

Progress = Callable[[str], AbstractContextManager[Listener]]  # gives a listener to the stage with this title


def run_main_job(
    results: Results,
    source: str,
    archive: str,
    only: Collection[str] | None,
    settings: Settings,
    workers: Workers,
    progress: Progress,
) -> list[FileCost]:
    """Note the job and its failures in `results`, and return what each file cost."""
    start = time.monotonic()
    with progress("compress") as on_event:
        written = compress(source, archive, profile=settings, only=only, client=workers.client, on_event=on_event)
    middle = time.monotonic()
    with progress("verify") as on_event:
        checked = verify(archive, against=source, only=only, client=workers.client, on_event=on_event)
    end = time.monotonic()
    for failure in (*written.failures, *checked.failures):
        results.failures.setdefault(failure.path, failure.cause)
    opened = open_archive(archive)
    costs = list(opened.files())
    results.main_job = MainJob(
        profile=settings.profile,
        files=len(costs),
        source_bytes=sum(cost.source_bytes for cost in costs),
        stored_bytes=opened.stored_bytes(),
        kept_as_bytes=sum(cost.storage == "bytes" for cost in costs),
        cpu_seconds=written.cpu_seconds,
        compress_seconds=middle - start,
        verify_seconds=end - middle,
    )
    return costs


def project(sample: Sample, job: MainJob, costs: Sequence[FileCost]) -> Projection:
    """A file that could not be archived counts at its own size."""
    stored = sample.sizes | {cost.path: cost.stored_bytes for cost in costs}
    seconds = {cost.path: cost.cpu_seconds for cost in costs}
    overhead = job.stored_bytes - sum(cost.stored_bytes for cost in costs)
    return Projection(
        sample.all_files,
        sample.all_bytes,
        sample.project([stored[path] for path in sample.sizes]).scaled(1, overhead),
        sample.project([seconds.get(path, 0.0) for path in sample.sizes]).scaled(1 / 3600),
    )
