"""Dask as the runner's back end. The only package that knows it."""

import contextlib
import functools
import json
import logging
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from pathlib import Path
from typing import Any

import dask.config
from dask.utils import parse_timedelta
from distributed import Client

from jirei.pipeline.errors import JobError, describe
from jirei.pipeline.runtime.cluster.backend import DaskBackend
from jirei.pipeline.runtime.cluster.pool import Pool
from jirei.pipeline.runtime.cluster.start import batch_cluster, dask_hushed, local_cluster, quieten, starting
from jirei.pipeline.runtime.cluster.supervisor import WorkerSupervisor
from jirei.pipeline.runtime.options import DEFAULT_WAIT, QUEUE_WAIT, ClusterOptions
from jirei.pipeline.runtime.preflight import Requirements

LOCAL_START_SECONDS = 60.0  # that local workers get, however short the wait
CLOSE_SECONDS = 5.0

log = logging.getLogger("jirei")


@contextlib.contextmanager
def connect(options: ClusterOptions, client: Any, requirements: Callable[[], Requirements]) -> Iterator[DaskBackend]:
    """The back end, once it has a worker that passed its check. Whatever was started for it ends with it."""
    wait = options.wait if options.wait is not None else QUEUE_WAIT if options.cluster else DEFAULT_WAIT
    with contextlib.ExitStack() as stack:
        pool: Pool | None = None
        if client is None:
            stack.enter_context(dask_hushed())
            if options.scheduler is not None:
                client = _reach(options.scheduler, options.deadline)
                stack.callback(_quietly, client.close, CLOSE_SECONDS)
            else:
                cluster, pool = stack.enter_context((batch_cluster if options.cluster else local_cluster)(options))
                wait = wait if options.cluster else max(wait, LOCAL_START_SECONDS)
                stack.callback(_quietly, cluster.close, CLOSE_SECONDS)
                stack.callback(_quietly, (client := Client(cluster, set_as_default=False)).close, CLOSE_SECONDS)
                stack.callback(_quietly, client.sync, pool.close)
                client.register_worker_callbacks(functools.partial(logging.captureWarnings, True))
                client.forward_logging(level=logging.WARNING)
                if options.dashboard is not None:
                    log.info("the dashboard is at %s", cluster.dashboard_link)
                else:
                    client.sync(quieten, cluster.scheduler)
        supervisor = WorkerSupervisor(client, wait, requirements)
        backend = stack.enter_context(contextlib.closing(DaskBackend(client, supervisor, pool)))
        backend.spawn(supervisor.watch())
        if pool:
            backend.spawn(pool.keep_up())
        while not supervisor.ready:
            backend.poll(0.01)
        yield backend
        _quietly(client.sync, supervisor.census, callback_timeout=CLOSE_SECONDS)  # to log a worker that was just lost


def _reach(address: str, deadline: float) -> Client:
    if Path(address).is_file() or address.endswith(".json"):
        try:
            address = json.loads(Path(address).read_bytes())["address"]
        except FileNotFoundError:
            raise JobError(f"there is no scheduler file {address}") from None
        except (OSError, ValueError, LookupError, TypeError) as error:
            raise JobError(f"the scheduler file {address} holds no address: {describe(error)}") from error
    timeout = min(deadline, parse_timedelta(dask.config.get("distributed.comm.timeouts.connect")))
    connected: Future[Client] = Future()

    def attempt() -> None:  # on a thread, since Dask's timeout does not cover a scheduler that accepts and is silent
        try:
            connected.set_result(Client(address, timeout=timeout, set_as_default=False))
        except Exception as error:
            connected.set_exception(error)

    threading.Thread(target=attempt, daemon=True).start()
    with starting(f"reach the scheduler at {address}"):
        return connected.result(timeout * 1.1)


def _quietly(function: Callable[..., Any], *arguments: Any, **options: Any) -> None:
    """A step of the clean-up, which must not hide how the job ended."""
    try:
        function(*arguments, **options)
    except Exception:
        log.debug("the cluster did not close cleanly", exc_info=True)
