"""What a run of the bench found."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from jirei.pipeline.benchmark.efficiency import EfficiencyCurve
from jirei.pipeline.benchmark.measure import Measurement


@dataclass(frozen=True)
class CodecFacts:
    name: str
    family: str
    settings: str
    lossless: bool


@dataclass
class FileResult:
    """One file of the bench's corpus, with each codec's measurements on it."""

    path: str
    format: str
    source_bytes: int
    kind: str  # "8-bit stills", "16-bit clips and stacks": files of a kind suit the same codecs
    shape: tuple[int, ...]  # of its largest array
    axes: str
    samples: int
    pixels: int
    excerpt: bool  # the samples are only part of the file
    checksum: int  # of the samples
    statistics: Mapping[str, float | None]
    measurements: list[Measurement] = field(default_factory=list)
    share: float = 1.0  # of the file's samples that were measured

    @cached_property
    def exact(self) -> dict[str, Measurement]:
        """The lossless codecs that gave the file back. Not to be read until all its measurements are in."""
        return {each.codec: each for each in self.measurements if each.status == "ok" and each.quality is None}

    def bits(self, measurement: Measurement) -> float:
        """Per sample."""
        return 8 * measurement.bytes / self.samples

    def bits_per_pixel(self, measurement: Measurement) -> float:
        return 8 * measurement.bytes / self.pixels


@dataclass(frozen=True)
class LeftOut:
    """A file that no codec was offered."""

    path: str
    reason: str


@dataclass(frozen=True)
class MainJob:
    """`compress` on the corpus, then `verify` against it."""

    profile: str
    files: int
    source_bytes: int
    stored_bytes: int
    kept_as_bytes: int  # files
    cpu_seconds: float
    compress_seconds: float
    verify_seconds: float
    xz_bytes: int = 0  # of the same files, each by itself
    kept_bytes: Mapping[str, int] = field(default_factory=dict)  # of the files kept as bytes, by reason, most first


@dataclass(frozen=True)
class ShuffledReads:
    """Whole images out of an archive, by `read_many` on one thread."""

    profile: str
    files: int
    samples: int
    per_second: float  # of CPU time


@dataclass(frozen=True)
class Estimate:
    """A total, with its confidence interval, or none when the sample is too small to give one."""

    value: float
    low: float | None
    high: float | None


@dataclass(frozen=True)
class Projection:
    """The whole dataset, from the sample."""

    files: int
    source_bytes: int
    stored_bytes: Estimate
    core_hours: Estimate
    xz_bytes: float = 0.0


@dataclass
class Results:
    """All that `bench` measured."""

    corpus: str
    credit: str
    machine: dict[str, str]
    lead: str  # the profile that the others are compared with, as a codec's name
    codecs: list[CodecFacts]
    files: list[FileResult] = field(default_factory=list)
    left_out: list[LeftOut] = field(default_factory=list)
    failures: dict[str, str] = field(default_factory=dict)  # the cause, by path: damage, or a fault of jirei's
    source_statistics: dict[str, Any] = field(default_factory=dict)
    efficiency: list[EfficiencyCurve] = field(default_factory=list)
    main_job: MainJob | None = None
    projection: Projection | None = None
    regressions: list[str] | None = None  # None when there was no baseline
    shuffled_reads: list[ShuffledReads] = field(default_factory=list)

    @property
    def ok(self) -> bool:
        return not self.failures and not self.regressions
