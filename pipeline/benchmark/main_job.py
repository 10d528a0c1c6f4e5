"""The product itself on the corpus: compress it, then decode the archive and compare it with the source."""

import time
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from contextlib import AbstractContextManager

from jirei.codec import Settings
from jirei.pipeline.archive.reading.file_costs import FileCost
from jirei.pipeline.archive.reading.reader import open_archive
from jirei.pipeline.benchmark.results import MainJob, Results
from jirei.pipeline.events import Listener
from jirei.pipeline.extract.verification import verify
from jirei.pipeline.ingest.compress import compress
from jirei.pipeline.runtime.runner import Runner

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
