"""Sends tasks to Dask, and tells how each ended."""

import asyncio
import contextlib
import logging
import pickle
import queue
import socket
import time
import traceback
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, cast

import cloudpickle
from distributed import Client, Future, KilledWorker, get_worker

from jirei.pipeline.errors import JobError, describe
from jirei.pipeline.runtime.preflight import Requirements, blame
from jirei.pipeline.runtime.tasks import Attempt, Ending, Killed, Raised, Returned

CENSUS_SECONDS = 2.0
ROUND = 64  # tasks that are worth gathering together
LINGER_SECONDS = 0.001  # for each thread of the cluster, that the driver waits for a round to fill
LONGEST_LINGER = 1.0  # seconds; each thread has two more tasks to go on with

log = logging.getLogger("jirei")


def lost_scheduler(error: BaseException) -> JobError:
    return JobError(f"lost the scheduler ({describe(error)}): run the same command to carry on")


def _execute(pickled: bytes, requirements: Requirements | None) -> bytes:
    """Run a task on its worker. The answer is an `Ending`, or a `JobError` that ends the job."""
    try:
        if requirements and (problems := requirements.problems()):
            raise JobError(blame([f"{get_worker().address} on {socket.gethostname()}"], " and ".join(problems)))
        task = pickle.loads(pickled)
        return pickle.dumps((Returned(task.function(task.items)), ""), pickle.HIGHEST_PROTOCOL)
    except JobError as error:
        return pickle.dumps((error, traceback.format_exc()))
    except (Exception, SystemExit) as error:
        return pickle.dumps((Raised(describe(error)), traceback.format_exc()))


@dataclass(frozen=True)
class _Call:
    """Unpickling this runs the task, so Dask sees only bytes: it walks no items, and its scheduler needs no jirei."""

    pickled: bytes
    requirements: Requirements | None

    def __reduce__(self) -> tuple[Any, ...]:
        return _execute, (self.pickled, self.requirements)


class DaskExecutor:
    def __init__(self, client: Client, count_threads: Callable[[], int], requirements: Requirements | None) -> None:
        self._client = client
        self._count_threads = count_threads
        self._requirements = requirements
        self._running: dict[Future[bytes], Attempt] = {}
        self._ended: queue.SimpleQueue[Future[bytes]] = queue.SimpleQueue()

    @property
    def threads(self) -> int:
        return self._count_threads()

    def start(self, attempts: Sequence[Attempt]) -> None:
        calls = [pickle.dumps(_Call(cloudpickle.dumps(attempt.task), self._requirements)) for attempt in attempts]
        keys = [f"jirei-{uuid.uuid4().hex}" for _ in calls]
        try:
            futures = self._client.map(pickle.loads, calls, key=keys)
        except Exception as error:
            raise lost_scheduler(error) from error
        for future, attempt in zip(futures, attempts, strict=True):
            self._running[future] = attempt
            future.add_done_callback(self._ended.put)

    def collect(self) -> list[tuple[Attempt, Ending]]:
        try:
            futures = [self._ended.get(timeout=CENSUS_SECONDS)]
        except queue.Empty:
            self._count_threads()  # notices a cluster that has gone
            return []
        # A round of gathering and submitting costs ten times what one more task in it does.
        wanted = min(ROUND, len(self._running))
        deadline = time.monotonic() + min(self.threads * LINGER_SECONDS, LONGEST_LINGER)
        with contextlib.suppress(queue.Empty):
            while len(futures) < wanted:
                futures.append(self._ended.get(timeout=max(deadline - time.monotonic(), 0)))
        futures += [self._ended.get() for _ in range(self._ended.qsize())]
        try:
            answers = self._client.gather(futures)
        except (Exception, asyncio.CancelledError):  # one of them has no answer
            endings = [self._ending(future) for future in futures]
        else:
            endings = [self._unpack(answer) for answer in answers]
        for future in futures:
            future.release()
        return [(self._running.pop(future), ending) for future, ending in zip(futures, endings, strict=True)]

    def cancel(self) -> None:
        for future in self._running:
            future.release()
        self._running.clear()

    def _ending(self, future: "Future[bytes]") -> Ending:
        try:
            answer = future.result()
        except KilledWorker as death:
            return Killed(death.allowed_failures + 1)
        except (Exception, asyncio.CancelledError) as error:
            raise JobError(
                f"the cluster dropped a task ({describe(error)}): run the same command to carry on"
            ) from error
        return self._unpack(answer)

    @staticmethod
    def _unpack(answer: bytes) -> Ending:
        ending, trace = cast(tuple[Ending | JobError, str], pickle.loads(answer))
        for line in trace.splitlines():
            log.debug("on a worker: %s", line)
        if isinstance(ending, JobError):
            raise ending
        return ending
