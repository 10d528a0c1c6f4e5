"""Where tasks run: a local cluster, an existing scheduler or a batch system. The only module that knows Dask."""

import asyncio
import contextlib
import functools
import importlib.util
import logging
import os
import pickle
import queue
import shutil
import socket
import time
import traceback
import uuid
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, cast

import cloudpickle
import dask.config
from distributed import Client, Future, KilledWorker, LocalCluster, Nanny, Security, SpecCluster, Status, get_worker

from jirei.pipeline import spawning
from jirei.pipeline.errors import JobError, describe
from jirei.pipeline.limits import usable_cores, usable_memory
from jirei.pipeline.options import BATCH_SYSTEMS, ClusterOptions
from jirei.pipeline.preflight import Place, Requirements, build
from jirei.pipeline.tasks import Attempt, Ending, Item, Killed, Raised, Result, Returned, Task, TaskMap
from jirei.pipeline.terminal import counted, duration, size

__all__ = ["Client", "ClusterOptions", "Workers", "connect"]

LOOPBACK = "127.0.0.1"
DRIVER_MEMORY = 2**29  # bytes that a local cluster leaves to the driver
WORKER_MEMORY = 2**30  # bytes without which a core gets no worker, unless the user asks
LEAST_WORKER_MEMORY = 2**28
JOB_GIBIBYTES_PER_CORE = 2
CENSUS_SECONDS = 2.0
DEFAULT_WAIT = 600.0  # seconds without any worker
QUEUE_WAIT = 86_400.0  # the same, while jobs wait in a batch system's queue
LOST_JOB_SECONDS = 20.0  # without a worker, after which a batch job that had one is replaced
START_ATTEMPTS = 3
RETRY_SECONDS = 60.0
DASK_LOGGERS = ("distributed", "distributed.client", "distributed.gc", "tornado.application", "asyncio")

# These two are for the clusters that jirei starts.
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
        notice = self._counted + 5
        while not self._census():
            if self._counted > notice:
                log.info("waiting for a worker, %s so far", duration(self._counted - self._manned))
                notice = self._counted + min(self._counted - self._manned, 600)
            time.sleep(0.2)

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
            raise _lost_scheduler(error) from error
        self._counted = time.monotonic()
        if gone := before.keys() - self._threads.keys():
            log.warning("lost %s, and the cluster now has %d", counted(len(gone), "worker"), len(self._threads))
        if self._upkeep:
            self._upkeep()
        if self._threads:
            self._manned = self._counted
        elif self._counted - self._manned > self._wait:
            raise JobError(f"the cluster has had no worker for {self._wait:g} s: start some, or raise --wait")
        return bool(self._threads)


def _lost_scheduler(error: BaseException) -> JobError:
    return JobError(f"lost the scheduler ({describe(error)}): run the same command to carry on")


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
        try:
            futures = self._workers.client.map(pickle.loads, calls, key=keys)
        except Exception as error:
            raise _lost_scheduler(error) from error
        for future, attempt in zip(futures, attempts, strict=True):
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
            answers = self._workers.client.gather(futures)
        except (Exception, asyncio.CancelledError):  # one of them has no answer
            endings = [self._ending(future) for future in futures]
        else:
            endings = [self._unpack(answer) for answer in answers]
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
        ending, trace = cast(tuple[Ending | JobError, str], pickle.loads(answer))
        for line in trace.splitlines():
            log.debug("on a worker: %s", line)
        if isinstance(ending, JobError):
            raise ending
        return ending


def _is_up(member: Any) -> bool:
    """Whether a local worker's nanny has started, or a batch job was accepted."""
    return member.status not in (Status.created, Status.failed, Status.closed)


class _Fleet:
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
def _dask_hushed() -> Iterator[None]:
    """Dask's own `silence_logs` reaches only its own handler, which it does without if the program has one."""
    levels = {logger: logger.level for logger in map(logging.getLogger, DASK_LOGGERS)}
    for logger in levels:
        logger.setLevel(_dask_log_level())
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)


@contextlib.contextmanager
def _staffed(cluster: SpecCluster, fleet: _Fleet, wait: float) -> Iterator[Workers]:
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
def _local(options: ClusterOptions) -> Iterator[Workers]:
    memory = min(options.memory_bytes or usable_memory(), usable_memory())
    memory = max(memory - DRIVER_MEMORY, memory // 2)
    count = options.workers or max(min(usable_cores(), memory // WORKER_MEMORY), 1)
    if memory // count < LEAST_WORKER_MEMORY:
        raise JobError(
            f"{counted(count, 'worker')} would have {size(memory // count)} each, "
            f"and need {size(LEAST_WORKER_MEMORY)}: use fewer workers or more memory"
        )
    with dask.config.set(DRIVER_SETTINGS | WORKER_SETTINGS), spawning.without_main_module():
        with spawning.deaf_to_interrupts(), _starting():
            cluster = LocalCluster(
                n_workers=0,
                threads_per_worker=1,
                memory_limit=memory // count,
                host=LOOPBACK,
                security=_security(),
                scheduler_kwargs=_dashboard(options),
                silence_logs=_dask_log_level(),
            )
        log.info("starting %s on this machine, with %s each", counted(count, "worker"), size(memory // count))
        with _staffed(cluster, _Fleet(cluster, count, "n"), options.wait or DEFAULT_WAIT) as workers:
            yield workers


@contextlib.contextmanager
def _starting(what: str = "start the cluster") -> Iterator[None]:
    try:
        yield
    except (OSError, RuntimeError, TypeError, ValueError) as error:
        raise JobError(f"cannot {what}: {error}") from error


@contextlib.contextmanager
def _existing(address: str, options: ClusterOptions) -> Iterator[Workers]:
    is_file = os.path.isfile(address) or address.endswith(".json")
    if is_file and not os.path.isfile(address):
        raise JobError(f"there is no scheduler file {address}")
    with _starting(f"reach the scheduler at {address}"):
        client = Client(**{"scheduler_file" if is_file else "address": address}, set_as_default=False)
    with client:
        yield Workers(client, options.wait or DEFAULT_WAIT, local=False)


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
        "scheduler_options": _dashboard(options) | scheduler,
        "job_script_prologue": [*exports, *(configured("job-script-prologue") or configured("env-extra") or [])],
    }


@contextlib.contextmanager
def _batch(system: str, options: ClusterOptions) -> Iterator[Workers]:
    try:
        import dask_jobqueue
    except ImportError as error:
        raise JobError("--cluster needs dask-jobqueue: install jirei's `cluster` extra") from error
    kind = getattr(dask_jobqueue, BATCH_SYSTEMS[system])
    if not shutil.which(command := kind.job_cls.submit_command.split()[0]):
        raise JobError(f"--cluster {system} needs the command {command}, which is not on the PATH")
    settings, jobs = _job_settings(system, options), options.jobs or 1
    with dask.config.set(DRIVER_SETTINGS):
        with _starting():
            cluster = kind(**settings, security=_security(), silence_logs=_dask_log_level())
        each = f"{counted(settings['cores'], 'core')} and {settings['memory']}"
        log.info("asking %s for %s of %s", system, counted(jobs, "job"), each)
        with _staffed(cluster, _Fleet(cluster, jobs, "jobs"), options.wait or QUEUE_WAIT) as workers:
            yield workers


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
        source = _batch(options.cluster, options) if options.cluster else _local(options)
    with _dask_hushed(), source as workers:
        yield workers
