"""The cores and memory that this process was given: by its affinity, its control groups and the batch system."""

import math
import os
from collections.abc import Iterator, Mapping
from pathlib import Path, PurePosixPath

import psutil

MEBIBYTE = 2**20
CORE_VARIABLES = ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "NCPUS", "PBS_NUM_PPN", "NSLOTS", "LSB_DJOB_NUMPROC")


def _groups(root: Path, controller: str) -> Iterator[Path]:
    """The folders of this process's control group and of all above it, since a limit on any of them binds."""
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, group = line.split(":", 2)
        if not controllers or controller in controllers.split(","):  # version 2 lists no controllers
            path = PurePosixPath(group.lstrip("/"))
            for mount in {controllers, controller if controllers else ""}:
                yield from (root / "sys/fs/cgroup" / mount / level for level in (path, *path.parents))


def _numbers(*files: Path) -> list[int]:
    """The numbers in the files; none if one is absent or says that there is no limit."""
    try:
        numbers = [int(word) for file in files for word in file.read_text().split()]
    except (OSError, ValueError):
        return []
    return numbers if all(number > 0 for number in numbers) else []


def _variable(environment: Mapping[str, str], name: str) -> int:
    value = environment.get(name, "")
    return int(value) if value.isdecimal() else 0


def usable_cores(environment: Mapping[str, str] = os.environ, root: Path = Path("/")) -> int:
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    limits += filter(None, (_variable(environment, name) for name in CORE_VARIABLES))
    for group in _groups(root, "cpu"):
        share = _numbers(group / "cpu.max") or _numbers(group / "cpu.cfs_quota_us", group / "cpu.cfs_period_us")
        if len(share) == 2:
            limits.append(math.ceil(share[0] / share[1]))
    return min(limits)


def usable_memory(environment: Mapping[str, str] = os.environ, root: Path = Path("/")) -> int:
    """In bytes."""
    cores = _variable(environment, "SLURM_CPUS_ON_NODE") or _variable(environment, "SLURM_CPUS_PER_TASK") or 1
    limits = [
        psutil.virtual_memory().total,
        _variable(environment, "SLURM_MEM_PER_NODE") * MEBIBYTE,
        _variable(environment, "SLURM_MEM_PER_CPU") * MEBIBYTE * cores,
    ]
    for group in _groups(root, "memory"):
        for name in ("memory.max", "memory.high", "memory.limit_in_bytes"):
            limits += _numbers(group / name)
    return min(filter(None, limits))
