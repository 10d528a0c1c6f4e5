"""Batch jobs as the members of a pool. dask-jobqueue writes and submits them; it never looks at the queue."""

import asyncio
import contextlib
import logging
import math
import shlex
import tempfile
import time
from pathlib import Path
from subprocess import DEVNULL
from typing import Any

from jirei.pipeline.errors import JobError, describe
from jirei.pipeline.runtime.cluster.pool import LOOK_SECONDS, Pool

# The commands that list a run's jobs, each line starting with an id, and that cancel them all by their name.
COMMANDS = {
    "slurm": ("squeue --noheader --name={tag} --format=%i", "scancel --name={tag}"),
    "pbs": ("qselect -N {tag} -s EHQRTW", "qselect -N {tag} -s EHQRTW | xargs -r qdel"),
    "sge": ("qstat", "qdel {tag}"),
    "lsf": ("bjobs -w", "bkill -J {tag} 0"),
}
LOST_JOB_SECONDS = 20.0  # that a job's nannies get to bring a worker back
QUEUE_SECONDS = 1.0, 30.0  # between looks at the queue: soon after a change, and at most
CANCEL_SECONDS = 20.0

log = logging.getLogger("jirei")


class BatchPool(Pool):
    def __init__(self, cluster: Any, size: int, system: str, deadline: float) -> None:
        super().__init__(cluster, size)
        self._list, self._cancel_all = (line.format(tag=shlex.quote(cluster.job_name)) for line in COMMANDS[system])
        self._deadline = deadline
        self._jobs: dict[str, Any] = {}  # by id, from the moment that it is known until the job is cancelled
        self._unsure = 0  # submissions that may have queued a job without telling its id
        self._queue: tuple[float, set[str] | None] = 0.0, None  # when it was asked, and what it said
        self._asking = asyncio.Lock()

    async def _live(self, name: str) -> None:
        job = self._new(name)
        job._call = self._call  # its own has no deadline
        self._unsure += 1
        await job.start()
        self._unsure -= 1
        self._jobs[job.job_id] = job
        changed, had_worker, patience = time.monotonic(), False, math.inf
        names = [name + suffix for suffix in self._cluster.new_spec.get("group", [""])]
        while time.monotonic() - changed < patience:
            if address := next(filter(None, map(self._scheduler.aliases.get, names)), None):
                patience = LOST_JOB_SECONDS if self._scheduler.workers[address].nanny else 4 * LOOK_SECONDS
                changed, had_worker = time.monotonic(), True
            elif await self._has_left(job.job_id, changed):
                break
            await asyncio.sleep(LOOK_SECONDS)
        await self._cancel(job.job_id)
        if not had_worker:
            raise JobError(f"job {job.job_id} ended before its worker connected{_log_of(job)}")

    async def _has_left(self, job_id: str, changed: float) -> bool:
        """Whether the queue, asked since the job last changed, lacks it. A queue that cannot be asked tells nothing."""
        async with self._asking:
            now, (least, most) = time.monotonic(), QUEUE_SECONDS
            if now - max(self._queue[0], changed) > min(max((now - changed) / 4, least), most):
                self._queue = now, await self._listed()
        asked, listed = self._queue
        return asked > changed and listed is not None and job_id not in listed

    async def _listed(self) -> set[str] | None:
        with contextlib.suppress(JobError):
            lines = (await self._call([self._list], shell=True, limit=CANCEL_SECONDS)).splitlines()
            return {line.split()[0].partition(".")[0] for line in lines if line.strip()}
        return None

    async def _cancel(self, job_id: str) -> None:
        with contextlib.suppress(JobError):  # as it does if the job has ended; `close` looks into it
            await self._call([*shlex.split(self._jobs[job_id].cancel_command), job_id], limit=CANCEL_SECONDS)
            del self._jobs[job_id]

    async def close(self) -> None:
        await super().close()
        await asyncio.gather(*map(self._cancel, list(self._jobs)))
        if self._unsure or self._jobs:
            try:
                await self._call([self._cancel_all], shell=True, limit=CANCEL_SECONDS)
            except JobError as error:
                listed = await self._listed()
                left = sorted(self._jobs if listed is None else self._jobs.keys() & listed)
                if left or (self._unsure and listed != set()):
                    names = ", ".join(left) or f"those named {self._cluster.job_name}"
                    log.warning("jobs may be left in the queue: %s (%s)", names, describe(error))

    async def _call(self, words: list[str], shell: bool = False, limit: float = math.inf) -> str:
        """A command's output. It goes to files, since a child that outlives the command would hold a pipe open."""
        seconds, name = min(self._deadline, limit), words[0].split()[0]
        with tempfile.TemporaryFile() as out, tempfile.TemporaryFile() as errors:

            def said(*files: Any) -> str:
                return "".join(file.seek(0) or file.read().decode(errors="replace") for file in files)

            command = ["sh", "-c", f"exec {words[0]}"] if shell else words
            process = await asyncio.create_subprocess_exec(*command, stdin=DEVNULL, stdout=out, stderr=errors)
            try:
                if await asyncio.wait_for(process.wait(), seconds):
                    raise JobError(f"{name} failed: {' '.join(said(errors, out).split())}")
            except (TimeoutError, asyncio.CancelledError) as error:
                with contextlib.suppress(ProcessLookupError):
                    process.kill()
                message = f"{name} did not finish, and said: {' '.join(said(errors, out).split()) or 'nothing'}"
                if isinstance(error, TimeoutError):
                    raise JobError(message) from None
                log.log(logging.WARNING if said(errors, out) else logging.DEBUG, "%s", message)
                raise
            return said(out)


def _log_of(job: Any) -> str:
    folder = Path(job.log_directory or ".").absolute()
    for path in sorted(folder.glob(f"*[-.eo]{job.job_id}*")) + sorted(folder.glob(f"{job.job_id}.*")):
        with contextlib.suppress(OSError, IndexError):
            return f"; its log {path} ends: {path.read_text(errors='replace').strip().splitlines()[-1]}"
    return f"; its log should be in {folder}"
