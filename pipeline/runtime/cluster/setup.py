"""What all the clusters that jirei starts have in common: Dask's settings, its log, and their start and end."""

import contextlib
import functools
import importlib.util
import logging
import math
from collections.abc import Iterator
from typing import Any

import dask.config
from distributed import Client, LocalCluster, Security, SpecCluster

from jirei.pipeline.errors import JobError
from jirei.pipeline.runtime import spawning
from jirei.pipeline.runtime.cluster.fleet import Fleet
from jirei.pipeline.runtime.cluster.workers import Workers
from jirei.pipeline.runtime.options import ClusterOptions

LOOPBACK = "127.0.0.1"
HEARTBEAT_SECONDS = 10.0
UNUSED_TIMERS = ("idle-timeout", "no-workers-timeout")  # each wakes the scheduler four times a second
DASK_LOGGERS = ("distributed", "distributed.client", "distributed.gc", "tornado.application", "asyncio")

_TIMERS = {
    "distributed.admin.tick.interval": "30s",
    "distributed.admin.tick.cycle": "30s",
    "distributed.admin.tick.limit": "60s",
    "distributed.admin.system-monitor.interval": "5s",
}
DRIVER_SETTINGS: dict[str, Any] = {
    **_TIMERS,
    "distributed.scheduler.allowed-failures": 0,  # `TaskMap` retries, and splits what it must
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.deploy.lost-worker-timeout": "1000h",  # `Fleet` sees to it, for jobs of many workers too
    **{f"distributed.nanny.pre-spawn-environ.{name}": value for name, value in spawning.ENVIRONMENT.items()},
}
WORKER_SETTINGS: dict[str, Any] = {
    # Workers keep no results, so there is nothing to spill, and one that paused would never go on.
    "distributed.worker.memory.target": False,
    "distributed.worker.memory.spill": False,
    "distributed.worker.memory.pause": False,
    "distributed.worker.memory.monitor-interval": "500ms",
    "distributed.worker.profile.enabled": False,
    **_TIMERS,
}


log = logging.getLogger("jirei")


def security() -> Security | None:
    """Dask's TLS settings, if they ask for encryption or give a scheduler its certificate."""
    wanted = dask.config.get("distributed.comm.tls.scheduler.cert") or Security().require_encryption
    return Security(require_encryption=True) if wanted else None


def dashboard(options: ClusterOptions) -> dict[str, Any]:
    if options.dashboard is not None and not importlib.util.find_spec("bokeh"):
        raise JobError("the dashboard needs Bokeh: install jirei's `dashboard` extra")
    # The scheduler serves HTTP even with no dashboard, and on every interface unless it is given an address.
    return {"dashboard": options.dashboard is not None, "dashboard_address": f"{LOOPBACK}:{options.dashboard or 0}"}


def dask_log_level() -> int:
    """Dask logs a page for every fault that jirei mends, so it is heard only when details are asked for."""
    return logging.WARNING if log.isEnabledFor(logging.DEBUG) else logging.CRITICAL + 1


@contextlib.contextmanager
def dask_hushed() -> Iterator[None]:
    """Dask's own `silence_logs` reaches only its own handler, which it does without if the program has one."""
    levels = {logger: logger.level for logger in map(logging.getLogger, DASK_LOGGERS)}
    for logger in levels:
        logger.setLevel(dask_log_level())
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)


async def _calm(scheduler: Any) -> None:
    """With no dashboard to feed, most of the scheduler's time would go to timers and heartbeats, which have no setting.

    A worker that dies is noticed by its connection, not by its heartbeats.
    """
    heartbeat = scheduler.handlers["heartbeat_worker"]

    @functools.wraps(heartbeat)
    def slower(**message: Any) -> Any:
        answer = heartbeat(**message)
        if "heartbeat-interval" in answer:
            answer["heartbeat-interval"] = max(answer["heartbeat-interval"], HEARTBEAT_SECONDS)
        return answer

    if (scheduler.worker_ttl or math.inf) > 10 * HEARTBEAT_SECONDS:
        scheduler.handlers["heartbeat_worker"] = slower
    for name in scheduler.periodic_callbacks.keys() & UNUSED_TIMERS:
        scheduler.periodic_callbacks[name].stop()


@contextlib.contextmanager
def staffed(cluster: SpecCluster, fleet: Fleet, wait: float) -> Iterator[Workers]:
    """The workers of a cluster that jirei has started, with their warnings in the driver's log."""
    try:
        with Client(cluster, set_as_default=False) as client:
            client.register_worker_callbacks(functools.partial(logging.captureWarnings, True))
            client.forward_logging(level=logging.WARNING)
            if cluster.scheduler_spec["options"]["dashboard"]:
                log.info("the dashboard is at %s", cluster.dashboard_link)
            else:
                cluster.sync(_calm, cluster.scheduler)
            fleet.start()
            yield Workers(client, wait, local=isinstance(cluster, LocalCluster), upkeep=fleet.keep_up)
    finally:
        try:
            cluster.close()
        except Exception:  # it must not hide how the job ended
            log.debug("the cluster did not close cleanly", exc_info=True)


@contextlib.contextmanager
def starting(what: str = "start the cluster") -> Iterator[None]:
    try:
        yield
    except (OSError, RuntimeError, TypeError, ValueError) as error:
        raise JobError(f"cannot {what}: {error}") from error
