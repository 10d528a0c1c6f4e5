"""What a run of `compress` did: its result, and the summary that it leaves in the archive."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from jirei.pipeline.flow import Failure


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
