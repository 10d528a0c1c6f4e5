"""Every codec on every file, over the cluster. Files are surveyed first, and trials batched by their samples.

On a new machine jirei's kernels must be compiled. Workers that are not busy with that try the peers meanwhile.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from numpy.typing import NDArray

from jirei.codec.container.tiling import clip_shape
from jirei.codec.contender import Contender
from jirei.datasets import Damaged, NotCodable
from jirei.datasets.tree.listing import Tree
from jirei.pipeline.benchmark.components import planes
from jirei.pipeline.benchmark.corpus import CorpusFile
from jirei.pipeline.benchmark.inputs import Reading, narrowed, read
from jirei.pipeline.benchmark.measure import Measurement, measure, unsuited
from jirei.pipeline.benchmark.results import FileResult, LeftOut, Results
from jirei.pipeline.benchmark.source_statistics import SourceSums
from jirei.pipeline.errors import describe
from jirei.pipeline.events import Advanced, FileFailed, Found, Listener, Skipped
from jirei.pipeline.planning.effort import batches
from jirei.pipeline.runtime.runner import Runner
from jirei.pipeline.runtime.tasks import Done, Failed, Outcome, Task

SURVEY_BYTES = 2_000_000
SURVEY_FILES = 64
TASK_SAMPLES = 1_500_000  # summed over codecs and qualities: a few seconds
TRIAL_SAMPLES = 2_000  # what starting a trial costs, in samples


@dataclass(frozen=True)
class Trial:
    subject: CorpusFile
    checksum: int
    codec: Contender


@dataclass
class Survey:
    files: list[FileResult] = field(default_factory=list)
    left_out: list[LeftOut] = field(default_factory=list)
    damaged: list[LeftOut] = field(default_factory=list)
    sums: SourceSums = field(default_factory=SourceSums)


def survey(tree: Tree, limit: int, subjects: Sequence[CorpusFile]) -> Survey:
    found = Survey()
    for subject in subjects:
        try:
            reading = read(tree, subject, limit)
        except NotCodable as reason:
            found.left_out.append(LeftOut(subject.path, str(reason)))
        except (Damaged, OSError) as error:
            found.damaged.append(LeftOut(subject.path, getattr(error, "strerror", None) or describe(error)))
        else:
            sums = SourceSums()
            for picture in () if reading.shown else reading.pictures:
                sums.add(planes(*picture))
            found.files.append(_describe(subject, reading, sums))
            found.sums.merge(sums)
    return found


def _describe(subject: CorpusFile, reading: Reading, sums: SourceSums) -> FileResult:
    array, axes = max(reading.pictures, key=lambda picture: picture[0].size)
    depth = "1-bit" if array.dtype == bool else f"{8 * array.itemsize}-bit{' float' * (array.dtype.kind == 'f')}"
    described = FileResult(
        path=subject.path,
        format=reading.format,
        source_bytes=subject.size,
        kind=f"{depth} {'clips and stacks' if 't' in axes else 'stills'}",
        shape=array.shape,
        axes=axes,
        samples=sum(array.size for array, _ in reading.pictures),
        pixels=sum(_pixels(*picture) for picture in reading.pictures if not reading.shown),
        excerpt=reading.excerpt,
        checksum=reading.checksum,
        statistics=sums.figures(),
        share=reading.share,
    )
    if (shown := reading.shown) is None:
        return described
    samples, pixels = math.prod(shown.shape), math.prod(shown.shape[:2])
    return replace(described, kind="JPEG files", shape=shown.shape, samples=samples, pixels=pixels)


def _pixels(array: NDArray[Any], axes: str) -> int:
    """Of subsampled video, those of its luma."""
    *sides, channels = clip_shape(array.shape, axes)
    return math.prod(sides) * (channels - 2 if "s" in axes else 1)


def load_kernels(codecs: Sequence[Contender]) -> None:
    for codec in codecs:
        codec.warm_up()


def load_deflate(_: Sequence[str]) -> None:
    """The archive that follows the trials needs them. Compiling them only then would leave the other workers idle."""
    from jirei.datasets.streams import deflate

    deflate.load_kernels()


def run_trials(tree: Tree, limit: int, trials: Sequence[Trial]) -> list[list[Measurement]]:
    measured = []
    for (subject, checksum), of_file in itertools.groupby(trials, lambda trial: (trial.subject, trial.checksum)):
        reading = read(tree, subject, limit)
        if reading.checksum != checksum:
            raise Damaged("the file changed while it was being measured")
        measured += [measure(trial.codec, reading.pictures) for trial in of_file]
    return measured


class Comparison:
    """Fills `results` with the files, their measurements and the source statistics. Its events count trials."""

    def __init__(
        self, results: Results, tree: Tree, codecs: Sequence[Contender], limit: int, on_event: Listener
    ) -> None:
        self._results, self._tree, self._codecs, self._limit, self._on_event = results, tree, codecs, limit, on_event
        self._files: dict[str, FileResult] = {}
        self._subjects: dict[str, CorpusFile] = {}
        self._sums = SourceSums()

    def run(self, runner: Runner, subjects: Sequence[CorpusFile]) -> None:
        self._on_event(Found(len(subjects) * len(self._codecs), sum(subject.size for subject in subjects), final=True))
        self._subjects = {subject.path: narrowed(subject, self._limit) for subject in subjects}
        ours = [codec for codec in self._codecs if codec.family == "jirei"]
        others = [codec for codec in self._codecs if codec.family != "jirei"]
        loaded = list(others)  # the codecs that need no more compiling
        preparations = [Task(load_deflate, ["Deflate"])]

        def start(files: Iterable[FileResult], codecs: Sequence[Contender]) -> None:
            for batch in batches(self._trials(files, codecs), TASK_SAMPLES):
                runner.add(Task(partial(run_trials, self._tree, self._limit), batch), self._record_trials)

        def compiled(outcome: Outcome[Contender, None]) -> None:  # if it failed, each trial will say why
            ready = list(outcome.items) if isinstance(outcome, Done) else [outcome.item]
            loaded.extend(ready)
            start(list(self._files.values()), ready)

        def surveyed(outcome: Outcome[CorpusFile, Survey]) -> None:
            found = outcome.result if isinstance(outcome, Done) else Survey()
            if isinstance(outcome, Failed):
                found.damaged.append(LeftOut(outcome.item.path, outcome.cause))
            if preparations and any(file.format.startswith("png") for file in found.files):
                runner.add(preparations.pop(), lambda _: None, first=True)
            self._record_survey(found)
            start(found.files, loaded)

        for is_swift in (True, False):  # the others share their kernels
            if alike := [codec for codec in ours if codec.name.endswith("swift") == is_swift]:
                runner.add(Task(load_kernels, alike), compiled)
        largest_first = sorted(self._subjects.values(), key=lambda subject: -subject.size)  # no long task comes last
        surveys = batches(((each, max(each.size, SURVEY_BYTES / SURVEY_FILES)) for each in largest_first), SURVEY_BYTES)
        runner.run((Task(partial(survey, self._tree, self._limit), batch) for batch in surveys), surveyed)
        order = {codec.name: place for place, codec in enumerate(self._codecs)}
        self._results.files = [file for _, file in sorted(self._files.items())]
        for file in self._results.files:
            file.measurements.sort(key=lambda measurement: order[measurement.codec])
        self._results.source_statistics = self._sums.summary()

    def _record_trials(self, outcome: Outcome[Trial, list[list[Measurement]]]) -> None:
        if isinstance(outcome, Failed):
            self._record(outcome.item, [Measurement(outcome.item.codec.name, "failed", note=outcome.cause)])
        else:
            for trial, measurements in zip(outcome.items, outcome.result, strict=True):
                self._record(trial, measurements)

    def _record_survey(self, found: Survey) -> None:
        self._sums.merge(found.sums)
        self._files.update((file.path, file) for file in found.files)
        self._results.left_out += found.left_out
        untried = len(self._codecs) * (len(found.left_out) + len(found.damaged)) - len(found.damaged)
        self._on_event(Skipped(untried, sum(self._subjects[file.path].size for file in found.left_out)))
        for file in found.damaged:
            self._results.failures[file.path] = file.reason
            self._on_event(FileFailed(file.path, file.reason, self._subjects[file.path].size))

    def _trials(self, files: Iterable[FileResult], codecs: Sequence[Contender]) -> Iterator[tuple[Trial, int]]:
        """Each with its work, in samples. A codec that does not take a file's axes is answered here."""
        for file, codec in itertools.product(files, codecs):
            trial = Trial(self._subjects[file.path], file.checksum, codec)
            if refusal := unsuited(codec, file.axes):
                self._record(trial, [refusal])
            else:
                yield trial, (file.samples + TRIAL_SAMPLES) * max(len(codec.qualities), 1)

    def _record(self, trial: Trial, measurements: Sequence[Measurement]) -> None:
        file = self._files[trial.subject.path]
        file.measurements += measurements
        share, remainder = divmod(file.source_bytes, len(self._codecs))
        self._on_event(Advanced(1, share + remainder * (trial.codec is self._codecs[0])))
        if trial.codec.family == "jirei" and measurements[0].status == "failed":
            self._results.failures[file.path] = f"{trial.codec.name}: {measurements[0].note}"
