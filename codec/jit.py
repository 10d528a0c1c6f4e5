"""How kernels are compiled, and where the result is kept.

numba's own disk cache sits beside the source, which may be read-only, and does not notice a change to a callee in
another file. This one lives in the user's cache folder and is keyed on the source of all the kernels in a package.
"""

import contextlib
import hashlib
import logging
import os
import platform
import tempfile
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import filelock
import numba
import platformdirs
from numba.core import caching

Function = TypeVar("Function", bound=Callable[..., Any])
SHARED_SOURCES = ("jit.py", "lanes.py", "rangecoder.py")
log = logging.getLogger("jirei")


@cache
def cache_folder() -> Path:
    """JIREI_CACHE_DIR, else the user's cache folder; a private temporary one where that cannot be written."""
    folder = Path(os.environ.get("JIREI_CACHE_DIR") or platformdirs.user_cache_dir("jirei")) / "kernels"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        log.warning("cannot keep compiled kernels in %s (%s): set JIREI_CACHE_DIR to a writable folder", folder, error)
        os.environ["JIREI_CACHE_DIR"] = tempfile.mkdtemp(prefix="jirei-")  # worker processes inherit it
        return cache_folder.__wrapped__()
    return folder


@cache
def _folder_for(package: Path) -> Path:
    """One folder for each source text, compiler and processor, so that machines sharing a home never collide."""
    target = numba.core.registry.cpu_target.target_context.codegen().magic_tuple()
    key = hashlib.sha256(
        repr((numba.__version__, platform.python_version(), numba.config.BOUNDSCHECK, target)).encode()
    )
    for path in [*(Path(__file__).with_name(name) for name in SHARED_SOURCES), *sorted(package.glob("*.py"))]:
        key.update(path.read_bytes())
    return cache_folder() / f"{package.name}-{key.hexdigest()[:16]}"


class _Locator(caching.InTreeCacheLocator):  # type: ignore[misc]
    def __init__(self, py_func: Any, py_file: str) -> None:
        super().__init__(py_func, py_file)
        self._cache_path = str(_folder_for(Path(py_file).parent))

    def get_source_stamp(self) -> int:
        return 0  # the folder's name already stands for the source


class _Store(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (_Locator,)


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    _impl_class = _Store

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


def _cached(dispatcher: Any) -> Any:
    dispatcher._cache = _Cache(dispatcher.py_func)

    return dispatcher


def kernel(function: Function) -> Function:
    """Compile and keep a function that Python calls. It cannot allocate, and so counts no references."""
    return cast(Function, _cached(numba.njit(nogil=True, _nrt=False, error_model="numpy")(function)))


def _internal(function: Function, **options: bool) -> Function:
    jit = numba.njit(_nrt=False, error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True, **options)
    return cast(Function, jit(function))


def stage(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return _internal(function)


def inline(function: Function) -> Function:
    """Compile a function into each kernel that calls it."""
    return _internal(function, forceinline=True)


@contextlib.contextmanager
def compiling_once(function: Callable[..., Any], what: str) -> Iterator[None]:
    """Wrap a process's first call of a kernel: one process on the machine compiles it, and the others wait."""
    folder = Path(cast(Any, function)._cache.cache_path)
    done = folder / f"{what}.done"
    if done.exists():
        yield
        return
    with filelock.FileLock(folder / f"{what}.lock"):
        if not done.exists():
            log.warning("compiling the %s kernels, once for this machine; it takes up to a minute", what)
        yield
        with contextlib.suppress(OSError):
            done.touch()
