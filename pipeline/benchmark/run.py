"""The bench from start to finish."""

import contextlib
import importlib.util
import logging
import os
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from jirei.codec import Prior
from jirei.codec.arrays import as_prior
from jirei.codec.contender import Contender
from jirei.pipeline.benchmark import export
from jirei.pipeline.benchmark.contenders import Jirei, choose
from jirei.pipeline.benchmark.corpus import find_corpus, subjects
from jirei.pipeline.benchmark.efficiency import efficiency_curves
from jirei.pipeline.benchmark.general_purpose import xz_bytes
from jirei.pipeline.benchmark.inputs import MAX_SAMPLES
from jirei.pipeline.benchmark.machine import describe_machine
from jirei.pipeline.benchmark.main_job import run_main_job
from jirei.pipeline.benchmark.reading import measure_reads
from jirei.pipeline.benchmark.regression import Baseline
from jirei.pipeline.benchmark.results import CodecFacts, Results
from jirei.pipeline.benchmark.sampling import draw, project
from jirei.pipeline.benchmark.trials import Comparison
from jirei.pipeline.errors import JobError
from jirei.pipeline.events import Listener, ignore
from jirei.pipeline.files import PathLike
from jirei.pipeline.planning.sources import open_tree
from jirei.pipeline.progress import show_progress
from jirei.pipeline.report.page import Section, require_libraries, write_page
from jirei.pipeline.runtime.options import ClusterOptions
from jirei.pipeline.runtime.preflight import Place
from jirei.pipeline.runtime.runner import open_runner
from jirei.pipeline.terminal import counted, size

if TYPE_CHECKING:
    from distributed import Client

OUTPUTS = ("report.html", "results.csv", "results.json")
LARGE_CORPUS = 200_000_000  # bytes: some hours of CPU time for all the codecs

log = logging.getLogger("jirei")


def bench(
    corpus: PathLike | None = None,
    out: PathLike | None = None,
    *,
    profiles: str | Sequence[str] | None = None,
    codecs: str | Iterable[str | Contender] | None = None,
    prior: Prior | PathLike | None = None,
    sample: int | None = None,
    baseline: PathLike | None = None,
    max_samples: int = MAX_SAMPLES,
    client: "Client | None" = None,
    cluster: ClusterOptions | None = None,
    progress: bool = False,
) -> Results:
    """Compare the codecs on a corpus, archive and verify it, and write the report and results into `out`, if given.

    The archive stays in `out` meanwhile, or else in the temporary folder, so the workers must be able to write there.
    `progress` shows each stage's progress as the command does.
    """
    if min(max_samples, 1 if sample is None else sample) < 1:
        raise JobError("the sample and the limit on samples must be at least 1")
    profiles = profiles.split(",") if isinstance(profiles, str) else profiles
    codecs = codecs.split(",") if isinstance(codecs, str) else codecs
    chosen = _runnable(choose(profiles, codecs, as_prior(prior)))
    ours = [codec for codec in chosen if isinstance(codec, Jirei)]
    lead = next((codec for codec in ours if codec.choices.profile == "default"), ours[0])
    earlier = None if baseline is None else Baseline.load(baseline)
    found = find_corpus(corpus)
    folder = None if out is None else Path(out).absolute()
    if folder and folder.is_file():
        raise JobError(f"{out} is a file: name a folder for the report and results")
    illustrated = folder is not None and _can_illustrate()

    facts = [CodecFacts(codec.name, codec.family, codec.settings, codec.lossless) for codec in chosen]
    results = Results(found.name, found.credit, {}, lead.name, facts)
    own = [str(folder / name) for name in OUTPUTS] if folder else []
    tree = open_tree(found.location, None)
    drawn = None if sample is None else draw(subjects(tree, own, results), sample)
    entries = drawn.subjects if drawn else [*subjects(tree, own, results)]
    if not entries:
        raise JobError(f"{found.location}: there are no files to measure (links are not followed)")
    total = sum(entry.size for entry in entries)
    log.info("measuring %s on %s, %s", counted(len(chosen), "codec"), counted(len(entries), "file"), size(total))
    if total > LARGE_CORPUS and drawn is None:
        log.warning("this will take hours of CPU time: --sample 30 gives an estimate from 30 files")
    # An earlier run's results may lie inside the corpus, and are no part of it.
    inside = any(not (tree.relative(path) or "../").startswith("../") and os.path.exists(path) for path in own)
    only = [path for entry in entries for path in entry.paths] if drawn or inside else None

    if folder:
        folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(".zarr", "archive-", folder) as archive, open_runner(cluster, client) as runner:
        places = Place("corpus", found.location), Place("temporary archive", archive, writable=True)
        runner.require(*places)
        stage = show_progress if progress else _unwatched
        with stage("compare", "trial") as on_event:
            Comparison(results, tree, chosen, max_samples, on_event).run(runner, entries)
            xz = xz_bytes(tree, entries, runner)
        costs = run_main_job(results, found.location, archive, only, lead.choices, runner, stage, xz)
        runner.require(*places)
        with tempfile.TemporaryDirectory(".zarr", "archive-", folder) as spare:
            is_beside = any(codec is not lead and codec.choices.profile == "swift" for codec in ours)
            measure_reads(results, found.location, archive, spare if is_beside else None, costs, runner)
        if any(codec.family == "arithmetic" for codec in chosen):
            results.efficiency = efficiency_curves(runner)
        results.machine = describe_machine(runner)
        pictures = Section("")
        if illustrated:
            from jirei.pipeline.report.gallery import gallery

            pictures = gallery(archive, costs, runner, source=tree)
        if drawn and results.main_job:
            results.projection = project(drawn, results.main_job, costs, archive, xz)
    if earlier:
        results.regressions = earlier.regressions(results)
    if folder:
        _write(results, folder, pictures if illustrated else None)
    return results


def _unwatched(title: str, noun: str) -> contextlib.AbstractContextManager[Listener]:
    return contextlib.nullcontext(ignore)


def _runnable(codecs: Sequence[Contender]) -> list[Contender]:
    if any(not codec.lossless for codec in codecs) and importlib.util.find_spec("skimage") is None:
        raise JobError("scoring lossy codecs needs scikit-image: install jirei's `bench` extra")
    missing = {codec.name: codec.missing() for codec in codecs}
    for need in filter(None, dict.fromkeys(missing.values())):
        log.warning(
            "leaving out %s, for want of %s", ", ".join(name for name in missing if missing[name] == need), need
        )
    return [codec for codec in codecs if not missing[codec.name]]


def _can_illustrate() -> bool:
    try:
        require_libraries()
    except JobError as error:
        log.warning("there will be no report.html: %s", error)
        return False
    return True


def _write(results: Results, folder: Path, pictures: Section | None) -> None:
    page, rows, document = (folder / name for name in OUTPUTS)
    export.write_json(results, document)
    export.write_rows(results, rows)
    if pictures is None:
        page.unlink(missing_ok=True)  # an earlier run's would pass for this one's
        return
    from jirei.pipeline.benchmark.page import bench_page

    write_page(bench_page(results, pictures), page)
