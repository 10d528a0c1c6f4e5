"""Telling a thread that waits on a hung mount from one that is slow: it uses no processor time at all."""

import contextlib
import logging
import os
import signal
import threading
import time
from collections.abc import Callable, Hashable, Iterator
from typing import NoReturn

from jirei.pipeline.errors import JobError
from jirei.pipeline.runtime import spawning

STALLED = "has stood still for {:g} s, as on a hung mount: mend that, or raise --wait"


def thread_clock(ident: int) -> float:
    """A thread's processor time; where the system does not tell it, a clock that never stops."""
    with contextlib.suppress(AttributeError, OSError):
        return time.clock_gettime(time.pthread_getcpuclockid(ident))
    return time.monotonic()


class Stillness:
    """For how long a reading has been the same."""

    _reading: Hashable = None
    _since = 0.0

    def seconds(self, reading: Hashable) -> float:
        if reading != self._reading:
            self._reading, self._since = reading, time.monotonic()
        return time.monotonic() - self._since


@contextlib.contextmanager
def watchdog(deadline: float, clean_up: Callable[[], None]) -> Iterator[None]:
    """End the `jirei` command if it stalls. A program that calls jirei keeps its own threads and signals."""
    if not spawning.owns_process() or not hasattr(signal, "SIGURG"):
        yield
        return
    over, stillness, main = threading.Event(), Stillness(), threading.get_ident()
    message = f"the driver {STALLED.format(deadline)}"

    def interrupt(*_: object) -> NoReturn:
        raise JobError(message)

    def watch() -> None:
        while not over.wait(deadline / 8):
            if (seconds := stillness.seconds(thread_clock(main))) > 2 * deadline:  # only an exit ends a wait on NFS
                logging.getLogger("jirei").error("%s", message)
                clean_up()
                os._exit(JobError.status)
            if seconds > 1.25 * deadline:  # a little after the waits that have deadlines of their own
                signal.pthread_kill(main, signal.SIGURG)

    signal.signal(signal.SIGURG, interrupt)
    threading.Thread(target=watch, name="jirei-watchdog", daemon=True).start()
    try:
        yield
    finally:
        over.set()
