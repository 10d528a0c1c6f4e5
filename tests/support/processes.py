"""Real processes for tests: each is started in a group of its own, and ended by its id."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import time

import psutil

JIREI = [sys.executable, "-m", "jirei.pipeline.cli"]
PATIENCE = 240  # seconds; only a test that is failing waits this long


def until(condition, what, seconds=PATIENCE):
    """Wait for the condition to give something true, and return it."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.02)
    return value


def alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@contextlib.contextmanager
def running(command, **options):
    """A process that is killed on leaving, with all that it started."""
    with subprocess.Popen([str(word) for word in command], process_group=0, **options) as process:
        try:
            yield process
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


@contextlib.contextmanager
def dask_scheduler(folder, host="127.0.0.1", prefix=(), **options):
    """Run `dask scheduler`, and give its address. Its scheduler file is `scheduler.json` in the folder."""
    file = folder / "scheduler.json"
    command = [*prefix, sys.executable, "-m", "dask", "scheduler", "--host", host, "--port", 0, "--no-dashboard"]
    command += ["--dashboard-address", f"{host}:0", "--scheduler-file", file]
    with running(command, stderr=subprocess.DEVNULL, **options):
        yield json.loads(until(lambda: file.exists() and file.read_text().endswith("}") and file.read_text(), file))[
            "address"
        ]


def dask_worker(address, *flags, host="127.0.0.1", prefix=(), **options):
    """Run `dask worker`, with one thread."""
    command = [
        *prefix,
        sys.executable,
        "-m",
        "dask",
        "worker",
        address,
        "--nthreads",
        1,
        *["--host", host] * bool(host),
    ]
    command += ["--no-dashboard", "--dashboard-address", f"{host or '127.0.0.1'}:0", *flags]
    return running(command, stderr=subprocess.DEVNULL, **options)
