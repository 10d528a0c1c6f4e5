"""Runs tasks that make more tasks, and adds up what they report.

Workers do the planning: a task's report names the tasks that follow from it, and the driver only queues them. The
tasks of one big file form a fork, whose last step runs when all the others have ended.
"""

import contextlib
import time
import uuid
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

from jirei.pipeline.errors import JobError, describe
from jirei.pipeline.events import Advanced, FileFailed, Found, Listener, Skipped
from jirei.pipeline.runtime.crew import Crew
from jirei.pipeline.runtime.tasks import Failed, Task

ALONE_SECONDS = 3.0  # that the driver works by itself, in the hope that no cluster is needed
BACKLOG = 128  # tasks; while more wait, or more than a few for each thread, no new ones are drawn
MOST_DRAWN = 64  # tasks that plan others, at once


class Failure(NamedTuple):
    path: str
    cause: str


@dataclass(frozen=True)
class Joined:
    """How the tasks of a fork went."""

    results: Sequence[Any]
    error: Exception | None  # the first; tasks that had not started by then were dropped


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


@dataclass(frozen=True)
class _Step:
    """A task's function, with its place in the flow. Outside a fork, a task's items are paths."""

    function: Callable[[Sequence[Any]], Report]
    fork: str = ""
    last: bool = False
    drawn: bool = False

    def __call__(self, items: Sequence[Any]) -> Report:
        return self.function(items)


@dataclass
class _Joining:
    path: str
    last: Callable[[Sequence[Joined]], Report]
    open_items: int = 0
    results: list[Any] = field(default_factory=list)
    error: Exception | None = None
    shown: Counter[str] = field(default_factory=Counter)  # progress so far, which the last step's report replaces


class Flow:
    """Totals build up over the calls of `run`."""

    def __init__(self, crew: Crew, on_event: Listener, on_note: Callable[[Any], None]) -> None:
        self.counts: Counter[str] = Counter()
        self.failures: list[Failure] = []
        self._crew, self._on_event, self._on_note = crew, on_event, on_note
        self._waiting: deque[Task[Any, Report]] = deque()
        self._forks: dict[str, _Joining] = {}
        self._source: Iterator[Task[Any, Report]] | None = None
        self._drawn = 0  # items of the source's tasks that are running
        self._most_drawn = 0
        self._planning = self._announce = False

    def run(self, tasks: Iterable[Task[Any, Report]], *, planning: bool = False, announce: bool = False) -> None:
        """Run the tasks and all that follow from them.

        `planning` tasks are light ones that find work: the driver runs them itself until they find some, and later
        keeps them a little ahead of that work. With `announce`, listeners are told when the last of them has ended.
        """
        self._source, self._planning, self._announce = iter(tasks), planning, announce
        deadline = time.monotonic() + ALONE_SECONDS
        while not (self._waiting or self._crew.started) and (task := self._draw()):
            if not planning or time.monotonic() > deadline:
                self._waiting.append(task)
                break
            try:
                report = task.function(task.items)
            except JobError:
                raise
            except Exception:
                self._waiting.append(task)  # the cluster finds the item to blame
            else:
                self._ended(task, report)
        if self._waiting or self._source:
            for outcome in self._crew.workers.map(self):
                self.counts["tasks"] += 1
                self._ended(outcome.task, self._blame(outcome) if isinstance(outcome, Failed) else outcome.result)
        self._announce_end()

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Task[Any, Report]:
        """The next task. Running out is not final: the map asks again as outcomes come in."""
        if self._planning and self._wants_more() and (task := self._draw()):
            return task
        while self._waiting:
            task = self._waiting.popleft()
            step = _step(task)
            if not step.fork or step.last or self._forks[step.fork].error is None:
                return task
            self._ended(task, Report())
        if not self._planning and (task := self._draw()):
            return task
        raise StopIteration

    def _wants_more(self) -> bool:
        threads = self._crew.workers.threads
        few_running = self._drawn <= min(threads, MOST_DRAWN) * self._most_drawn
        return few_running and len(self._waiting) < max(BACKLOG, 6 * threads)

    def _draw(self) -> Task[Any, Report] | None:
        if self._source is None or (task := next(self._source, None)) is None:
            self._source = None
            self._announce_end()
            return None
        self._drawn += len(task.items)
        self._most_drawn = max(self._most_drawn, len(task.items))
        return Task(_Step(task.function, drawn=True), task.items)

    def _announce_end(self) -> None:
        if self._announce and self._source is None and not (self._planning and self._drawn):
            self._announce = False
            self._on_event(Found(final=True))

    def _blame(self, failed: Failed[Any, Report]) -> Report:
        step = _step(failed.task)
        if step.fork and not step.last:
            return Report(error=TaskError(failed.cause))
        return Report(failures=[Failure(self._forks[step.fork].path if step.fork else failed.item, failed.cause)])

    def _ended(self, task: Task[Any, Report], report: Report) -> None:
        step = _step(task)
        inside = "" if step.last else step.fork
        self._drawn -= step.drawn * len(task.items)
        self._queue(report.soon, inside)
        if inside:
            joining = self._forks[inside]
            joining.results += report.results
            joining.error = joining.error or report.error
            joining.shown.update({name: report.counts[name] for name in ("files_bytes", "stored_bytes")})
            joining.open_items -= len(task.items)
            self._close_if_over(inside)
        elif step.last:
            report.counts.subtract(self._forks.pop(step.fork).shown)
        self.add(report)
        self._announce_end()

    def add(self, report: Report) -> None:
        """Count a report, tell the listeners, and queue its `later` tasks and its forks."""
        self._waiting.extend(Task(_Step(task.function), task.items) for task in report.later)
        for fork in report.forks:
            self._forks[token := uuid.uuid4().hex] = _Joining(fork.path, fork.last)
            self._queue(fork.tasks, token)
            self._close_if_over(token)
        counts = report.counts
        self.counts.update(counts)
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

    def fail(self, path: str, cause: str) -> None:
        """A failure that the driver found itself."""
        self.add(Report(failures=[Failure(path, cause)]))

    def _queue(self, tasks: Sequence[Task[Any, Report]], fork: str) -> None:
        self._waiting.extendleft(Task(_Step(task.function, fork), task.items) for task in reversed(tasks))
        if fork:
            self._forks[fork].open_items += sum(len(task.items) for task in tasks)

    def _close_if_over(self, token: str) -> None:
        joining = self._forks[token]
        if not joining.open_items:
            step = _Step(joining.last, token, last=True)
            self._waiting.appendleft(Task(step, [Joined(joining.results, joining.error)]))


def _step(task: Task[Any, Report]) -> _Step:
    assert isinstance(task.function, _Step)
    return task.function
