"""The clusters that jirei starts, on this machine or through a batch system, and Dask's settings for them."""

import contextlib
import functools
import importlib.util
import logging
import math
import secrets
import shutil
from collections.abc import Iterator
from typing import Any

import dask.config
import distributed.utils
from distributed import LocalCluster, Security

from jirei.pipeline.errors import JobError
from jirei.pipeline.runtime import spawning
from jirei.pipeline.runtime.cluster.batch import BatchPool
from jirei.pipeline.runtime.cluster.pool import Pool
from jirei.pipeline.runtime.limits import usable_cores, usable_memory
from jirei.pipeline.runtime.options import BATCH_SYSTEMS, ClusterOptions, in_bytes
from jirei.pipeline.terminal import counted, size

DRIVER_MEMORY = 2**29  # bytes that a local cluster leaves to the driver
WORKER_MEMORY = 2**30  # bytes without which a core gets no worker, unless the user asks
LEAST_WORKER_MEMORY = 2**28
JOB_GIBIBYTES_PER_CORE = 2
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
    "distributed.scheduler.allowed-failures": 0,  # `Runner` retries, and splits what it must
    "distributed.scheduler.active-memory-manager.start": False,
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


def _security() -> Security | None:
    """Dask's TLS settings, if they ask for encryption or give a scheduler its certificate."""
    wanted = dask.config.get("distributed.comm.tls.scheduler.cert") or Security().require_encryption
    return Security(require_encryption=True) if wanted else None


def _dashboard(options: ClusterOptions) -> dict[str, Any]:
    if options.dashboard is not None and not importlib.util.find_spec("bokeh"):
        raise JobError("the dashboard needs Bokeh: install jirei's `dashboard` extra")
    # The scheduler serves HTTP even with no dashboard, and on every interface unless it is given an address.
    return {"dashboard": options.dashboard is not None, "dashboard_address": f"{LOOPBACK}:{options.dashboard or 0}"}


def _dask_log_level() -> int:
    """Dask logs a page for every fault that jirei mends, so it is heard only when details are asked for."""
    return logging.WARNING if log.isEnabledFor(logging.DEBUG) else logging.CRITICAL + 1


@contextlib.contextmanager
def dask_hushed() -> Iterator[None]:
    """Dask's own `silence_logs` reaches only its own handler, which it does without if the program has one."""
    levels = {logger: logger.level for logger in map(logging.getLogger, DASK_LOGGERS)}
    for logger in levels:
        logger.setLevel(_dask_log_level())
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)


async def quieten(scheduler: Any) -> None:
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
def starting(what: str = "start the cluster") -> Iterator[None]:
    try:
        yield
    except (OSError, RuntimeError, TypeError, ValueError) as error:
        raise JobError(f"cannot {what}: {str(error) or 'it does not answer'}") from error


@contextlib.contextmanager
def local_cluster(options: ClusterOptions) -> Iterator[tuple[Any, Pool]]:
    """Within the cores and memory that the process was given."""
    memory = min(in_bytes(options.memory) or usable_memory(), usable_memory())
    memory = max(memory - DRIVER_MEMORY, memory // 2)
    count = options.workers or max(min(usable_cores(), memory // WORKER_MEMORY), 1)
    if memory // count < LEAST_WORKER_MEMORY:
        raise JobError(
            f"{counted(count, 'worker')} would have {size(memory // count)} each, "
            f"and need {size(LEAST_WORKER_MEMORY)}: use fewer workers or more memory"
        )
    distributed.utils._forkserver_preload_set = True  # or Dask imports pandas here, and puts its list in place of ours
    settings = DRIVER_SETTINGS | WORKER_SETTINGS | {"distributed.worker.multiprocessing-method": spawning.prepare()}
    with dask.config.set(settings), spawning.without_main_module():
        with spawning.deaf_to_interrupts(), starting():
            cluster = LocalCluster(
                n_workers=0,
                threads_per_worker=1,
                memory_limit=memory // count,
                host=LOOPBACK,
                security=_security(),
                scheduler_kwargs=_dashboard(options),
                silence_logs=_dask_log_level(),
                scheduler_sync_interval=3600,  # of facts about the cluster, which never change
            )
        log.info("starting %s on this machine, with %s each", counted(count, "worker"), size(memory // count))
        yield cluster, Pool(cluster, count)


@contextlib.contextmanager
def batch_cluster(options: ClusterOptions) -> Iterator[tuple[Any, Pool]]:
    """By the user's dask-jobqueue configuration, which has the last word."""
    try:
        import dask_jobqueue
    except ImportError as error:
        raise JobError("--cluster needs dask-jobqueue: install jirei's `cluster` extra") from error
    system, jobs = str(options.cluster), options.jobs or 1
    kind = getattr(dask_jobqueue, BATCH_SYSTEMS[system])
    if not shutil.which(command := kind.job_cls.submit_command.split()[0]):
        raise JobError(f"--cluster {system} needs the command {command}, which is not on the PATH")
    configured = functools.partial(dask.config.get, default=None, config=dask.config.get(f"jobqueue.{system}"))
    cores, name = configured("cores") or 1, str(configured("name")).replace("dask-worker", "jirei")
    memory = configured("memory") or f"{cores * JOB_GIBIBYTES_PER_CORE}GiB"
    scheduler = {key.replace("-", "_"): value for key, value in (configured("scheduler-options") or {}).items()}
    variables = {key.replace(".", "__").replace("-", "_").upper(): value for key, value in WORKER_SETTINGS.items()}
    exports = [f"export DASK_{variable}={value}" for variable, value in variables.items()]
    with dask.config.set(DRIVER_SETTINGS):
        with starting():
            cluster = kind(
                cores=cores,
                memory=memory,
                processes=configured("processes") or cores,  # so that a crash takes one task with it
                job_name=f"{name}-{secrets.token_hex(4)}",  # this run's alone, to find and cancel its jobs by
                job_script_prologue=[*exports, *(configured("job-script-prologue") or configured("env-extra") or [])],
                scheduler_options=_dashboard(options) | scheduler,
                security=_security(),
                silence_logs=_dask_log_level(),
            )
        log.info("asking %s for %s of %s and %s", system, counted(jobs, "job"), counted(cores, "core"), memory)
        yield cluster, BatchPool(cluster, jobs, system, options.deadline)
