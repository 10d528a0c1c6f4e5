"""Watches a cluster from Dask's own thread, so that it goes on whatever the driver is waiting for."""

import asyncio
import contextlib
import logging
import pickle
import socket
import time
from collections.abc import Awaitable, Callable
from typing import Any, TypeVar

from jirei.pipeline.errors import JobError, describe
from jirei.pipeline.runtime.cluster.worker import PAUSED, Call, check
from jirei.pipeline.runtime.preflight import Requirements
from jirei.pipeline.terminal import counted, duration

CENSUS_SECONDS = 1.0
Answer = TypeVar("Answer")

log = logging.getLogger("jirei")


class WorkerSupervisor:
    """Counts the workers, checks each, and gives up when there has been none for `wait` seconds."""

    def __init__(self, client: Any, wait: float, requirements: Callable[[], Requirements]) -> None:
        self.threads = 0  # of the workers that are running
        self.ready = False  # a worker has passed its check, and none is waiting for it
        self.busy_since: float | None = None  # while tasks are out: when the last one ended
        self._client, self._wait, self.requirements = client, wait, requirements
        self._workers: dict[str, int] = {}
        self._checks: dict[str, asyncio.Task[str]] = {}

    async def ask(self, question: Awaitable[Answer]) -> Answer:
        """Wait for the scheduler, but not for ever."""
        try:
            return await asyncio.wait_for(question, deadline := self.requirements().deadline)
        except OSError as error:
            raise lost_scheduler(describe(error) if error.args else f"no answer for {deadline:g} s") from error

    async def census(self) -> dict[str, int]:
        """The threads of each worker that is not paused."""
        if self._client.status != "running":
            raise lost_scheduler("the connection has closed")
        before, self._workers = self._workers, await self.ask(self._client.scheduler.ncores())
        if gone := before.keys() - self._workers.keys():
            log.warning("lost %s, and the cluster now has %d", counted(len(gone), "worker"), len(self._workers))
        return dict(await self.ask(self._client.scheduler.ncores_running()))

    async def watch(self) -> None:
        manned = checked = notice = time.monotonic()
        try:
            while True:
                answered = {address: task.result() for address, task in self._checks.items() if task.done()}
                running, now = await self.census(), time.monotonic()
                self._blame({address: problem for address, problem in answered.items() if address in self._workers})
                quiet = now - max(self.busy_since or now, checked) > self.requirements().deadline / 4
                for address in [*(self._checks.keys() - self._workers.keys()), *(answered if quiet else ())]:
                    self._checks.pop(address).cancel() if address in self._checks else None
                for address in self._workers.keys() - self._checks.keys():
                    self._checks[address], checked = asyncio.create_task(self._check(address)), now
                self.threads = sum(running.values())
                self.ready = self.ready or (bool(running) and answered.keys() >= self._workers.keys())
                if running:
                    manned = notice = now
                elif now - manned >= self._wait:
                    paused = f"{_named(list(self._workers))} {PAUSED}" if self._workers else "start some"
                    raise JobError(f"the cluster has had no worker for {self._wait:g} s: {paused}, or raise --wait")
                elif now - notice > min(max(notice - manned, 5), 600):
                    paused = f"; {_named(list(self._workers))} {PAUSED}" if self._workers else ""
                    log.info("waiting for a worker, %s so far%s", duration((notice := now) - manned), paused)
                await asyncio.sleep(CENSUS_SECONDS if self.ready or now - manned > 10 else CENSUS_SECONDS / 100)
        finally:
            for task in self._checks.values():
                task.cancel()

    async def _check(self, address: str) -> str:
        """What is wrong with a worker, after its host's name; or nothing."""
        requirements, host = self.requirements(), ""
        call = pickle.dumps(Call(check, requirements, address))
        try:
            async with asyncio.timeout(requirements.deadline):
                host = f"on {await self._run(address, socket.gethostname)} "
                problems = await self._run(address, asyncio.to_thread, pickle.loads, call)
        except TimeoutError:
            suspect = "a mount there may be hung" if host else "it is frozen, or the scheduler cannot connect to it"
            problems = [f"does not answer in {requirements.deadline:g} s: {suspect}"]
        except Exception as error:
            problems = [f"does not have the driver's jirei: {error}"]
        return host + " and ".join(problems) if problems else ""

    async def _run(self, address: str, *call: Any) -> Any:
        while True:  # a node that has died cannot be reached either, until the scheduler gives it up
            with contextlib.suppress(OSError):
                return (await self._client.run(*call, workers=[address], asynchronous=True))[address]
            await asyncio.sleep(CENSUS_SECONDS)

    @staticmethod
    def _blame(problems: dict[str, str]) -> None:
        if worst := [f"worker {address} {problem}" for address, problem in sorted(problems.items()) if problem]:
            raise JobError("; ".join(worst[:5]) + f" (and {len(worst) - 5} more workers)" * (len(worst) > 5))


def _named(addresses: list[str]) -> str:
    return f"worker {min(addresses)}" + f" (like {len(addresses) - 1} more)" * (len(addresses) > 1)


def lost_scheduler(cause: str) -> JobError:
    return JobError(f"lost the scheduler ({cause}): run the same command to carry on")
