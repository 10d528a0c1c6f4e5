"""What runs inside a Dask worker. Dask is only ever handed the standard library's functions and bytes."""

import asyncio
import contextlib
import pickle
import signal
import socket
import traceback
from collections import defaultdict
from functools import partial
from typing import Any

import psutil
from distributed import Status, Worker, get_worker

from jirei.pipeline.errors import JobError, describe
from jirei.pipeline.runtime.preflight import Requirements
from jirei.pipeline.runtime.stalls import STALLED, Stillness, thread_clock
from jirei.pipeline.runtime.tasks import Done, Raised

CLOSING = {"action": "closing-worker"}  # the event that Dask itself logs for a worker that is told to close
PAUSED = "is paused for lack of memory: give it more, or restart it"

_admitted: set[str] = set()
_stillness: dict[int, Stillness] = defaultdict(Stillness)


class Call(partial[Any]):
    """Unpickling this makes the call. So Dask walks no items, and its scheduler needs no jirei."""

    def __reduce__(self) -> tuple[Any, ...]:
        return self.func, self.args


def execute(pickled: bytes, requirements: Requirements) -> bytes:
    """Run a task. The answer is an `Ending`, or a `JobError` that ends the job, and a traceback."""
    try:
        if requirements.token not in _admitted:  # a task may come before the supervisor's check
            worker = get_worker()
            if problems := requirements.problems():
                raise JobError(f"worker {worker.address} on {socket.gethostname()} {' and '.join(problems)}")
            if not _admitted:
                worker.loop.add_callback(_announce_sigterm, worker)
            _admitted.add(requirements.token)
        task = pickle.loads(pickled)
        return pickle.dumps((Done((), task.function(task.items)), ""), pickle.HIGHEST_PROTOCOL)
    except JobError as error:
        return pickle.dumps((error, traceback.format_exc()))
    except (Exception, SystemExit) as error:
        return pickle.dumps((Raised(describe(error)), traceback.format_exc()))


def check(requirements: Requirements, address: str) -> list[str]:
    """What keeps this worker from the job. Asked now and then while no task ends, it also finds stuck tasks."""
    worker: Any = next((one for one in Worker._instances if one.address_safe == address), None)
    if worker is not None:
        threads = [thread for thread, key in dict(worker.active_threads).items() if str(key).startswith("jirei-")]
        if any(_stillness[thread].seconds(thread_clock(thread)) > requirements.deadline for thread in threads):
            return [STALLED.format(requirements.deadline)]
        waiting = worker.status == Status.paused and len(worker.state.ready)
        if _stillness[0].seconds((requirements.token, waiting)) > requirements.deadline and waiting:
            return [PAUSED]
    return requirements.problems()


def _announce_sigterm(worker: Any) -> None:
    """Dask takes any sudden end for a crash, so tell the scheduler of a SIGTERM before obeying it."""
    loop = asyncio.get_running_loop()

    async def announce() -> None:
        with contextlib.suppress(Exception):
            if psutil.Process().memory_info().rss < 0.9 * (worker.memory_manager.memory_limit or float("inf")):
                # Above that, the signal is the nanny's, and the task's own doing.
                await asyncio.wait_for(worker.scheduler.log_event(topic=worker.address, msg=CLOSING), 2)
        signal.signal(signal.SIGTERM, before)
        signal.raise_signal(signal.SIGTERM)

    with contextlib.suppress(ValueError):  # the worker is a thread of some other program
        before = signal.signal(signal.SIGTERM, lambda *_: asyncio.run_coroutine_threadsafe(announce(), loop))
