"""The results in sentences and tables, for the terminal and the page alike."""

from collections import Counter
from collections.abc import Callable, Sequence
from statistics import fmean

from jirei.pipeline.benchmark.measure import OTHER_KIND
from jirei.pipeline.benchmark.rankings import YARDSTICK, Ranking, by_folder, by_kind, curve_sets, head_to_head, rankings
from jirei.pipeline.benchmark.results import Estimate, FileResult, Results
from jirei.pipeline.benchmark.sampling import CONFIDENCE
from jirei.pipeline.benchmark.source_statistics import SIGNALS
from jirei.pipeline.report.tables import ABSENT, Table, number, saving
from jirei.pipeline.terminal import counted, duration, size

MOST_FOLDERS = 12
FOLDERS_ACROSS = 6
MOST_NAMES = 20
MOST_REASONS = 3
JSON = "results.json"


def headline(results: Results) -> list[str]:
    """What the user would save, first; then how that compares with the other codecs."""
    sentences = []
    if projection := results.projection:
        stored = projection.stored_bytes
        sentences.append(
            f"jirei would store all {counted(projection.files, 'file')} in about {size(stored.value)}"
            f"{_interval(stored, size)} instead of {size(projection.source_bytes)}, "
            f"{saving(projection.source_bytes, stored.value)}, in about {projection.core_hours.value:.3g} core-hours"
            f"{_interval(projection.core_hours, '{:.3g}'.format)}."
            f"{_beside_xz(projection.source_bytes, projection.xz_bytes)}"
        )
    if job := results.main_job:
        which = f"the sample of {counted(job.files, 'file')}" if projection else counted(job.files, "file")
        sentences.append(
            f"jirei stores {which} in {size(job.stored_bytes)} instead of {size(job.source_bytes)}, "
            f"{saving(job.source_bytes, job.stored_bytes)}.{_beside_xz(job.source_bytes, job.xz_bytes)}"
        )
        if kept := sum(job.kept_bytes.values()):
            largest = [(reason, own) for reason, own in job.kept_bytes.items() if own][:MOST_REASONS]
            reasons = "; ".join(
                reason + f" ({_share(own, job.source_bytes)})" * (own < kept) for reason, own in largest
            )
            sentences.append(f"{_share(kept, job.source_bytes)} of the bytes are kept as they are: {reasons}.")
    if pairs := head_to_head(results):
        # Totals, since a mean of bits per sample would let one icon outweigh a thousand photographs.
        ratio = sum(pair.ours.bytes for pair in pairs) / sum(pair.theirs.bytes for pair in pairs)
        total = job.source_bytes if job else sum(file.source_bytes for file in results.files)
        compared = sum(pair.file.source_bytes * pair.file.share for pair in pairs)
        sentences.append(
            f"{_share(compared, total)} of the bytes were compared with other codecs. There "
            f"{results.lead} takes {abs(1 - ratio):.1%} {'fewer' if ratio <= 1 else 'more'} bytes than the best other "
            f"codec chosen file by file, and wins on {sum(pair.ratio < 1 for pair in pairs):,} of "
            f"{counted(len(pairs), 'file')}."
        )
    if not results.files:
        sentences.append("No file held an image or a clip that jirei codes, so no codecs were compared.")
    if results.failures:
        sentences.append(f"{counted(len(results.failures), 'file')} failed.")
    if results.regressions is not None:
        sentences.append("The check against the baseline " + ("failed." if results.regressions else "passed."))
    return sentences


def _beside_xz(source: int, stored: float) -> str:
    return f" xz alone would save {1 - stored / source:.1%}." if stored else ""


def _share(part: float, whole: int) -> str:
    share = part / max(whole, 1)
    return "<0.1%" if 0 < share < 0.001 else f"{share:.1%}"


def _interval(estimate: Estimate, form: Callable[[float], str]) -> str:
    if estimate.low is None or estimate.high is None:
        return " (too few files for an interval)"
    return f" ({CONFIDENCE:.0%} interval: {form(estimate.low)} to {form(estimate.high)})"


