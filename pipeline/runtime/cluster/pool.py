"""Keeps up the number of workers of a cluster that jirei started. Its members are local processes, or batch jobs."""

import asyncio
import logging
import secrets
from typing import Any, NoReturn

from jirei.pipeline.errors import JobError, describe

FAILED_STARTS = 5  # in a row, of every member, before the job is given up
FIRST_PAUSE, LONGEST_PAUSE = 0.5, 60.0  # seconds between failed starts
LOOK_SECONDS = 0.25

log = logging.getLogger("jirei")


class Pool:
    """Each member is a nanny, which restarts its own worker after a crash. It lives on Dask's thread."""

    def __init__(self, cluster: Any, size: int) -> None:
        self._cluster, self._scheduler = cluster, cluster.scheduler
        self._failures = [0] * size
        self._members: set[str] = set()
        self._keepers: list[asyncio.Task[NoReturn]] = []

    async def keep_up(self) -> None:
        self._keepers = [asyncio.create_task(self._keep(slot)) for slot in range(len(self._failures))]
        await next(asyncio.as_completed(self._keepers))

    async def close(self) -> None:
        for keeper in self._keepers:
            keeper.cancel()
        await asyncio.gather(*self._keepers, return_exceptions=True)

    async def ended_with(self, worker: Any) -> bool:
        """Whether a worker was lost because its whole member ended. One that only crashed comes back."""
        while worker.nanny and worker.name not in self._scheduler.aliases:
            if not any(str(worker.name).startswith(name) for name in self._members):
                return True
            await asyncio.sleep(LOOK_SECONDS)
        return False

    async def _keep(self, slot: int) -> NoReturn:
        while True:
            self._members.add(name := f"jirei-{secrets.token_hex(4)}")
            try:
                await self._live(name)
                self._failures[slot] = 0
            except Exception as error:
                self._failures[slot] += 1
                if min(self._failures) >= FAILED_STARTS and not self._scheduler.workers:
                    raise JobError(f"cannot start workers: {describe(error)}") from error
                log.warning("cannot start a worker, and will try again: %s", describe(error))
                await asyncio.sleep(min(FIRST_PAUSE * 2 ** min(self._failures[slot] - 1, 20), LONGEST_PAUSE))
            finally:
                self._members.remove(name)

    def _new(self, name: str) -> Any:
        address = getattr(self._scheduler, "contact_address", None) or self._scheduler.address
        return self._cluster.new_spec["cls"](address, **self._cluster.new_spec["options"], name=name)

    async def _live(self, name: str) -> None:
        """Start a member, and return when it has ended. Raise if it never had a worker."""
        nanny = self._new(name)
        try:
            await nanny
            await nanny.finished()
        finally:
            await nanny.close()
