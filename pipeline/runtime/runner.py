"""The one way that commands run tasks: a few for each thread at a time, finding the item to blame if one fails."""

import contextlib
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from jirei.pipeline.errors import JobError
from jirei.pipeline.runtime import spawning
from jirei.pipeline.runtime.options import ClusterOptions
from jirei.pipeline.runtime.preflight import Place, Requirements
from jirei.pipeline.runtime.stalls import watchdog
from jirei.pipeline.runtime.tasks import Backend, Done, Ending, Failed, Inline, Item, Outcome, Raised, Result, Task

if TYPE_CHECKING:
    from distributed import Client

TASKS_PER_THREAD = 3  # one running, one waiting on the worker, and one on its way
INLINE_SECONDS = 3.0  # that the driver plans by itself, in the hope that no cluster is needed
BACKLOG = 128  # tasks; while more wait, or more than a few for each thread, no more are planned
MOST_PLANNING = 64  # tasks that plan others, at once
PARTS = 16  # of a batch that fails: each round of splitting may cost a worker's restart, so rounds are few
MOST_EVICTIONS = 6
KILLER = "it killed its worker every time, by a crash or by running out of memory (fewer workers get more each)"

Handler = Callable[[Outcome[Item, Result]], None]  # called on the driver; it may add tasks


@dataclass(eq=False)
class Group:
    """Tasks that are waited for together. Once it is `dropped`, those that have not started never will."""

    last: Callable[[], None]
    open: int = 1  # tasks that have not ended, and one more until all the first are added
    dropped: bool = False

    def leave(self) -> None:
        self.open -= 1
        if not self.open:
            self.last()


@dataclass(eq=False)
class _Attempt:
    task: Task[Any, Any]
    then: Handler[Any, Any]
    group: Group | None
    crashes: int = 0  # of workers that held the task, or the batch that it was cut from
    evictions: int = 0
    alone: bool = False