def _difference(ratio: float | None) -> str:
    return ABSENT if ratio is None else f"{ratio - 1:+.1%}"


def codec_table(results: Results, kind: str, files: Sequence[FileResult]) -> Table:
    """The lossless codecs on the files of one kind, smallest first."""
    found = rankings(results, files)
    timed = any(ranking.encode_ratio for ranking in found)
    rows = [
        [
            ranking.codec,
            f"{ranking.files:,}",
            number(ranking.bits_per_sample),
            "" if ranking.codec == results.lead else _difference(ranking.against_lead),
            number(ranking.encode_microseconds),
            number(ranking.decode_microseconds),
            *([number(ranking.encode_ratio, ".2f"), number(ranking.decode_ratio, ".2f")] if timed else []),
        ]
        for ranking in sorted(found, key=lambda ranking: ranking.bits_per_sample or float("inf"))
    ]
    columns = [
        "codec",
        "files",
        "bits/sample",
        f"vs {results.lead.removeprefix('jirei-')}",
        "enc µs",
        "dec µs",
        *(["enc ×JXL", "dec ×JXL"] if timed else []),
    ]
    notes = []
    if any(ranking.files < len(files) for ranking in found):
        notes.append("A codec that did not take every file has no mean; its size is compared on the files it took.")
    if excerpts := sum(file.excerpt for file in files):
        notes.append(f"Only an excerpt was measured of {counted(excerpts, 'large file')}.")
    refusals = Counter(
        (each.codec, each.status, each.note)
        for file in files
        for each in file.measurements
        if each.status != "ok" and each.note not in OTHER_KIND
    )
    for (codec, status, note), count in refusals.most_common(MOST_NAMES):
        notes.append(f"{codec} {'failed on' if status == 'failed' else status} {counted(count, 'file')}: {note}")
    return Table(f"{kind}: {counted(len(files), 'file')}", columns, rows, notes)


def legend(results: Results) -> str:
    text = (
        "A sample is one channel of one pixel. In a table's bits per sample, each file counts alike, however small. "
        "µs is CPU time per sample, on one thread."
    )
    if any(codec.name == YARDSTICK for codec in results.codecs):
        text += f" ×JXL is the time as a multiple of what {YARDSTICK} takes for the same job."
    return text


def folder_tables(results: Results) -> list[Table]:
    """Bits per sample of every codec, then the speed of jirei's, in each of the largest sub-folders."""
    folders = by_folder(results)
    if len(folders) < 2:
        return []
    shown, sizes, times = sorted(list(folders)[:MOST_FOLDERS]), [], []
    for start in range(0, len(shown), FOLDERS_ACROSS):
        names = shown[start : start + FOLDERS_ACROSS]
        sets = [{ranking.codec: ranking for ranking in rankings(results, folders[name])} for name in names]
        rows, speeds = [["files", *(f"{len(folders[name]):,}" for name in names)]], []
        for codec in results.codecs:
            found = [each.get(codec.name) for each in sets]
            if any(each and each.bits_per_sample for each in found):
                rows.append([codec.name, *(number(each.bits_per_sample if each else None) for each in found)])
            if codec.family == "jirei" and any(each and each.encode_ratio for each in found):
                speeds.append([codec.name, *map(_ratios, found)])
        more = len(folders) > MOST_FOLDERS and names[-1] == shown[-1]
        notes = [f"The {MOST_FOLDERS} largest of {len(folders):,} folders; results.json has them all."] * more
        sizes.append(Table("Bits per sample by folder", ["", *names], rows, notes))
        times.append(Table("Time to encode / decode by folder, ×JXL", ["", *names], speeds))
    return sizes + times


def _ratios(ranking: Ranking | None) -> str:
    if ranking is None or ranking.encode_ratio is None:
        return ABSENT
    return f"{ranking.encode_ratio:.2f} / {ranking.decode_ratio:.2f}"


