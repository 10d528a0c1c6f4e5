"""Stand-ins for sbatch, squeue and scancel, which run each job as a group of processes on this machine."""

import contextlib
import json
import os
import signal

# The nth line of `plan` says what the nth submission does, and the last line stands for all later ones.
SBATCH = """
exec 9>lock; flock 9; echo >> calls; id=$(wc -l < calls); exec 9>&-
mode=$(sed -n "${id}p" plan); mode=${mode:-$(tail -1 plan)}
cp "$1" script-$id
case $mode in
  busy) echo "sbatch: error: Slurm temporarily unable to accept job, sleeping and retrying" >&2; exec sleep 600;;
  run) command="bash script-$id";;
  exit) command="echo no such module: python; exit 1";;
  *) command="sleep 600";;
esac
setsid bash -c "$command" > logs/slurm-$id.out 2>&1 &
echo "$! $(sed -n 's/^#SBATCH -J //p' script-$id)" > queue/$id
case $mode in
  slow) exec sleep 600;;
  timeout) echo "sbatch: error: Batch job submission failed: Socket timed out on send/recv operation" >&2; exit 1;;
esac
echo "Submitted batch job $id"
"""
SQUEUE = """
for id in $(ls queue); do
  read group name < queue/$id
  if [[ " $* " == *" --name=$name "* ]] && pgrep -g $group -r D,R,S,T > /dev/null; then echo $id; fi
done
"""
SCANCEL = """
if [ -e broken ]; then echo "scancel: error: Unable to contact slurm controller" >&2; exit 1; fi
for id in $(ls queue); do
  read group name < queue/$id
  if [[ $1 == $id || $1 == --name=$name ]]; then kill -TERM -- -$group 2> /dev/null; rm queue/$id; fi
done
"""


class Slurm:
    def __init__(self, folder):
        self.folder = folder
        for name in ("queue", "logs"):
            (folder / name).mkdir(parents=True)
        for name, text in {"sbatch": SBATCH, "squeue": SQUEUE, "scancel": SCANCEL}.items():
            (folder / name).write_text(f"#!/bin/bash\ncd {folder}\n{text}")
            (folder / name).chmod(0o755)
        self.plan("run")

    def plan(self, *modes):
        (self.folder / "plan").write_text("".join(f"{mode}\n" for mode in modes))

    def environment(self, nanny=False):
        flags = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        return {
            "PATH": f"{self.folder}:{os.environ['PATH']}",
            "DASK_JOBQUEUE__SLURM__SCHEDULER_OPTIONS": json.dumps({"host": "127.0.0.1"}),
            "DASK_JOBQUEUE__SLURM__LOG_DIRECTORY": str(self.folder / "logs"),
            "DASK_JOBQUEUE__SLURM__WORKER_EXTRA_ARGS": json.dumps(flags + ["--no-nanny"] * (not nanny)),
        }

    def submissions(self):
        return len(list(self.folder.glob("script-*")))

    def queue(self):
        """The process group of each job that nobody has cancelled, by its id."""
        entries = {int(path.name): path.read_text().split() for path in (self.folder / "queue").iterdir()}
        return {number: int(words[0]) for number, words in entries.items() if words}

    def close(self):
        for group in self.queue().values():
            with contextlib.suppress(ProcessLookupError):
                os.killpg(group, signal.SIGKILL)
