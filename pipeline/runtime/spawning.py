"""How the worker processes of a local cluster start, and what they must not inherit from the driver.

Importing Dask and numba takes a worker over a second. So on Linux the `jirei` command has one process, the template,
do that while the driver does the same, and workers are forked from it. A program that calls jirei's functions gets
fresh processes instead: it has only one fork server, which it may need itself.
"""

import contextlib
import os
import signal
import sys
from collections.abc import Iterator
from importlib.machinery import ModuleSpec

# Read as a process starts. The usual threshold has malloc hand back, and then fault in again, every tile's tables.
ENVIRONMENT = {"MALLOC_TRIM_THRESHOLD_": 2**26, "MALLOC_MMAP_THRESHOLD_": 2**25}
ENVIRONMENT |= dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), 1)

_method, _preload = "spawn", ""


@contextlib.contextmanager
def forking(module: str) -> Iterator[None]:
    """Allow a template that imports this module, and end it afterwards. For the owner of the process, once."""
    global _method, _preload
    _method, _preload = "forkserver" if sys.platform == "linux" else "spawn", module
    try:
        yield
    finally:
        _method, _preload = "spawn", ""
        if "multiprocessing.forkserver" in sys.modules:
            import psutil

            for child in psutil.Process().children():
                with contextlib.suppress(psutil.Error):
                    if any("multiprocessing.forkserver" in word for word in child.cmdline()):
                        child.kill()
                        child.wait()


def owns_process() -> bool:
    return bool(_preload)


def prepare() -> str:
    """Start the template if one is allowed, and give multiprocessing's name for the way to start workers."""
    global _method
    if _method == "forkserver":
        from multiprocessing import forkserver

        for name, value in ENVIRONMENT.items():
            os.environ.setdefault(name, str(value))
        os.environ["PYTHONSAFEPATH"] = "1"  # or it would import modules from the current folder, which may be data
        forkserver.set_forkserver_preload([_preload])
        try:
            with deaf_to_interrupts():
                forkserver.ensure_running()
        except OSError:  # TMPDIR may be too long for a socket's name
            _method = "spawn"
    return _method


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
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # starting it later would unblock the signal again
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