def losses_table(results: Results) -> Table:
    lost = sorted((pair for pair in head_to_head(results) if pair.ratio >= 1), key=lambda pair: -pair.ratio)
    rows = [
        [pair.file.path, pair.theirs.codec, f"{pair.theirs.bytes:,}", f"{pair.ours.bytes:,}", _difference(pair.ratio)]
        for pair in lost
    ]
    columns = ["file", "winner", "its bytes", "jirei's bytes", "difference"]
    return Table(f"Files that {results.lead} does not win", columns, rows, words=(0, 1)).shortened(MOST_NAMES, JSON)


def lossy_tables(results: Results) -> list[Table]:
    tables = []
    for each in curve_sets(results):
        rows = [
            [
                curve.codec,
                number(quality, "g"),
                number(curve.bits_per_sample[place]),
                number(curve.bits_per_pixel[place]),
                number(curve.psnr[place], ".2f"),
                number(curve.ssim[place] if curve.ssim else None, ".4f"),
            ]
            for curve in each.curves
            for place, quality in enumerate(curve.qualities)
        ]
        title = f"Lossy codecs on {each.kind}: {counted(each.files, 'file')}"
        tables.append(Table(title, ["codec", "quality", "bits/sample", "bits/pixel", "PSNR, dB", "SSIM"], rows))
    return tables


def efficiency_table(results: Results) -> Table:
    rows = [
        [curve.coder, f"{fmean(curve.efficiencies):.4f}", f"{min(curve.efficiencies):.4f}"]
        for curve in results.efficiency
    ]
    return Table("Binary coders: entropy over bits written", ["coder", "mean", "worst"], rows)


def entropy_table(results: Results) -> Table:
    source = results.source_statistics
    rows = [[name, *(number(each[signal]) for signal in SIGNALS)] for name, each in source.get("entropy", {}).items()]
    curves = source.get("autocorrelation", {})
    neighbours = ", ".join(f"{curve[1]:.3f} {direction}" for direction, curve in curves.items() if len(curve) > 1)
    notes = [f"Correlation of neighbours: {neighbours}."] if neighbours else []
    return Table("Entropy before coding, in bits per sample", ["type", *SIGNALS], rows, notes)


def job_sentence(results: Results) -> str:
    if not (job := results.main_job):
        return "No archive was made."
    kept = f" It keeps {counted(job.kept_as_bytes, 'file')} as bytes, not as samples." * bool(job.kept_as_bytes)
    return (
        f"The archive ({job.profile} profile) was written in {duration(job.compress_seconds)}, then decoded and "
        f"compared with the source in {duration(job.verify_seconds)}.{kept}"
    )


def reads_table(results: Results) -> Table:
    rows = [
        [each.profile, f"{each.files:,}", f"{each.samples // each.files:,}", f"{each.per_second:,.1f}"]
        for each in results.shuffled_reads
    ]
    return Table(
        "Shuffled reads from the archive, on one core", ["profile", "images", "mean samples", "reads a second"], rows
    )


def trouble_tables(results: Results) -> list[Table]:
    reasons = Counter(file.reason for file in results.left_out)
    examples = {file.reason: file.path for file in sorted(results.left_out, key=lambda file: file.path, reverse=True)}
    left_out = [[f"{count:,}", reason, examples[reason]] for reason, count in reasons.most_common()]
    tables = [
        Table("Not compared", ["files", "reason", "such as"], left_out, words=(1, 2)),
        Table("Failed", ["file", "cause"], sorted(results.failures.items()), words=(0, 1)),
        Table("Against the baseline", ["finding"], [[line] for line in results.regressions or ()]),
    ]
    return [table.shortened(MOST_NAMES, JSON) for table in tables]


def for_terminal(results: Results) -> list[str | Table]:
    """Everything, with the answer last, where the eye falls."""
    return [
        *([legend(results)] if results.files else []),
        *(codec_table(results, kind, files) for kind, files in by_kind(results).items()),
        *folder_tables(results),
        reads_table(results),
        *lossy_tables(results),
        efficiency_table(results),
        entropy_table(results),
        losses_table(results),
        *trouble_tables(results),
        job_sentence(results),
        *headline(results),
    ]
