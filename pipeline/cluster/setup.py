"""What all the clusters that jirei starts have in common: Dask's settings, its log, and their start and end."""

import contextlib
import functools
import importlib.util
import logging
from collections.abc import Iterator
from typing import Any

import dask.config
from distributed import Client, LocalCluster, Security, SpecCluster

from jirei.pipeline.cluster.fleet import Fleet
from jirei.pipeline.cluster.workers import Workers
from jirei.pipeline.errors import JobError
from jirei.pipeline.options import ClusterOptions

LOOPBACK = "127.0.0.1"
DASK_LOGGERS = ("distributed", "distributed.client", "distributed.gc", "tornado.application", "asyncio")

DRIVER_SETTINGS = {
    "distributed.scheduler.allowed-failures": 0,  # `TaskMap` retries, and splits what it must
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.deploy.lost-worker-timeout": "1000h",  # `_Fleet` sees to it, for jobs of many workers too
    # Dask's own threshold has malloc hand back, and then fault in again, the tables of every tile.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 2**26,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 2**25,
}
WORKER_SETTINGS = {
    # Workers keep no results, so there is nothing to spill, and one that paused would never go on.
    "distributed.worker.memory.target": False,
    "distributed.worker.memory.spill": False,
    "distributed.worker.memory.pause": False,
    "distributed.worker.memory.monitor-interval": "500ms",
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "5s",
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


@contextlib.contextmanager
def staffed(cluster: SpecCluster, fleet: Fleet, wait: float) -> Iterator[Workers]:
    """The workers of a cluster that jirei has started, with their warnings in the driver's log."""
    try:
        with Client(cluster, set_as_default=False) as client:
            client.register_worker_callbacks(functools.partial(logging.captureWarnings, True))
            client.forward_logging(level=logging.WARNING)
            if cluster.scheduler_spec["options"]["dashboard"]:
                log.info("the dashboard is at %s", cluster.dashboard_link)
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
