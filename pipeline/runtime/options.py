"""Where a job should run. Saying so does not import Dask, which a run with nothing to do never needs."""

from dataclasses import dataclass

from jirei.pipeline.errors import JobError

BATCH_SYSTEMS = {"slurm": "SLURMCluster", "pbs": "PBSCluster", "sge": "SGECluster", "lsf": "LSFCluster"}
DEFAULT_WAIT, QUEUE_WAIT = 600.0, 86_400.0
LEAST_DEADLINE = 2.0  # seconds that a healthy answer may take, however short the wait


@dataclass(frozen=True, kw_only=True)
class ClusterOptions:
    """Where a job runs: the cluster flags. With no `scheduler` or `cluster`, it runs on this machine."""

    workers: int | None = None
    scheduler: str | None = None  # an address, or the path of a scheduler file
    cluster: str | None = None  # slurm, pbs, sge or lsf
    jobs: int | None = None
    memory: int | str | None = None  # for a whole local cluster: bytes, or text such as "16GB"
    dashboard: int | None = None  # a port of the loopback address
    wait: float | None = None  # seconds to wait for a worker, the scheduler, a batch command or a mount

    def __post_init__(self) -> None:
        if sum(choice is not None for choice in (self.workers, self.scheduler, self.cluster)) > 1:
            raise JobError("choose one of --workers, --scheduler and --cluster")
        if self.scheduler is not None and not self.scheduler.strip():
            raise JobError("the address of the scheduler is empty")
        if self.cluster is not None and self.cluster not in BATCH_SYSTEMS:
            raise JobError(f"there is no batch system {self.cluster!r}: choose from {', '.join(BATCH_SYSTEMS)}")
        if self.jobs is not None and self.cluster is None:
            raise JobError("--jobs counts a batch system's jobs, so it needs --cluster; for local cores use --workers")
        if self.memory is not None and (self.scheduler or self.cluster):
            raise JobError("--memory is for a local cluster: other workers have limits of their own")
        if self.dashboard is not None and self.scheduler:
            raise JobError("--dashboard is for a cluster that jirei starts: an existing scheduler has its own")
        if any(count is not None and count < 1 for count in (self.workers, self.jobs)):
            raise JobError("there must be at least 1 worker or job")
        if self.memory is not None and in_bytes(self.memory) < 1:
            raise JobError(f"{self.memory!r} is not an amount of memory: write it like 16GB")
        if self.wait is not None and not self.wait >= 0:
            raise JobError(f"cannot wait for {self.wait} seconds")

    @property
    def is_local(self) -> bool:
        return self.scheduler is None and self.cluster is None

    @property
    def deadline(self) -> float:
        """How long anything may take to answer."""
        return DEFAULT_WAIT if self.wait is None else max(self.wait, LEAST_DEADLINE)


def in_bytes(memory: int | str | None) -> int:
    """An amount of memory; 0 for none, or for text that is not one."""
    from dask.utils import parse_bytes

    try:
        return parse_bytes(memory or 0)
    except (ValueError, OverflowError):
        return 0
