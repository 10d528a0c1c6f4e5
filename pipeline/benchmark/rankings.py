"""The measurements, summed up over sets of files. No mean is ever taken over other files than its neighbours'."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from statistics import fmean

from jirei.pipeline.benchmark.measure import Measurement
from jirei.pipeline.benchmark.results import CodecFacts, FileResult, Results
from jirei.pipeline.report.groups import grouped, sub_folders

YARDSTICK = "jpeg-xl-7"  # times are also given as multiples of this codec's


@dataclass(frozen=True)
class Ranking:
    """A lossless codec on a set. Only `against_lead` is given unless it took every file."""

    codec: str
    files: int
    against_lead: float | None  # its bits per sample over the lead profile's, on the files that both took
    bits_per_sample: float | None = None  # the mean over files of 8 × bytes ÷ samples
    encode_microseconds: float | None = None  # CPU time per sample
    decode_microseconds: float | None = None
    encode_ratio: float | None = None  # to YARDSTICK's encoding
    decode_ratio: float | None = None  # to its decoding


@dataclass(frozen=True)
class HeadToHead:
    """The lead profile against the smallest other lossless codec, on one file."""

    file: FileResult
    ours: Measurement
    theirs: Measurement

    @property
    def ratio(self) -> float:
        return self.ours.bytes / self.theirs.bytes


@dataclass(frozen=True)
class Curve:
    """A lossy codec's means over files, at each of its qualities."""

    codec: str
    family: str
    qualities: list[float | None]
    bits_per_sample: list[float]
    bits_per_pixel: list[float]
    psnr: list[float]
    ssim: list[float] | None  # None when every file is too small for its window


@dataclass(frozen=True)
class CurveSet:
    """Curves that were measured on the very same files."""

    kind: str
    files: int
    curves: list[Curve]


def _grouped(names: Iterable[str], files: Sequence[FileResult]) -> dict[str, list[FileResult]]:
    return dict(sorted(grouped(names, files).items(), key=lambda group: (-len(group[1]), group[0])))


def by_kind(results: Results) -> dict[str, list[FileResult]]:
    """The sets, largest first."""
    return _grouped((file.kind for file in results.files), results.files)


def by_folder(results: Results) -> dict[str, list[FileResult]]:
    """The sets, largest first."""
    return _grouped(sub_folders([file.path for file in results.files]), results.files)


def rankings(results: Results, files: Sequence[FileResult]) -> list[Ranking]:
    """The lossless codecs that took any of the files."""
    found = (_ranking(codec.name, results.lead, files) for codec in results.codecs if codec.lossless)
    return [ranking for ranking in found if ranking.files]


def _ranking(codec: str, lead: str, files: Sequence[FileResult]) -> Ranking:
    taken = [file for file in files if codec in file.exact]
    shared = [file for file in taken if lead in file.exact]
    against_lead = _bits(codec, shared) / _bits(lead, shared) if shared else None
    if len(taken) < len(files):
        return Ranking(codec, len(taken), against_lead)
    samples = sum(file.samples for file in files)
    encoding, decoding = _seconds(codec, files)
    timed = all(YARDSTICK in file.exact for file in files)
    yardstick = _seconds(YARDSTICK, files) if timed else (0.0, 0.0)
    ratios = (encoding / yardstick[0], decoding / yardstick[1]) if all(yardstick) else (None, None)
    microseconds = (1e6 * encoding / samples, 1e6 * decoding / samples)
    return Ranking(codec, len(taken), against_lead, _bits(codec, files), *microseconds, *ratios)


def _seconds(codec: str, files: Sequence[FileResult]) -> tuple[float, float]:
    measured = [file.exact[codec] for file in files]
    return sum(each.encode_seconds for each in measured), sum(each.decode_seconds for each in measured)


def _bits(codec: str, files: Sequence[FileResult]) -> float:
    return fmean(file.bits(file.exact[codec]) for file in files)


def head_to_head(results: Results) -> list[HeadToHead]:
    others = {codec.name for codec in results.codecs if codec.family != "jirei"}
    found = []
    for file in results.files:
        rivals = [measurement for name, measurement in file.exact.items() if name in others]
        if rivals and results.lead in file.exact:
            found.append(HeadToHead(file, file.exact[results.lead], min(rivals, key=lambda rival: rival.bytes)))
    return found


def curve_sets(results: Results) -> list[CurveSet]:
    sets = []
    for kind, files in by_kind(results).items():
        on_files = defaultdict(list)
        for codec in (codec for codec in results.codecs if not codec.lossless):
            if taken := [(file, points) for file in files if (points := _points(file, codec.name))]:
                on_files[tuple(file.path for file, _ in taken)].append(_curve(codec, taken))
        sets += [CurveSet(kind, len(paths), curves) for paths, curves in on_files.items()]
    return sets


def _curve(codec: CodecFacts, taken: Sequence[tuple[FileResult, list[Measurement]]]) -> Curve:
    qualities = [point.quality for point in taken[0][1]]
    places = range(len(qualities))
    scored = [points for _, points in taken if points[0].ssim is not None]
    return Curve(
        codec.name,
        codec.family,
        qualities,
        bits_per_sample=[fmean(file.bits(points[q]) for file, points in taken) for q in places],
        bits_per_pixel=[fmean(file.bits_per_pixel(points[q]) for file, points in taken) for q in places],
        psnr=[fmean(points[q].psnr or 0.0 for _, points in taken) for q in places],
        ssim=[fmean(points[q].ssim or 0.0 for points in scored) for q in places] if scored else None,
    )


def _points(file: FileResult, codec: str) -> list[Measurement]:
    return [each for each in file.measurements if each.codec == codec and each.status == "ok"]
