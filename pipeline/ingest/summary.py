"""What a run of `compress` did: its result, and the summary that it leaves in the archive."""

import contextlib
import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

from jirei.datasets.fields import keyed
from jirei.pipeline.archive import schema
from jirei.pipeline.archive.names import RUNS
from jirei.pipeline.errors import JobError, describe
from jirei.pipeline.ingest.job import Job
from jirei.pipeline.runtime.reports import Failure

MOST_LISTED_FAILURES = 1000  # in a run's summary; the log has them all


@dataclass(frozen=True)
class Compressed:
    """What one run did. Sizes and samples are those of the files that it archived."""

    files: int
    unchanged: int
    repaired: int
    pruned: int
    resumed_shards: int  # of big files, found done by a run that was cut short
    samples: int
    source_bytes: int
    stored_bytes: int
    tasks: int
    cpu_seconds: float  # of the workers, reading and coding
    seconds: float
    kept: Mapping[str, int]  # how many sound files are kept as bytes, for each reason
    failures: Sequence[Failure]

    @property
    def ok(self) -> bool:
        return not self.failures


@contextlib.contextmanager
def summarised(job: Job, source: str, so_far: Callable[[], Compressed]) -> Iterator[None]:
    """Keep the run's summary in the archive. One that still says `running` afterwards was killed."""
    started = datetime.now(UTC).isoformat(timespec="seconds")
    facts = {"source": source, "profile": job.profile, "prior": job.prior, "tile": job.tile, "gop": job.gop}

    def write(status: str, **more: str) -> None:
        result = so_far()
        failures = [
            dict(zip(schema.FAILURE, failure, strict=True)) for failure in result.failures[:MOST_LISTED_FAILURES]
        ]
        totals = keyed(schema.RUN_TOTALS, result) | {"failed": len(result.failures), "failures": failures}
        summary = {"status": status, **more, "started": started, **facts, **totals}
        job.store.put(f"{RUNS}/{job.run}.json", json.dumps(summary, indent=1).encode() + b"\n", durable=False)

    write("running")
    try:
        yield
    except BaseException as error:
        with contextlib.suppress(JobError, OSError):
            write("interrupted") if isinstance(error, KeyboardInterrupt) else write("error", error=describe(error))
        raise
    write("done" if so_far().ok else "partial")
