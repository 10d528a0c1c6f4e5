"""Maps tasks over workers a bounded window at a time, and finds the item to blame when a batch fails."""

import logging
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, Protocol, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

TASKS_PER_THREAD = 3  # one running, one waiting on the worker, and one on its way
PARTS = 16  # of a batch that fails: each round of splitting may cost a worker's restart, so rounds are few
KILLER = "it killed its worker every time, by a crash or by running out of memory (fewer workers get more each)"

log = logging.getLogger("jirei")


@dataclass(frozen=True)
class Task(Generic[Item, Result]):
    """`function(items)`, on a worker. It may be run again, or on any slice of the items instead."""

    function: Callable[[Sequence[Item]], Result]
    items: Sequence[Item]


@dataclass(frozen=True)
class Done(Generic[Item, Result]):
    """What a task returned. `task.items` is a slice of the batch if that had to be split."""

    task: Task[Item, Result]
    result: Result


@dataclass(frozen=True)
class Failed(Generic[Item, Result]):
    """The one item of `task` raised an error, or killed its worker even when nothing else ran."""

    task: Task[Item, Result]
    cause: str

    @property
    def item(self) -> Item:
        return self.task.items[0]


@dataclass(frozen=True)
class Attempt:
    task: Task[Any, Any]
    deaths: int = 0  # of workers that held the task, or the batch that it was cut from
    alone: bool = False


@dataclass(frozen=True)
class Returned:
    value: Any


@dataclass(frozen=True)
class Raised:
    cause: str


@dataclass(frozen=True)
class Killed:
    deaths: int


Ending = Returned | Raised | Killed


class Executor(Protocol):
    """What `TaskMap` needs of a cluster."""

    @property
    def threads(self) -> int: ...

    def start(self, attempts: Sequence[Attempt]) -> None: ...

    def collect(self) -> list[tuple[Attempt, Ending]]:
        """The attempts that have ended. It waits for one, but not for long."""

    def cancel(self) -> None: ...


class TaskMap(Generic[Item, Result]):
    """The outcomes of tasks, in the order in which they end.

    Tasks are drawn from the iterable only as needed, and an iterator that has run dry is asked again after each
    outcome, so it may be a queue that outcomes refill.

    A worker's death falls on every task that it held, so it proves nothing. A task that meets a second death is
    split, and a single item that does is put off until it can run alone. Only a death there fails it.
    """

    def __init__(self, executor: Executor, tasks: Iterable[Task[Item, Result]]) -> None:
        self._executor = executor
        self._tasks = iter(tasks)
        self._next: deque[Attempt] = deque()
        self._suspects: deque[Attempt] = deque()
        self._running = 0
        self._trial = False  # a suspect is running, and nothing else may

    def add(self, task: Task[Item, Result]) -> None:
        """Run a follow-up task, ahead of those that have not been drawn yet."""
        self._next.append(Attempt(task))

    def __iter__(self) -> Iterator[Done[Item, Result] | Failed[Item, Result]]:
        try:
            while self._fill():
                for attempt, ending in self._executor.collect():
                    self._running -= 1
                    self._trial = False
                    if outcome := self._judge(attempt, ending):
                        yield outcome
        finally:
            self._executor.cancel()

    def _fill(self) -> bool:
        """Top up the window, and say whether anything is running."""
        room = 0 if self._trial else TASKS_PER_THREAD * self._executor.threads - self._running
        attempts: list[Attempt] = []
        while len(attempts) < room:
            if not self._next and (task := next(self._tasks, None)) is not None:
                self.add(task)
            if not self._next:
                break
            attempts.append(self._next.popleft())
        if not attempts and not self._running and self._suspects:
            attempts, self._trial = [self._suspects.popleft()], True
        if attempts:
            self._executor.start(attempts)
            self._running += len(attempts)
        return self._running > 0

    def _judge(self, attempt: Attempt, ending: Ending) -> Done[Item, Result] | Failed[Item, Result] | None:
        task = attempt.task
        if isinstance(ending, Returned):
            return Done(task, ending.value)
        if isinstance(ending, Raised):
            if len(task.items) <= 1:
                return Failed(task, ending.cause)
            self._split(attempt)
            return None
        if attempt.alone:
            return Failed(task, KILLER)
        attempt = replace(attempt, deaths=attempt.deaths + ending.deaths)
        if attempt.deaths == 1:
            self._next.append(attempt)
        elif len(task.items) > 1:
            self._split(attempt)
        else:
            self._suspects.append(replace(attempt, alone=True))
        return None

    def _split(self, attempt: Attempt) -> None:
        function, items = attempt.task.function, attempt.task.items
        log.debug("splitting a batch of %d to find the item that fails", len(items))
        step = -(-len(items) // PARTS)
        self._next.extend(
            Attempt(Task(function, items[start : start + step]), attempt.deaths) for start in range(0, len(items), step)
        )
