"""A cluster on this machine, within the cores and memory that the process was given."""

import contextlib
import logging
from collections.abc import Iterator

import dask.config
import distributed.utils
from distributed import LocalCluster

from jirei.pipeline.errors import JobError
from jirei.pipeline.runtime import spawning
from jirei.pipeline.runtime.cluster.fleet import Fleet
from jirei.pipeline.runtime.cluster.setup import (
    DRIVER_SETTINGS,
    LOOPBACK,
    WORKER_SETTINGS,
    dashboard,
    dask_log_level,
    security,
    staffed,
    starting,
)
from jirei.pipeline.runtime.cluster.workers import DEFAULT_WAIT, Workers
from jirei.pipeline.runtime.limits import usable_cores, usable_memory
from jirei.pipeline.runtime.options import ClusterOptions, in_bytes
from jirei.pipeline.terminal import counted, size

DRIVER_MEMORY = 2**29  # bytes that a local cluster leaves to the driver
WORKER_MEMORY = 2**30  # bytes without which a core gets no worker, unless the user asks
LEAST_WORKER_MEMORY = 2**28

log = logging.getLogger("jirei")


@contextlib.contextmanager
def local_cluster(options: ClusterOptions) -> Iterator[Workers]:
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
                security=security(),
                scheduler_kwargs=dashboard(options),
                silence_logs=dask_log_level(),
                scheduler_sync_interval=3600,  # of facts about the cluster, which never change
            )
        log.info("starting %s on this machine, with %s each", counted(count, "worker"), size(memory // count))
        with staffed(cluster, Fleet(cluster, count, "n"), options.wait or DEFAULT_WAIT) as workers:
            yield workers
