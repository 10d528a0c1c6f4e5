"""Replaces the workers and batch jobs that end."""

import asyncio
import logging
import time
from typing import Any

from distributed import Nanny, SpecCluster, Status

from jirei.pipeline.errors import JobError

LOST_JOB_SECONDS = 20.0  # without a worker, after which a batch job that had one is replaced
START_ATTEMPTS = 3
RETRY_SECONDS = 60.0

log = logging.getLogger("jirei")


def _is_up(member: Any) -> bool:
    """Whether a local worker's nanny has started, or a batch job was accepted."""
    return member.status not in (Status.created, Status.failed, Status.closed)


class Fleet:
    """Keeps up the number of a cluster's worker processes or batch jobs, replacing those that end."""

    def __init__(self, cluster: SpecCluster, count: int, unit: str) -> None:
        self._cluster: Any = cluster  # Dask's annotations allow for a cluster with no scheduler
        self._scale = {unit: count}
        self._last_seen: dict[str, float] = {}
        self._rest_until = 0.0

    def start(self) -> None:
        for _ in range(START_ATTEMPTS):
            if (problem := self._try()) is None:
                return
        if not self._cluster.scheduler.workers and not any(map(_is_up, self._cluster.workers.values())):
            raise JobError(f"cannot start workers: {problem}")
        log.warning("cannot start all the workers: %s", problem)

    def keep_up(self) -> None:
        """A failure here is not the end: other workers may be running, and a queue may take the job later."""
        if time.monotonic() >= self._rest_until and (problem := self._try()) is not None:
            log.warning("cannot replace a worker: %s", problem)

    def _try(self) -> str | None:
        try:
            self._cluster.sync(self._replace)
        except Exception as error:
            self._rest_until = time.monotonic() + RETRY_SECONDS
            return " ".join(str(error).split())
        self._rest_until = 0.0
        return None

    async def _replace(self) -> None:
        cluster, now = self._cluster, time.monotonic()
        for worker in cluster.scheduler.workers.values():  # a job's workers are named JOB, or JOB-0, JOB-1 and so on
            self._last_seen[str(worker.name)] = self._last_seen[str(worker.name).rpartition("-")[0]] = now
        ended = [
            name
            for name, member in cluster.workers.items()
            if not _is_up(member)
            or (not isinstance(member, Nanny) and now - self._last_seen.get(str(name), now) > LOST_JOB_SECONDS)
        ]
        for name in ended:
            self._last_seen.pop(str(name), None)  # its successor may get the same name, and must be given time to queue
        if ended:
            await cluster.scale_down(ended)
        if len(cluster.workers) < sum(self._scale.values()):
            cluster.scale(**self._scale)
            await cluster
            await asyncio.gather(*cluster.workers.values())  # raises what went wrong with a start
