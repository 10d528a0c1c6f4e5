"""What a task is, how it can end, and what a back end must offer to run one."""

from collections import deque
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

from jirei.pipeline.errors import JobError, describe

Item = TypeVar("Item")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Task(Generic[Item, Result]):
    """`function(items)`, on a worker. It may be run again, or on any slice of the items instead."""

    function: Callable[[Sequence[Item]], Result]
    items: Sequence[Item]


@dataclass(frozen=True)
class Done(Generic[Item, Result]):
    items: Sequence[Item]  # a slice of the task's, if it had to be split
    result: Result


@dataclass(frozen=True)
class Failed(Generic[Item]):
    """The item raised an error, or killed its worker even when nothing else ran."""

    item: Item
    cause: str


Outcome = Done[Item, Result] | Failed[Item]


@dataclass(frozen=True)
class Raised:
    cause: str


@dataclass(frozen=True)
class Lost:
    """The task's worker crashed, or was `evicted`: told to stop, as at the end of a batch job's walltime."""

    evicted: bool
    times: int = 1


Ending = Done[Any, Any] | Raised | Lost


class Backend(Protocol):
    """No call waits for long. Each raises `JobError` once the job cannot go on."""

    def capacity(self) -> int:
        """How many tasks can run at once."""

    def submit(self, tasks: dict[Hashable, Task[Any, Any]]) -> None: ...

    def poll(self) -> list[tuple[Any, Ending]]:
        """The tasks that have ended, by the keys that they were submitted under."""

    def cancel(self) -> None: ...


class Inline(deque[tuple[Hashable, Task[Any, Any]]]):
    """The back end that runs tasks in the caller's own thread."""

    def capacity(self) -> int:
        return 0

    def submit(self, tasks: dict[Hashable, Task[Any, Any]]) -> None:
        self.extend(tasks.items())

    def poll(self) -> list[tuple[Any, Ending]]:
        key, task = self.popleft()
        try:
            return [(key, Done(task.items, task.function(task.items)))]
        except JobError:
            raise
        except Exception as error:
            return [(key, Raised(describe(error)))]

    def cancel(self) -> None:
        self.clear()
