"""Compressed video sensing on files: `sense` on one core, and `recover` on a cluster."""

import importlib.util

from jirei.pipeline.errors import JobError


def require(*modules: str) -> None:
    """Refuse to start without the optional packages that the job will need."""
    if missing := [module for module in modules if importlib.util.find_spec(module) is None]:
        raise JobError(
            f'this needs {" and ".join(missing)}: install jirei\'s sensing extra (pip install ".[sensing]" in a clone)'
        )


require("scipy")
