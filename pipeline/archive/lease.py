"""One writer at a time.

The lock is a lease that its holder keeps renewing, which works on object stores and across hosts, and needs no
agreement between clocks: a lease that nobody renews while it is watched belongs to a dead job. Where the file system
has `flock`, that settles the question at once.
"""

import contextlib
import errno
import json
import logging
import os
import socket
import sys
import threading
import time
import uuid
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any

from jirei.pipeline.archive.names import OBJECTS
from jirei.pipeline.archive.store import Store
from jirei.pipeline.errors import JobError

LEASE = f"{OBJECTS}/lease.json"
FLOCK = f"{OBJECTS}/lock"
RENEW_SECONDS = 5.0
PATIENCE_SECONDS = 30.0

log = logging.getLogger("jirei")


def _read(store: Store) -> dict[str, Any] | None:
    try:
        lease = json.loads(store.find(LEASE) or b"")
    except ValueError:
        return None
    return lease if isinstance(lease, dict) else None


def require_lock(store: Store, run: str) -> None:
    """Raise unless this run still holds the lock. Tasks that outlive their driver stop here, before they write."""
    for pause in (0.1, 0.5, 0):  # on a network file system, a look may meet the lease as it is being replaced
        with contextlib.suppress(OSError) if pause else contextlib.nullcontext():
            if (_read(store) or {}).get("run") == run:
                return
        time.sleep(pause)
    raise JobError(f"this job no longer holds the lock of {store.url}: another has taken it over")


def _machine() -> str:
    """Names the processes that can see one another: containers may share a host name and yet not."""
    with contextlib.suppress(OSError), open("/proc/sys/kernel/random/boot_id") as boot:
        return f"{boot.read().strip()} {os.readlink('/proc/self/ns/pid')}"
    return socket.gethostname()


def _refusal(store: Store, lease: dict[str, Any] | None) -> JobError:
    holder = f" (process {lease.get('pid')} on {lease.get('host')}, since {lease.get('since')})" if lease else ""
    return JobError(f"the archive {store.url} is locked by another job{holder}: wait for it to end")


@contextlib.contextmanager
def _flock(store: Store) -> Iterator[bool]:
    """Hold the system's own lock, and say whether there is one."""
    if store.fs is not None or sys.platform == "win32":
        yield False
        return
    import fcntl

    try:
        os.makedirs(store.path(OBJECTS), exist_ok=True)
        descriptor = os.open(store.path(FLOCK), os.O_RDWR | os.O_CREAT, 0o666)
    except OSError as error:
        raise store.unwritable(error) from error
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            held = True
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EACCES):
                raise _refusal(store, _read(store)) from None
            held = False
        yield held
    finally:
        os.close(descriptor)


def _is_running(pid: Any) -> bool:
    import psutil

    try:
        return bool(psutil.Process(pid).status() != psutil.STATUS_ZOMBIE)
    except (psutil.NoSuchProcess, TypeError, ValueError):
        return False


def _wait_for_expiry(store: Store, lease: dict[str, Any], flocked: bool) -> None:
    """Return if the lease's holder is dead."""
    here = lease.get("machine") == _machine()
    if here and ((flocked and lease.get("flock")) or not _is_running(lease.get("pid"))):
        return
    log.info(
        "watching for %g s whether the job on %s that locked the archive lives", PATIENCE_SECONDS, lease.get("host")
    )
    deadline = time.monotonic() + PATIENCE_SECONDS
    while time.monotonic() < deadline:
        time.sleep(RENEW_SECONDS / 10)
        if (now := _read(store)) is None:
            return
        if now != lease:
            raise _refusal(store, now)


@contextlib.contextmanager
def locked(store: Store) -> Iterator[str]:
    """Hold the archive's lock, or raise `JobError`. Gives the name of this run."""
    with _flock(store) as flocked:
        if (old := _read(store)) is not None:
            _wait_for_expiry(store, old, flocked)
            log.warning("the last job on this archive died; carrying on from where it got to")
        now = datetime.now(UTC)
        run = f"{now:%Y%m%dT%H%M%S.%fZ}-{uuid.uuid4().hex[:6]}"
        lease = {"run": run, "host": socket.gethostname(), "pid": os.getpid(), "machine": _machine(), "flock": flocked}

        def write(beat: int) -> None:
            fields = {**lease, "since": now.isoformat(timespec="seconds"), "beat": beat}
            store.put(LEASE, json.dumps(fields).encode(), durable=False)

        def renew() -> None:
            beat = 0
            while not over.wait(RENEW_SECONDS):
                with contextlib.suppress(Exception):  # a hitch is survived, and a lost lock stops the tasks
                    require_lock(store, run)
                    write(beat := beat + 1)

        write(0)
        if not flocked:
            time.sleep(RENEW_SECONDS / 25)  # of two jobs that start together, the last to write goes on
            if (holder := _read(store)) is None or holder.get("run") != run:
                raise _refusal(store, holder)
        over = threading.Event()
        renewer = threading.Thread(target=renew, name="jirei-lease", daemon=True)
        renewer.start()
        try:
            yield run
        finally:
            over.set()
            renewer.join()
            with contextlib.suppress(JobError, OSError):
                require_lock(store, run)
                store.delete([LEASE])
