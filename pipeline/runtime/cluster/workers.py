"""A connected cluster, whoever started it: how many workers it has, and whether they can do the job."""

import asyncio
import contextlib
import logging
import pickle
import socket
import time
import uuid
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any

from distributed import Client

from jirei.pipeline.errors import JobError
from jirei.pipeline.runtime.cluster.executor import CENSUS_SECONDS, DaskExecutor, lost_scheduler
from jirei.pipeline.runtime.preflight import Place, Requirements, blame, build
from jirei.pipeline.runtime.tasks import Item, Result, Task, TaskMap
from jirei.pipeline.terminal import counted, duration

DEFAULT_WAIT = 600.0  # seconds without any worker

log = logging.getLogger("jirei")


class Workers:
    """A connected cluster."""

    def __init__(self, client: Client, wait: float, local: bool, upkeep: Callable[[], None] | None = None) -> None:
        self.client = client
        self.local = local  # jirei started the workers itself, on this machine
        self._wait = wait
        self._upkeep = upkeep
        self._requirements: Requirements | None = None
        self._threads: dict[str, int] = {}
        self._counted = self._manned = time.monotonic()
        notice = self._counted + 5
        while not self._census():
            if self._counted > notice:
                log.info("waiting for a worker, %s so far", duration(self._counted - self._manned))
                notice = self._counted + min(self._counted - self._manned, 600)
            time.sleep(0.2)

    @property
    def threads(self) -> int:
        """How many tasks can run at once. It follows workers as they join and leave."""
        if time.monotonic() - self._counted > CENSUS_SECONDS:
            self._census()
        return max(sum(self._threads.values()), 1)

    def map(self, tasks: Iterable[Task[Item, Result]]) -> TaskMap[Item, Result]:
        """Run tasks, a few for each thread at a time."""
        return TaskMap(DaskExecutor(self.client, lambda: self.threads, self._requirements), tasks)

    def check(self, *places: Place) -> None:
        """Raise `JobError`, naming the workers, unless all have this jirei and reach the places.

        A worker that joins later makes the same check before its first task.
        """
        if self.local:
            return
        self._requirements = Requirements(uuid.uuid4().hex, build(), places)
        answers = self.client.run(_inspector(), pickle.dumps(self._requirements), on_error="return")
        workers_with = defaultdict(list)
        for address, answer in sorted(answers.items()):
            if isinstance(answer, OSError):
                continue  # it has just left
            host, problems = ("?", [f"cannot run jirei: {answer}"]) if isinstance(answer, Exception) else answer
            for problem in problems:
                workers_with[problem].append(f"{address} on {host}")
        if workers_with:
            raise JobError("; ".join(blame(names, problem) for problem, names in workers_with.items()))

    def take_leave(self) -> None:
        """Report workers lost since the last count. The work is done, so a cluster that has gone is no error."""
        with contextlib.suppress(JobError):
            self._count()

    def _count(self) -> None:
        before = self._threads
        try:
            if self.client.status != "running":
                raise OSError("the connection has closed")
            self._threads = self.client.nthreads()
        except OSError as error:
            raise lost_scheduler(error) from error
        self._counted = time.monotonic()
        if gone := before.keys() - self._threads.keys():
            log.warning("lost %s, and the cluster now has %d", counted(len(gone), "worker"), len(self._threads))

    def _census(self) -> bool:
        """Count the workers, and say whether there are any."""
        self._count()
        if self._upkeep:
            self._upkeep()
        if self._threads:
            self._manned = self._counted
        elif self._counted - self._manned > self._wait:
            raise JobError(f"the cluster has had no worker for {self._wait:g} s: start some, or raise --wait")
        return bool(self._threads)


def _inspector() -> Callable[[bytes], Any]:
    # A nested function travels by value, so it runs even on a worker that has no jirei.
    async def inspect(requirements: bytes) -> tuple[str, list[str]]:
        try:
            problems = await asyncio.to_thread(lambda: pickle.loads(requirements).problems())
        except (ImportError, AttributeError) as error:
            problems = [f"does not have the driver's jirei: {error}"]
        return socket.gethostname(), problems

    return inspect
