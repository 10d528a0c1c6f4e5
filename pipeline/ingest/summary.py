"""What a run of `compress` did: its result, and its summary in the archive's log."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from jirei.datasets.fields import keyed
from jirei.pipeline.archive import schema
from jirei.pipeline.runtime.reports import Collector, Failure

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
    run: int = 0  # its number; 0 for a dry run
    replaced: int = 0  # files whose earlier version is kept, until `forget`
    duplicates: int = 0  # of the archived files, those whose content was stored already

    @property
    def ok(self) -> bool:
        return not self.failures


def result_of(collector: Collector, seconds: float, kept: Mapping[str, int], run: int, replaced: int) -> Compressed:
    counts = collector.counts
    return Compressed(
        files=counts["files"],
        unchanged=counts["skipped"],
        repaired=counts["repaired"],
        pruned=counts["pruned"],
        resumed_shards=counts["resumed_shards"],
        samples=counts["samples"],
        source_bytes=counts["files_bytes"],
        stored_bytes=counts["stored_bytes"],
        tasks=counts["tasks"],
        cpu_seconds=counts["cpu_microseconds"] / 1e6,
        seconds=round(seconds, 3),
        kept=dict(kept),
        failures=sorted(collector.failures),
        run=run,
        replaced=replaced,
        duplicates=counts["duplicates"],
    )


def summary_of(status: str, facts: Mapping[str, Any], result: Compressed) -> dict[str, Any]:
    """One that still says `running` after its job has ended was killed."""
    failures = [dict(zip(schema.FAILURE, failure, strict=True)) for failure in result.failures[:MOST_LISTED_FAILURES]]
    totals = keyed(schema.RUN_TOTALS, result) | {"failed": len(result.failures), "failures": failures}
    return {"status": status, **facts, **totals}
