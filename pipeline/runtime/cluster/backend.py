"""Sends tasks to Dask, and tells how each ended. The driver's thread never waits on Dask itself."""

import asyncio
import contextlib
import logging
import pickle
import queue
import time
import uuid
from collections.abc import Coroutine, Hashable
from concurrent import futures
from dataclasses import replace
from typing import Any

import cloudpickle
from distributed import KilledWorker

from jirei.pipeline.errors import JobError, describe
from jirei.pipeline.runtime.cluster.pool import Pool
from jirei.pipeline.runtime.cluster.supervisor import WorkerSupervisor, lost_scheduler
from jirei.pipeline.runtime.cluster.worker import CLOSING, Call, execute
from jirei.pipeline.runtime.tasks import Done, Ending, Lost, Task

POLL_SECONDS = 0.25
ROUND = 64  # tasks that are worth gathering together
LINGER_SECONDS = 0.001  # for each thread of the cluster, up to a second, that the driver waits for a round to fill

log = logging.getLogger("jirei")


class DaskBackend:
    def __init__(self, client: Any, supervisor: WorkerSupervisor, pool: Pool | None) -> None:
        self.client = client
        self._supervisor, self._pool = supervisor, pool
        self._running: dict[Any, tuple[Hashable, Task[Any, Any]]] = {}  # by Dask's future
        self._news: queue.SimpleQueue[Any] = queue.SimpleQueue()  # Dask's futures as they end, and our own
        self._services: set[futures.Future[Any]] = set()

    def spawn(self, coroutine: Coroutine[Any, Any, Any]) -> None:
        """Run on Dask's thread. Its answer, or the error that ends the job, comes out of `poll`."""
        self._services.add(service := asyncio.run_coroutine_threadsafe(coroutine, self.client.loop.asyncio_loop))
        service.add_done_callback(self._news.put)

    def close(self) -> None:
        for service in self._services:
            service.cancel()

    def capacity(self) -> int:
        return max(self._supervisor.threads, 1)

    def submit(self, tasks: dict[Hashable, Task[Any, Any]]) -> None:
        requirements = self._supervisor.requirements()
        calls = [pickle.dumps(Call(execute, cloudpickle.dumps(task), requirements)) for task in tasks.values()]
        try:
            keys = [f"jirei-{uuid.uuid4().hex}" for _ in calls]
            submitted = self.client.map(pickle.loads, calls, key=keys, pure=False)  # or Dask hashes every call
        except Exception as error:
            raise lost_scheduler(describe(error)) from error
        self._supervisor.busy_since = self._supervisor.busy_since or time.monotonic()
        for future, entry in zip(submitted, tasks.items(), strict=True):
            self._running[future] = entry
            future.add_done_callback(self._news.put)

    def poll(self, seconds: float = POLL_SECONDS) -> list[tuple[Any, Ending]]:
        ended, answers = list[Any](), dict[Any, bytes | Lost]()
        with contextlib.suppress(queue.Empty):
            # A round of gathering and submitting costs ten times what one more task in it does.
            until = time.monotonic() + seconds
            while len(ended) < max(min(ROUND, len(self._running)), 1) or not self._news.empty():
                news = self._news.get(timeout=max(until - time.monotonic(), 0))
                if news in self._services:
                    self._services.remove(news)
                    answers |= news.result()
                    until = until if ended else 0
                elif news in self._running:
                    until = until if ended else time.monotonic() + min(self.capacity() * LINGER_SECONDS, 1)
                    ended.append(news)
        if ended:
            self.spawn(self._gather(ended))
        endings = [self._unpack(future, answer) for future, answer in answers.items() if future in self._running]
        if endings:
            self._supervisor.busy_since = time.monotonic() if self._running else None
        return endings

    def cancel(self) -> None:
        while self._running:
            self._running.popitem()[0].release()

    async def _gather(self, ended: list[Any]) -> dict[Any, bytes | Lost]:
        """A result that is lost on the way is computed again, and meanwhile its task counts as running."""
        gathering = self.client.gather(dict(enumerate(ended)), errors="skip", asynchronous=True)
        try:
            found = await asyncio.shield(gathering)  # cancelling it would break all the client's later gathers
        except OSError as error:
            raise lost_scheduler(describe(error)) from error
        return {future: found[number] or await self._loss(future) for number, future in enumerate(ended)}

    async def _loss(self, future: Any) -> Lost:
        try:
            await future
        except KilledWorker as death:
            worker = death.last_worker
            events = await self._supervisor.ask(self.client.scheduler.events(topic=worker.address))
            told = any(isinstance(event, dict) and event.get("action") == CLOSING["action"] for _, event in events)
            return Lost(told or bool(self._pool and await self._pool.ended_with(worker)), death.allowed_failures + 1)
        except (Exception, asyncio.CancelledError) as error:
            await asyncio.sleep(5)  # time for the supervisor to find the cause, such as a new worker without jirei
            raise JobError(
                f"the cluster dropped a task ({describe(error)}): run the same command to carry on"
            ) from None
        return Lost(evicted=True)  # it has a result after all

    def _unpack(self, future: Any, answer: bytes | Lost) -> tuple[Hashable, Ending]:
        future.release()
        key, task = self._running.pop(future)
        ending, trace = (answer, "") if isinstance(answer, Lost) else pickle.loads(answer)
        for line in trace.splitlines():
            log.debug("on a worker: %s", line)
        if isinstance(ending, JobError):
            raise ending
        return key, replace(ending, items=task.items) if isinstance(ending, Done) else ending
