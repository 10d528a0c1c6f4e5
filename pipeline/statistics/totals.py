"""What an archive holds and where its bytes go, from its records alone."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from statistics import fmean
from typing import Any

import numpy as np

from jirei.pipeline.archive.reading.file_costs import FileCost
from jirei.pipeline.report.groups import grouped, sub_folders

PERCENTILES = (0, 5, 25, 50, 75, 95, 100)
EXTREMES = 5
AS_BYTES = "kept as bytes"


@dataclass(frozen=True)
class Totals:
    """The sums over a group of files."""

    files: int
    samples: int
    source_bytes: int
    stored_bytes: int
    bits_per_sample: float | None  # the mean over coded files of 8 × bytes ÷ samples; None if there are none
    cpu_seconds: float
    overall_bits_per_sample: float | None  # all the coded files' bits ÷ all their samples, which tiny files cannot sway


@dataclass(frozen=True)
class Extreme:
    """One of the files with the fewest or the most bits per sample."""

    path: str
    bits_per_sample: float
    source_bytes: int
    stored_bytes: int


@dataclass(frozen=True)
class Statistics(Totals):
    """What `stats` found.

    Here `stored_bytes` is the size of the whole archive. In the breakdowns it counts only the files' own bytes.
    """

    overhead_bytes: int  # what belongs to no current file: records, folders, parity and earlier versions
    kept_as_bytes: dict[str, int]  # files, by reason
    percentiles: dict[str, float]  # of the coded files' bits per sample
    by_folder: dict[str, Totals]
    by_format: dict[str, Totals]
    by_depth: dict[str, Totals]
    best: list[Extreme]
    worst: list[Extreme]

    def as_dict(self) -> dict[str, Any]:
        """What `jirei stats --json` prints."""
        return asdict(self)


def bits_per_sample(file: FileCost) -> float | None:
    return 8 * file.stored_bytes / file.samples if file.samples else None


def summarise(files: Sequence[FileCost], stored_bytes: int) -> Statistics:
    totals = _totals(files)
    coded = sorted(
        ((bits, file) for file in files if (bits := bits_per_sample(file)) is not None), key=lambda pair: pair[0]
    )
    points = np.percentile([bits for bits, _ in coded], PERCENTILES).tolist() if coded else []
    count = min(EXTREMES, -(-len(coded) // 2))
    best, worst = (
        [Extreme(file.path, bits, file.source_bytes, file.stored_bytes) for bits, file in end]
        for end in (coded[:count], coded[count:][::-1][:count])
    )
    return Statistics(
        **(asdict(totals) | {"stored_bytes": stored_bytes}),
        overhead_bytes=stored_bytes - sum({_content(file): file.stored_bytes for file in files}.values()),
        kept_as_bytes=dict(Counter(file.reason for file in files if file.storage == "bytes").most_common()),
        percentiles=dict(zip(map(str, PERCENTILES), points, strict=False)),
        by_folder=_breakdown(sub_folders([file.path for file in files]), files),
        by_format=_breakdown((file.format.partition("+")[0] or AS_BYTES for file in files), files),
        by_depth=_breakdown((file.dtype or ("other" if file.format else AS_BYTES) for file in files), files),
        best=best,
        worst=worst,
    )


def _content(file: FileCost) -> str:
    """The same for files that are stored once."""
    return file.path if file.clip else file.digest


def _totals(files: Sequence[FileCost]) -> Totals:
    bits = [each for each in map(bits_per_sample, files) if each is not None]
    samples, coded_bytes = sum(file.samples for file in files), sum(file.stored_bytes for file in files if file.samples)
    return Totals(
        files=len(files),
        samples=samples,
        source_bytes=sum(file.source_bytes for file in files),
        stored_bytes=sum(file.stored_bytes for file in files),
        bits_per_sample=fmean(bits) if bits else None,
        cpu_seconds=sum(file.cpu_seconds for file in files),
        overall_bits_per_sample=8 * coded_bytes / samples if samples else None,
    )


def _breakdown(names: Iterable[str], files: Sequence[FileCost]) -> dict[str, Totals]:
    """The groups that take the most room come first."""
    totals = {name: _totals(group) for name, group in grouped(names, files).items()}
    return dict(sorted(totals.items(), key=lambda pair: -pair[1].stored_bytes))
