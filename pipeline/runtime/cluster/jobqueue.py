"""A cluster of a batch system's jobs, through dask-jobqueue."""

import contextlib
import logging
import shutil
from collections.abc import Iterator
from typing import Any

import dask.config

from jirei.pipeline.errors import JobError
from jirei.pipeline.runtime.cluster.fleet import Fleet
from jirei.pipeline.runtime.cluster.setup import (
    DRIVER_SETTINGS,
    WORKER_SETTINGS,
    dashboard,
    dask_log_level,
    security,
    staffed,
    starting,
)
from jirei.pipeline.runtime.cluster.workers import Workers
from jirei.pipeline.runtime.options import BATCH_SYSTEMS, ClusterOptions
from jirei.pipeline.terminal import counted

JOB_GIBIBYTES_PER_CORE = 2
QUEUE_WAIT = 86_400.0  # the same, while jobs wait in a batch system's queue

log = logging.getLogger("jirei")


def _job_settings(system: str, options: ClusterOptions) -> dict[str, Any]:
    """What jirei adds to the user's dask-jobqueue configuration, which has the last word."""
    section = dask.config.get(f"jobqueue.{system}")

    def configured(name: str) -> Any:
        return dask.config.get(name, None, config=section)

    cores = configured("cores") or 1
    scheduler = {name.replace("-", "_"): value for name, value in (configured("scheduler-options") or {}).items()}
    exports = [
        f"export DASK_{name.replace('.', '__').replace('-', '_').upper()}={value}"
        for name, value in WORKER_SETTINGS.items()
    ]
    return {
        "cores": cores,
        "memory": configured("memory") or f"{cores * JOB_GIBIBYTES_PER_CORE}GiB",
        "processes": configured("processes") or cores,  # so that a crash takes one task with it
        "scheduler_options": dashboard(options) | scheduler,
        "job_script_prologue": [*exports, *(configured("job-script-prologue") or configured("env-extra") or [])],
    }


@contextlib.contextmanager
def batch_cluster(system: str, options: ClusterOptions) -> Iterator[Workers]:
    try:
        import dask_jobqueue
    except ImportError as error:
        raise JobError("--cluster needs dask-jobqueue: install jirei's `cluster` extra") from error
    kind = getattr(dask_jobqueue, BATCH_SYSTEMS[system])
    if not shutil.which(command := kind.job_cls.submit_command.split()[0]):
        raise JobError(f"--cluster {system} needs the command {command}, which is not on the PATH")
    settings, jobs = _job_settings(system, options), options.jobs or 1
    with dask.config.set(DRIVER_SETTINGS):
        with starting():
            cluster = kind(**settings, security=security(), silence_logs=dask_log_level())
        each = f"{counted(settings['cores'], 'core')} and {settings['memory']}"
        log.info("asking %s for %s of %s", system, counted(jobs, "job"), each)
        with staffed(cluster, Fleet(cluster, jobs, "jobs"), options.wait or QUEUE_WAIT) as workers:
            yield workers
