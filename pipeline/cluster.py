"""Where tasks run: a local cluster, an existing scheduler or a batch system. The only module that knows Dask."""

import asyncio
import contextlib
import functools
import logging
import pickle
import queue
import socket
import time
import traceback
import uuid
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import cloudpickle
import dask.config
from dask.utils import parse_bytes
from distributed import Client, Future, KilledWorker, LocalCluster, Security, get_worker

from jirei.pipeline import spawning
from jirei.pipeline.errors import JobError, describe
from jirei.pipeline.limits import usable_cores, usable_memory
from jirei.pipeline.preflight import Place, Requirements, build
from jirei.pipeline.tasks import Attempt, Ending, Item, Killed, Raised, Result, Returned, Task, TaskMap
from jirei.pipeline.terminal import counted, size

BATCH_SYSTEMS = {"slurm": "SLURMCluster", "pbs": "PBSCluster", "sge": "SGECluster", "lsf": "LSFCluster"}
LOOPBACK = "127.0.0.1"
DRIVER_MEMORY = 2**29  # bytes that a local cluster leaves to the driver
WORKER_MEMORY = 2**30  # bytes without which a core gets no worker, unless the user asks
CENSUS_SECONDS = 2.0
DEFAULT_WAIT = 600.0  # seconds without any worker; a batch system's queue has no limit

# For clusters that jirei starts. Workers keep no results, so there is nothing to spill and no use in pausing.
OWN_CLUSTER = {
    "distributed.scheduler.allowed-failures": 0,  # `TaskMap` retries, and splits what it must
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.worker.memory.target": False,
    "distributed.worker.memory.spill": False,
    "distributed.worker.memory.pause": False,
    "distributed.worker.memory.monitor-interval": "500ms",
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.low-level-log-length": 100,
}

log = logging.getLogger("jirei")


@dataclass(frozen=True)
class ClusterOptions:
    """The cluster flags. With none of the first three, the cluster is local, on the cores that the process may use."""

    workers: int | None = None
    scheduler: str | None = None  # an address, or the path of a scheduler file
    cluster: str | None = None  # slurm, pbs, sge or lsf
    jobs: int | None = None
    memory: int | str | None = None  # for a whole local cluster: bytes, or text such as "16GB"
    dashboard: int | None = None  # a port of the loopback address
    wait: float | None = None  # seconds without any worker before giving up

    def __post_init__(self) -> None:
        if sum(choice is not None for choice in (self.workers, self.scheduler, self.cluster)) > 1:
            raise JobError("choose one of --workers, --scheduler and --cluster")
        if self.cluster is not None and self.cluster not in BATCH_SYSTEMS:
            raise JobError(f"there is no batch system {self.cluster!r}: choose from {', '.join(BATCH_SYSTEMS)}")
        if self.jobs is not None and self.cluster is None:
            raise JobError("--jobs counts a batch system's jobs, so it needs --cluster; for local cores use --workers")
        if self.memory is not None and (self.scheduler or self.cluster):
            raise JobError("--memory is for a local cluster: other workers have limits of their own")
        if self.dashboard is not None and self.scheduler:
            raise JobError("--dashboard is for a cluster that jirei starts: an existing scheduler has its own")
        if any(count is not None and count < 1 for count in (self.workers, self.jobs)):
            raise JobError("there must be at least 1 worker or job")


