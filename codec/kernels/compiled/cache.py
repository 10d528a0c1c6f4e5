"""Where compiled kernels are kept.

numba's own disk cache sits beside the source, which may be read-only, and does not notice a change to a callee in
another file. This one lives in the user's cache folder and is keyed on the source of all the kernels in a package. It
builds on classes that numba does not promise to keep; without them, each process compiles for itself.
"""

import contextlib
import gc
import hashlib
import inspect
import logging
import os
import platform
import stat
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import filelock
import numba
import platformdirs

from jirei.codec.kernels.waiting import use_the_wait

SHARED_PACKAGES = [Path(__file__).parents[2] / name for name in ("kernels", "entropy")]  # any kernel may use theirs
log = logging.getLogger("jirei")


def _private_folder() -> str:
    """In the temporary folder: this user's, if nobody else can have put code there, or else a new one."""
    if hasattr(os, "getuid"):
        folder = Path(tempfile.gettempdir()) / f"jirei-{os.getuid()}"
        with contextlib.suppress(OSError):
            folder.mkdir(mode=0o700, exist_ok=True)
            found = folder.lstat()
            if found.st_uid == os.getuid() and found.st_mode == stat.S_IFDIR | 0o700:
                return str(folder)
    return tempfile.mkdtemp(prefix="jirei-")


def _kernels_in(parent: str) -> Path:
    folder = Path(parent) / "kernels"
    folder.mkdir(parents=True, exist_ok=True)
    tempfile.TemporaryFile(dir=folder).close()
    return folder


@cache
def cache_folder() -> Path:
    """JIREI_CACHE_DIR, else the user's cache folder; a private temporary one where that cannot be written."""
    parent = os.environ.get("JIREI_CACHE_DIR") or platformdirs.user_cache_dir("jirei")
    try:
        return _kernels_in(parent)
    except OSError as error:
        log.warning("cannot keep compiled kernels in %s (%s): set JIREI_CACHE_DIR to a writable folder", parent, error)
        os.environ["JIREI_CACHE_DIR"] = _private_folder()  # worker processes inherit it
        return _kernels_in(os.environ["JIREI_CACHE_DIR"])


@cache
def _folder_for(package: Path) -> Path:
    """One folder for each source text, compiler and processor, so that machines sharing a home never collide."""
    target = numba.core.registry.cpu_target.target_context.codegen().magic_tuple()
    key = hashlib.sha256(
        repr((numba.__version__, platform.python_version(), numba.config.BOUNDSCHECK, target)).encode()
    )
    for path in [path for folder in (*SHARED_PACKAGES, package) for path in sorted(folder.rglob("*.py"))]:
        key.update(path.read_bytes())
    return cache_folder() / f"{package.name}-{key.hexdigest()[:16]}"


@cache
def _cache_class() -> Any:
    from numba.core import caching

    class Locator(caching.InTreeCacheLocator):  # type: ignore[misc]
        def __init__(self, py_func: Any, py_file: str) -> None:
            super().__init__(py_func, py_file)
            self._cache_path = str(_folder_for(Path(inspect.getfile(py_func)).parent))

        def get_source_stamp(self) -> int:
            return 0  # the folder's name already stands for the source

    class Store(caching.CompileResultCacheImpl):  # type: ignore[misc]
        _locator_classes = (Locator,)

    class Cache(caching.FunctionCache):  # type: ignore[misc]
        _impl_class = Store

        def load_overload(self, sig: Any, target_context: Any) -> Any:
            try:
                # The inherited method first loads numba's whole compiler, a third of a second that no kernel needs.
                return self._load_overload(sig, target_context)
            except Exception:  # a damaged cache file costs a compilation, no more
                with contextlib.suppress(OSError):
                    self.flush()
                return None

        def save_overload(self, sig: Any, data: Any) -> None:
            try:
                super().save_overload(sig, data)
            except OSError as error:
                log.warning("cannot keep compiled kernels in %s (%s)", self.cache_path, error)

    return Cache


@cache
def _warn_once(message: str) -> None:
    log.warning("%s", message)


def keep_on_disk(dispatcher: Any) -> Any:
    try:
        dispatcher._cache = _cache_class()(dispatcher.py_func)
    except (ImportError, AttributeError, TypeError):
        _warn_once(f"compiled kernels cannot be kept with numba {numba.__version__}, so each process compiles them")
    except (RuntimeError, OSError):  # numba found the folder read-only
        _warn_once("the folder for compiled kernels cannot be written, so each process compiles them")
    return dispatcher


@contextlib.contextmanager
def _without_collection() -> Iterator[None]:
    """The compiler makes millions of objects that live on, and looking through them takes a tenth of its time."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


def _lock(path: Path) -> contextlib.AbstractContextManager[Any]:
    """None where the disk has no locks: filelock would take that for a busy one, and wait for ever."""
    try:
        with open(path, "a") as file, contextlib.suppress(BlockingIOError):
            if sys.platform != "win32":
                import fcntl

                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError:
        return contextlib.nullcontext()
    lock = filelock.FileLock(path)
    try:
        return lock.acquire(blocking=False)
    except filelock.Timeout:
        use_the_wait()
    return lock


@contextlib.contextmanager
def compiling_once(function: Callable[..., Any], what: str) -> Iterator[None]:
    folder = getattr(getattr(function, "_cache", None), "cache_path", None)
    if folder is None or (done := Path(folder) / f"{what}.done").exists():
        yield
        return
    with _lock(done.with_suffix(".lock")), _without_collection():
        if not done.exists():
            log.warning("compiling the %s kernels, once for this machine; it takes up to a minute", what)
        yield
        with contextlib.suppress(OSError):
            done.touch()
