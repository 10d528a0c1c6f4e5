"""A Dask preload script that lets a test watch a real worker, stop it at a known tile, and break it.

It is steered by files in the folder that JIREI_SABOTEUR names: see `support.jobs.Job`.
"""

import ctypes
import os
import resource
import threading
import zlib
from pathlib import Path

from jirei.pipeline.archive.coding import payloads
from jirei.pipeline.planning import effort
from jirei.pipeline.runtime.preflight import Place

FOLDER = Path(os.environ["JIREI_SABOTEUR"])


def setting(name):
    try:
        return int((FOLDER / name).read_text())
    except (FileNotFoundError, ValueError):
        return None


def reached(name):
    return (count := setting(name)) is not None and len((FOLDER / "coded").read_text().split()) >= count


def dask_setup(worker):
    encode_tile = payloads.encode_tile
    effort.TASK_EFFORT = setting("task-effort") or effort.TASK_EFFORT
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))

    def watched(samples, *others):
        if samples.shape[0] == setting("poisonous-height"):
            ctypes.string_at(0)
        if reached("full"):
            resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))
        while reached("hold"):
            (FOLDER / f"held-{os.getpid()}").touch()
            threading.Event().wait(None if setting("hang-in-task") else 0.02)
        with open(FOLDER / "coded", "a") as ledger:
            ledger.write(f"{zlib.crc32(samples.tobytes())}\n")
        return encode_tile(samples, *others)

    payloads.encode_tile = watched
    if setting("hang-in-check"):
        Place.problem = lambda place: threading.Event().wait()
    if setting("die-when-asked"):
        (FOLDER / "die-when-asked").unlink()
        worker.handlers["get_data"] = lambda *_, **__: os._exit(1)
