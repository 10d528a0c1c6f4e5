"""What the tasks of a command over files report, and the counts and progress events that follow from it.

Workers do the planning: a task's report names the tasks that follow from it, and the driver only queues them. The
tasks of one big file form a fork, whose last step runs when all the others have ended.
"""

import contextlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from jirei.pipeline.errors import JobError, describe
from jirei.pipeline.events import Advanced, FileFailed, Found, Listener, Skipped
from jirei.pipeline.runtime.runner import Runner
from jirei.pipeline.runtime.tasks import Done, Outcome, Task


class Failure(NamedTuple):
    """A file that failed, and why."""

    path: str
    cause: str


@dataclass
class Joined:
    """How the tasks of a fork went."""

    results: list[Any] = field(default_factory=list)
    error: Exception | None = None  # the first; tasks that had not started by then were dropped


@dataclass
class Fork:
    path: str
    tasks: Sequence[Task[Any, "Report"]]
    last: Callable[[Sequence[Joined]], "Report"]


@dataclass
class Report:
    """What a task did. Of its counts, progress shows `found`, `files` and `skipped`, each with its `_bytes`."""

    counts: Counter[str] = field(default_factory=Counter)
    failures: list[Failure] = field(default_factory=list)
    notes: list[Any] = field(default_factory=list)  # for the command's own use
    soon: list[Task[Any, "Report"]] = field(default_factory=list)  # ahead of the queue; in a fork, part of it
    later: list[Task[Any, "Report"]] = field(default_factory=list)
    forks: list[Fork] = field(default_factory=list)
    results: list[Any] = field(default_factory=list)  # for the last step of this task's fork
    error: Exception | None = None  # likewise

    def count(self, what: str, size: int = 0, files: int = 1) -> None:
        self.counts[what] += files
        self.counts[f"{what}_bytes"] += size

    def fail(self, path: str, cause: str | Exception) -> None:
        self.failures.append(Failure(path, cause if isinstance(cause, str) else describe(cause)))

    @contextlib.contextmanager
    def blaming(self, path: str) -> Iterator[None]:
        """An error in here fails this file alone, unless it is one that ends the job."""
        try:
            yield
        except JobError:
            raise
        except Exception as error:
            self.fail(path, error)


class TaskError(Exception):
    """A task raised an error or killed its worker."""


class Collector:
    """Runs tasks whose items read as paths, and all that follow from them. Totals build up over the calls of `run`."""

    def __init__(self, runner: Runner, on_event: Listener, on_note: Callable[[Any], None]) -> None:
        self.counts: Counter[str] = Counter()
        self.failures: list[Failure] = []
        self._runner, self._on_event, self._on_note = runner, on_event, on_note

    def run(self, tasks: Iterable[Task[Any, Report]], announce: bool = False) -> None:
        """The tasks are light ones that find work. With `announce`, listeners are told when all of it is found."""
        self._runner.run(tasks, self._ended, True, lambda: self._on_event(Found(final=True)) if announce else None)

    def fail(self, path: str, cause: str) -> None:
        self.add(Report(failures=[Failure(path, cause)]))

    def add(self, report: Report) -> None:
        """Count a report, tell the listeners, and queue the tasks that it names."""
        for task in reversed(report.soon):
            self._runner.add(task, self._ended, first=True)
        for task in report.later:
            self._runner.add(task, self._ended)
        for fork in report.forks:
            self._fork(fork)
        self.counts.update(counts := report.counts)
        if counts["found"]:
            self._on_event(Found(counts["found"], counts["found_bytes"]))
        if counts["skipped"]:
            self._on_event(Skipped(counts["skipped"], counts["skipped_bytes"]))
        if counts["files"] or counts["files_bytes"]:
            # A damaged file is archived and fails too, and must not be counted twice.
            self._on_event(Advanced(counts["files"] - counts["damaged"], counts["files_bytes"], counts["stored_bytes"]))
        for failure in report.failures:
            self.failures.append(failure)
            self._on_event(FileFailed(*failure))
        for note in report.notes:
            self._on_note(note)

    def _ended(self, outcome: Outcome[Any, Report]) -> None:
        self.counts["tasks"] += self._runner.backend is not None
        self.add(outcome.result) if isinstance(outcome, Done) else self.fail(str(outcome.item), outcome.cause)

    def _fork(self, fork: Fork) -> None:
        joined, shown = Joined(), Counter[str]()  # progress so far, which the last step's report replaces

        def part_ended(outcome: Outcome[Any, Report]) -> None:
            report = outcome.result if isinstance(outcome, Done) else Report(error=TaskError(outcome.cause))
            joined.results += report.results
            joined.error = joined.error or report.error
            group.dropped = joined.error is not None
            while report.soon:
                self._runner.add(report.soon.pop(), part_ended, group, first=True)
            shown.update({name: report.counts[name] for name in ("files_bytes", "stored_bytes")})
            self._ended(Done((), report))

        def last_ended(outcome: Outcome[Joined, Report]) -> None:
            report = outcome.result if isinstance(outcome, Done) else Report()
            if not isinstance(outcome, Done):
                report.fail(fork.path, outcome.cause)
            report.counts.subtract(shown)
            self._ended(Done((), report))

        last = Task(fork.last, [joined])
        group = self._runner.join(fork.tasks, part_ended, lambda: self._runner.add(last, last_ended, first=True))