class Workers:
    """A connected cluster."""

    def __init__(self, client: Client, wait: float, local: bool, upkeep: Callable[[], None] | None = None) -> None:
        self.client = client
        self.local = local  # jirei started the workers itself, on this machine
        self._wait = wait
        self._upkeep = upkeep
        self._requirements: Requirements | None = None
        self._threads: dict[str, int] = {}
        self._counted = self._manned = time.monotonic()
        while not self._census():
            time.sleep(0.1)

    @property
    def threads(self) -> int:
        """How many tasks can run at once. It follows workers as they join and leave."""
        if time.monotonic() - self._counted > CENSUS_SECONDS:
            self._census()
        return max(sum(self._threads.values()), 1)

    def map(self, tasks: Iterable[Task[Item, Result]], window: int | None = None) -> TaskMap[Item, Result]:
        """Run tasks, at most `window` at a time: by default a few for each thread."""
        return TaskMap(_Executor(self, self._requirements), tasks, window)

    def check(self, *places: Place) -> None:
        """Raise `JobError`, naming the workers, unless all have this jirei and reach the places.

        A worker that joins later makes the same check before its first task.
        """
        if self.local:
            return
        self._requirements = Requirements(uuid.uuid4().hex, build(), places)
        answers = self.client.run(_inspector(), pickle.dumps(self._requirements), on_error="return")
        workers_with = defaultdict(list)
        for address, answer in sorted(answers.items()):
            if isinstance(answer, OSError):
                continue  # it has just left
            host, problems = ("?", [f"cannot run jirei: {answer}"]) if isinstance(answer, Exception) else answer
            for problem in problems:
                workers_with[problem].append(f"{address} on {host}")
        if workers_with:
            raise JobError("; ".join(_blame(names, problem) for problem, names in workers_with.items()))

    def _census(self) -> bool:
        """Count the workers, and say whether there are any."""
        before = self._threads
        try:
            if self.client.status != "running":
                raise OSError("the connection has closed")
            self._threads = self.client.nthreads()
        except OSError as error:
            raise JobError(f"lost the scheduler ({describe(error)}): run the same command to carry on") from error
        self._counted = time.monotonic()
        if self._upkeep:
            self._upkeep()
        if before.keys() - self._threads.keys():
            log.warning("%s left; %d remain", counted(len(before.keys() - self._threads), "worker"), len(self._threads))
        if self._threads:
            self._manned = self._counted
        elif self._counted - self._manned > self._wait:
            raise JobError(f"the cluster has had no worker for {self._wait:g} s: start some, or raise --wait")
        return bool(self._threads)


def _blame(workers: Sequence[str], problem: str) -> str:
    others = f" (and {len(workers) - 5} more)" if len(workers) > 5 else ""
    return f"{'worker' if len(workers) == 1 else 'each of the workers'} {', '.join(workers[:5])}{others} {problem}"


def _inspector() -> Callable[[bytes], Any]:
    # A nested function travels by value, so it runs even on a worker that has no jirei.
    async def inspect(requirements: bytes) -> tuple[str, list[str]]:
        try:
            problems = await asyncio.to_thread(lambda: pickle.loads(requirements).problems())
        except (ImportError, AttributeError) as error:
            problems = [f"does not have the driver's jirei: {error}"]
        return socket.gethostname(), problems

    return inspect


def _execute(pickled: bytes, requirements: Requirements | None) -> bytes:
    """Run a task on its worker. The answer is an `Ending`, or a `JobError` that ends the job."""
    try:
        if requirements and (problems := requirements.problems()):
            raise JobError(_blame([f"{get_worker().address} on {socket.gethostname()}"], " and ".join(problems)))
        task = pickle.loads(pickled)
        return pickle.dumps((Returned(task.function(task.items)), ""), pickle.HIGHEST_PROTOCOL)
    except JobError as error:
        return pickle.dumps((error, traceback.format_exc()))
    except (Exception, SystemExit) as error:
        return pickle.dumps((Raised(describe(error)), traceback.format_exc()))


@dataclass(frozen=True)
class _Call:
    """Unpickling this runs the task, so Dask sees only bytes: it walks no items, and its scheduler needs no jirei."""

    pickled: bytes
    requirements: Requirements | None

    def __reduce__(self) -> tuple[Any, ...]:
        return _execute, (self.pickled, self.requirements)


