"""The processor and the libraries that a bench ran on."""

import contextlib
import importlib.metadata
import platform
from collections.abc import Sequence
from pathlib import Path

from jirei.pipeline.runtime.runner import Runner
from jirei.pipeline.runtime.tasks import Failed, Task


def _describe(libraries: Sequence[str]) -> dict[str, str]:
    processor = platform.processor() or platform.machine()
    with contextlib.suppress(OSError):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        processor = next((line.partition(":")[2].strip() for line in lines if line.startswith("model name")), processor)
    facts = {"CPU": processor, "Python": platform.python_version()}
    for library in libraries:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            facts[library] = importlib.metadata.version(library)
    return facts


def describe_machine(runner: Runner) -> dict[str, str]:
    """As one worker sees it."""
    (outcome,) = runner.map([Task(_describe, ("jirei", "imagecodecs", "av"))])
    return {} if isinstance(outcome, Failed) else outcome.result