class Runner:
    """Starts a cluster only when there is work for one, so a run with nothing to do never imports Dask.

    A worker's crash falls on every task that it held, so it proves nothing. A task that meets a second crash is
    split, and a single item that does is put off until it can run alone. Only a crash there fails it.
    """

    def __init__(self, options: ClusterOptions, client: "Client | None", stack: contextlib.ExitStack) -> None:
        self.requirements = Requirements((), options.deadline)
        self.backend: Backend | None = None
        self._options, self._client, self._stack = options, client, stack
        self._queue: deque[_Attempt] = deque()
        self._suspects: deque[_Attempt] = deque()

    def require(self, *places: Place) -> None:
        """Name what workers must reach for the tasks that follow."""
        self.requirements = Requirements(places, self._options.deadline)

    def start(self) -> Backend:
        if self.backend is None:
            if self._client is None and self._options.is_local:
                spawning.prepare()  # so that its imports and the next line's go side by side
            from jirei.pipeline.runtime.cluster import connect

            self.backend = self._stack.enter_context(connect(self._options, self._client, lambda: self.requirements))
        return self.backend

    def add(
        self, task: Task[Item, Result], then: Handler[Item, Result], group: Group | None = None, first: bool = False
    ) -> None:
        """Queue a task, ahead of those that `run` has not drawn yet; if `first`, ahead of all."""
        (self._queue.appendleft if first else self._queue.append)(_attempt(task, then, group))

    def join(self, tasks: Iterable[Task[Item, Result]], then: Handler[Item, Result], last: Callable[[], None]) -> Group:
        """Queue tasks ahead of all. `last` is called once they have ended, with any that were added to their group."""
        group = Group(last)
        self._queue.extendleft(reversed([_attempt(task, then, group) for task in tasks]))
        group.leave()
        return group

    def map(self, tasks: Iterable[Task[Item, Result]], planning: bool = False) -> list[Outcome[Item, Result]]:
        outcomes: list[Outcome[Item, Result]] = []
        self.run(tasks, outcomes.append, planning)
        return outcomes

    def run(
        self,
        tasks: Iterable[Task[Item, Result]],
        then: Handler[Item, Result],
        planning: bool = False,
        last: Callable[[], None] = lambda: None,
    ) -> None:
        """Run tasks, drawn only as needed, and all that their handlers add. `last` is called when the drawn have ended.

        `planning` tasks are light ones that find work. The driver runs them itself until they find some, and later
        keeps them a little ahead of that work.
        """
        drawn = Group(last)
        source, inline_until = _drawing(tasks, then, drawn), time.monotonic() + INLINE_SECONDS
        while planning and self.backend is None and not self._queue and time.monotonic() < inline_until:
            if (attempt := next(source, None)) is None:
                return
            (inline := Inline()).submit({attempt: attempt.task})
            self._judge(*inline.poll()[0])
        running: set[_Attempt] = set()
        try:
            while (attempts := self._top_up(running, source, drawn if planning else None)) or running:
                if attempts:
                    self.start().submit({attempt: attempt.task for attempt in attempts})
                    running.update(attempts)
                for attempt, ending in self.start().poll():
                    running.remove(attempt)
                    self._judge(attempt, ending)
        finally:
            if self.backend is not None:
                self.backend.cancel()

    def _top_up(self, running: set[_Attempt], source: Iterator[_Attempt], planning: Group | None) -> list[_Attempt]:
        if len(running) == 1 and next(iter(running)).alone:
            return []
        threads = 0 if self.backend is None else self.backend.capacity()
        attempts: list[_Attempt] = []
        while len(running) + len(attempts) < max(TASKS_PER_THREAD * threads, 1):
            if planning is None:
                draw = not self._queue
            else:
                draw = planning.open <= min(threads, MOST_PLANNING) + 1 and len(self._queue) < max(BACKLOG, 6 * threads)
            if not (attempt := (draw and next(source, None)) or (self._queue and self._queue.popleft())):
                break
            if attempt.group and attempt.group.dropped:
                attempt.group.leave()
            else:
                attempts.append(attempt)
        return [self._suspects.popleft()] if self._suspects and not (attempts or running) else attempts

    def _judge(self, attempt: _Attempt, ending: Ending) -> None:
        items = attempt.task.items
        if isinstance(ending, Done):
            attempt.then(ending)
        elif isinstance(ending, Raised):
            self._split(attempt) if len(items) > 1 else attempt.then(Failed(items[0], ending.cause))
        elif ending.evicted:
            if (evictions := attempt.evictions + ending.times) >= MOST_EVICTIONS:
                raise JobError(
                    f"workers were stopped {evictions} times in the middle of one task, as when a batch job reaches "
                    "its walltime or its memory limit: raise that, and run the same command to carry on"
                )
            self._retry(replace(attempt, evictions=evictions))
        elif attempt.alone:
            attempt.then(Failed(items[0], KILLER))
        elif (crashes := attempt.crashes + ending.times) > 1 and len(items) > 1:
            self._split(replace(attempt, crashes=crashes))
        else:
            self._retry(replace(attempt, crashes=crashes, alone=crashes > 1))
        if attempt.group:
            attempt.group.leave()

    def _retry(self, attempt: _Attempt) -> None:
        if attempt.group:
            attempt.group.open += 1
        (self._suspects if attempt.alone else self._queue).appendleft(attempt)

    def _split(self, attempt: _Attempt) -> None:
        function, items = attempt.task.function, attempt.task.items
        step = -(-len(items) // PARTS)
        for start in reversed(range(0, len(items), step)):
            self._retry(replace(attempt, task=Task(function, items[start : start + step])))


def _attempt(task: Task[Any, Any], then: Handler[Any, Any], group: Group | None) -> _Attempt:
    if group:
        group.open += 1
    return _Attempt(task, then, group)


def _drawing(tasks: Iterable[Task[Any, Any]], then: Handler[Any, Any], group: Group) -> Iterator[_Attempt]:
    yield from (_attempt(task, then, group) for task in tasks)
    group.leave()


@contextlib.contextmanager
def open_runner(options: ClusterOptions | None, client: "Client | Runner | None" = None) -> Iterator[Runner]:
    """A runner on the caller's client, which stays open, or on a cluster of its own. A nested command shares one."""
    if isinstance(client, Runner):
        yield client
        return
    options = options or ClusterOptions()
    if client is not None and (options.workers or not options.is_local):
        raise JobError("give either a client or the options of a cluster to start, not both")
    with contextlib.ExitStack() as stack, watchdog(options.deadline, stack.close):
        yield Runner(options, client, stack)