class _Executor:
    def __init__(self, workers: Workers, requirements: Requirements | None) -> None:
        self._workers = workers
        self._requirements = requirements
        self._running: dict[Future[bytes], Attempt] = {}
        self._ended: queue.SimpleQueue[Future[bytes]] = queue.SimpleQueue()

    @property
    def threads(self) -> int:
        return self._workers.threads

    def start(self, attempts: Sequence[Attempt]) -> None:
        calls = [pickle.dumps(_Call(cloudpickle.dumps(attempt.task), self._requirements)) for attempt in attempts]
        keys = [f"jirei-{uuid.uuid4().hex}" for _ in calls]
        for future, attempt in zip(self._workers.client.map(pickle.loads, calls, key=keys), attempts, strict=True):
            self._running[future] = attempt
            future.add_done_callback(self._ended.put)

    def collect(self) -> list[tuple[Attempt, Ending]]:
        try:
            futures = [self._ended.get(timeout=CENSUS_SECONDS)]
        except queue.Empty:
            _ = self.threads  # notices a cluster that has gone
            return []
        futures += [self._ended.get() for _ in range(self._ended.qsize())]
        try:
            endings = [self._unpack(answer) for answer in self._workers.client.gather(futures)]
        except (KilledWorker, asyncio.CancelledError, Exception):
            endings = [self._ending(future) for future in futures]
        for future in futures:
            future.release()
        return [(self._running.pop(future), ending) for future, ending in zip(futures, endings, strict=True)]

    def cancel(self) -> None:
        for future in self._running:
            future.release()
        self._running.clear()

    def _ending(self, future: "Future[bytes]") -> Ending:
        try:
            answer = future.result()
        except KilledWorker as death:
            return Killed(death.allowed_failures + 1)
        except (Exception, asyncio.CancelledError) as error:
            raise JobError(
                f"the cluster dropped a task ({describe(error)}): run the same command to carry on"
            ) from error
        return self._unpack(answer)

    @staticmethod
    def _unpack(answer: bytes) -> Ending:
        ending: Ending | JobError
        ending, trace = pickle.loads(answer)
        for line in trace.splitlines():
            log.debug("on a worker: %s", line)
        if isinstance(ending, JobError):
            raise ending
        return ending


def _security() -> Security | None:
    """Dask's TLS settings, if it has any. Whoever sets certificates means them to be used."""
    configured = dask.config.get("distributed.comm.tls.ca-file") or Security().require_encryption
    return Security(require_encryption=True) if configured else None


def _dashboard(options: ClusterOptions) -> dict[str, Any]:
    # The scheduler serves HTTP even with no dashboard, and on every interface unless it is given an address.
    return {"dashboard": options.dashboard is not None, "dashboard_address": f"{LOOPBACK}:{options.dashboard or 0}"}


@contextlib.contextmanager
def _local(options: ClusterOptions) -> Iterator[Workers]:
    memory = min(parse_bytes(options.memory), usable_memory()) if options.memory else usable_memory()
    memory = max(memory - DRIVER_MEMORY, memory // 2)
    count = options.workers or max(min(usable_cores(), memory // WORKER_MEMORY), 1)
    with contextlib.ExitStack() as stack:
        stack.enter_context(dask.config.set(OWN_CLUSTER))
        stack.enter_context(spawning.without_main_module())
        with spawning.deaf_to_interrupts():
            cluster = LocalCluster(
                n_workers=0,
                threads_per_worker=1,
                memory_limit=memory // count,
                host=LOOPBACK,
                security=_security(),
                scheduler_kwargs=_dashboard(options),
                silence_logs=logging.WARNING if log.isEnabledFor(logging.DEBUG) else logging.CRITICAL,
            )
            stack.enter_context(cluster)
        cluster.scale(count)
        client = stack.enter_context(Client(cluster, set_as_default=False))
        log.info("starting %s on this machine, with %s each", counted(count, "worker"), size(memory // count))
        client.forward_logging("jirei")
        client.wait_for_workers(count, timeout=options.wait or DEFAULT_WAIT)
        yield Workers(client, options.wait or DEFAULT_WAIT, local=True)


@contextlib.contextmanager
def _existing(address: str, options: ClusterOptions) -> Iterator[Workers]:
    try:
        client = Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise JobError(f"cannot reach the scheduler at {address}: {describe(error)}") from error
    with client:
        yield Workers(client, options.wait or DEFAULT_WAIT, local=False)


@contextlib.contextmanager
def _batch(system: str, options: ClusterOptions) -> Iterator[Workers]:
    import dask_jobqueue

    with dask.config.set(OWN_CLUSTER), getattr(dask_jobqueue, BATCH_SYSTEMS[system])() as cluster:
        upkeep = functools.partial(cluster.scale, jobs=options.jobs or 1)
        upkeep()
        with Client(cluster, set_as_default=False) as client:
            yield Workers(client, options.wait or float("inf"), local=False, upkeep=upkeep)


@contextlib.contextmanager
def connect(options: ClusterOptions | None = None, client: Client | None = None) -> Iterator[Workers]:
    """The workers of the caller's client, which stays open, or of the cluster that the options describe."""
    options = options or ClusterOptions()
    if client is not None:
        yield Workers(client, options.wait or DEFAULT_WAIT, local=False)
        return
    if options.scheduler is not None:
        source = _existing(options.scheduler, options)
    else:
        source = _batch(options.cluster, options) if options.cluster else _local(options)
    with source as workers:
        yield workers
