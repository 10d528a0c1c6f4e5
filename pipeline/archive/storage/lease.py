"""One writer at a time.

The lock is a lease that its holder keeps renewing, which works on object stores and across hosts, and needs no
agreement between clocks: a lease that nobody renews while it is watched belongs to a dead job. Where the file system
has `flock`, that settles the question at once.
"""

import contextlib
import errno
import itertools
import json
import logging
import os
import posixpath
import socket
import sys
import threading
import time
import uuid
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

from jirei.pipeline.archive.storage.names import OBJECTS, PARTIAL
from jirei.pipeline.archive.storage.store import Store
from jirei.pipeline.errors import JobError

LEASE = f"{OBJECTS}/lease.json"
FLOCK = f"{OBJECTS}/lock"
RENEW_SECONDS = 5.0
PATIENCE_SECONDS = 30.0
DELETES = 64  # between looks at the lease

log = logging.getLogger("jirei")


def _read(store: Store) -> dict[str, Any] | None:
    try:
        lease = json.loads(store.find(LEASE) or b"")
    except ValueError:
        return None
    return lease if isinstance(lease, dict) else None


@dataclass(frozen=True)
class Lease:
    """One job's hold on an archive. Whatever replaces or deletes an object goes through it.

    A job may be suspended at any point and wake after another has taken over. So an object is looked at first, then
    the lease, and the write is refused if the object has changed since.
    """

    store: Store = field(compare=False)
    token: str

    def require(self) -> None:
        """Raise unless the job still holds the lease. Tasks that outlive their driver stop here, before they write."""
        for pause in (0.1, 0.5, 0):  # on a network file system, a look may meet the lease as it is being replaced
            with contextlib.suppress(OSError) if pause else contextlib.nullcontext():
                if (_read(self.store) or {}).get("run") == self.token:
                    return
            time.sleep(pause)
        raise JobError(f"this job no longer holds the lock of {self.store.url}: another has taken it over")

    def replace(self, objects: Mapping[str, bytes]) -> None:
        if objects:
            store = self.store
            etags = dict(zip(objects, store.each(store.etag, objects), strict=True))
            self.require()
            if not all(store.each(lambda key: store.replace(key, objects[key], etags[key], durable=False), objects)):
                self.require()  # or else it was another task of this job that came first
            store.sync(objects)

    def put(self, key: str, data: bytes) -> None:
        """Write an object that can be made again, and so need not wait for the disk."""
        if not self.store.create(key, data, durable=False):
            self.replace({key: data})

    def delete(self, keys: Sequence[str]) -> None:
        """Delete objects by name, and the local folders that they leave empty."""
        for start in range(0, len(keys), DELETES):
            self.require()
            self.store.delete(keys[start : start + DELETES])
        for folder in sorted(set(map(posixpath.dirname, keys)) - {PARTIAL}, reverse=True):
            self.store.drop_empty(folder)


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


def _wait_for_expiry(store: Store, lease: dict[str, Any], flocked: bool) -> bool:
    """Whether the lease's holder has died, or else has let go. Raises if it lives."""
    here = lease.get("machine") == _machine()
    if here and ((flocked and lease.get("flock")) or not _is_running(lease.get("pid"))):
        return True
    if flocked and not lease:  # a power cut may leave it empty
        return True
    log.info(
        "watching for %g s whether the job on %s that locked the archive lives", PATIENCE_SECONDS, lease.get("host")
    )
    deadline = time.monotonic() + PATIENCE_SECONDS
    while time.monotonic() < deadline:
        time.sleep(RENEW_SECONDS / 10)
        if store.etag(LEASE) is None:
            return False
        if (now := _read(store)) not in (None, lease):
            raise _refusal(store, now)
    return True


def _take(store: Store, data: bytes, etag: str | None) -> bool:
    """Of two jobs that start together, only one succeeds."""
    try:
        return store.replace(LEASE, data, etag, durable=False)
    except JobError:
        if store.fs is None:
            raise
        store.conditional = False  # it may reject the condition itself
        return store.replace(LEASE, data, etag, durable=False)


@contextlib.contextmanager
def locked(store: Store) -> Iterator[Lease]:
    """Hold the archive's lock, or raise `JobError`."""
    with _flock(store) as flocked:
        if (etag := store.etag(LEASE)) is not None:
            if _wait_for_expiry(store, _read(store) or {}, flocked):
                log.warning("the last job on this archive died; carrying on from where it got to")
            else:
                etag = None
        now = datetime.now(UTC)
        lease = Lease(store, f"{now:%Y%m%dT%H%M%S.%fZ}-{uuid.uuid4().hex[:6]}")
        holder = {"run": lease.token, "host": socket.gethostname(), "pid": os.getpid(), "machine": _machine()}
        holder |= {"flock": flocked, "since": now.isoformat(timespec="seconds")}

        def renew() -> None:
            for beat in itertools.count(1):
                if over.wait(RENEW_SECONDS):
                    return
                with contextlib.suppress(Exception):  # a hitch is survived, and a lost lock stops the tasks
                    lease.replace({LEASE: json.dumps(holder | {"beat": beat}).encode()})

        if not _take(store, json.dumps(holder).encode(), etag):
            raise _refusal(store, _read(store))
        over = threading.Event()
        renewer = threading.Thread(target=renew, name="jirei-lease", daemon=True)
        renewer.start()
        try:
            store.probe()
            if not store.conditional or (etag and not flocked):
                time.sleep(RENEW_SECONDS / 25)  # where a write cannot be refused, the last to write goes on
                if ((other := _read(store)) or {}).get("run") != lease.token:
                    raise _refusal(store, other)
            if not store.conditional:
                log.warning("%s ignores conditional writes: do not start two jobs on it at the same moment", store.url)
            yield lease
        finally:
            over.set()
            renewer.join(RENEW_SECONDS)
            with contextlib.suppress(JobError, OSError):
                lease.delete([LEASE])
