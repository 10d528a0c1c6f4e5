"""Where tasks run: a local cluster, an existing scheduler or a batch system. The only package that knows Dask."""

import contextlib
import os
from collections.abc import Iterator

from distributed import Client

from jirei.pipeline.errors import JobError
from jirei.pipeline.runtime.cluster.jobqueue import batch_cluster
from jirei.pipeline.runtime.cluster.local import local_cluster
from jirei.pipeline.runtime.cluster.setup import dask_hushed, starting
from jirei.pipeline.runtime.cluster.workers import DEFAULT_WAIT, Workers
from jirei.pipeline.runtime.options import ClusterOptions

__all__ = ["Client", "ClusterOptions", "Workers", "connect"]


@contextlib.contextmanager
def _existing(address: str, options: ClusterOptions) -> Iterator[Workers]:
    is_file = os.path.isfile(address) or address.endswith(".json")
    if is_file and not os.path.isfile(address):
        raise JobError(f"there is no scheduler file {address}")
    with starting(f"reach the scheduler at {address}"):
        client = Client(**{"scheduler_file" if is_file else "address": address}, set_as_default=False)
    with client:
        yield Workers(client, options.wait or DEFAULT_WAIT, local=False)


@contextlib.contextmanager
def connect(options: ClusterOptions | None = None, client: Client | None = None) -> Iterator[Workers]:
    """The workers of the caller's client, which stays open, or of the cluster that the options describe."""
    options = options or ClusterOptions()
    if client is not None:
        if options.workers or options.scheduler or options.cluster:
            raise JobError("give either a client or the options of a cluster to start, not both")
        yield Workers(client, options.wait or DEFAULT_WAIT, local=False)
        return
    if options.scheduler is not None:
        source = _existing(options.scheduler, options)
    else:
        source = batch_cluster(options.cluster, options) if options.cluster else local_cluster(options)
    with dask_hushed(), source as workers:
        yield workers
        workers.take_leave()
