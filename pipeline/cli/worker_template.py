"""Importing this makes a process the template that local workers are forked from: see `spawning`."""

import contextlib
import gc
import importlib
import logging

from jirei.pipeline.terminal import LogLines

MODULES = (
    "distributed",
    "jirei.pipeline.runtime.cluster",
    "jirei.pipeline.ingest.changes",
    "jirei.codec.learning.plane_coder",
)

gc.disable()
logging.getLogger("jirei").addHandler(handler := LogLines())
for name in MODULES:
    with contextlib.suppress(Exception):  # a worker meets the same error, and can report it
        importlib.import_module(name)
logging.getLogger("jirei").removeHandler(handler)
gc.freeze()  # a collection would touch every object, and so give each worker its own copy
gc.enable()
