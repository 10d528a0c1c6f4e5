"""What the worker processes of a local cluster must not inherit from the driver."""

import contextlib
import signal
import sys
from collections.abc import Iterator
from importlib.machinery import ModuleSpec
from multiprocessing import resource_tracker


@contextlib.contextmanager
def without_main_module() -> Iterator[None]:
    """Keep new processes from running the caller's script again, so that it needs no `__main__` guard."""
    main = sys.modules["__main__"]
    before = getattr(main, "__spec__", None)
    main.__spec__ = ModuleSpec("__main__", None)  # the one name that multiprocessing does not import afresh
    try:
        yield
    finally:
        main.__spec__ = before


@contextlib.contextmanager
def deaf_to_interrupts() -> Iterator[None]:
    """Threads started here, and the processes that they start, never see Ctrl-C: the driver alone acts on it."""
    if sys.platform == "win32":
        yield
        return
    resource_tracker.ensure_running()  # starting it later would unblock the signal again
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
