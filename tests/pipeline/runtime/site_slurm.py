"""A real one-node Slurm and a real cron, both private to the test. Run by `make test-slurm`, as root.

Needs Debian's slurmctld, slurmd, slurm-client, munge and cron. Every daemon listens on the loopback address only.
"""

import contextlib
import os
import re
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import psutil
import pytest
from support.jobs import Job, assert_whole, make_source
from support.processes import PATIENCE, alive, running, until

EXAMPLES = Path(__file__).parents[3] / "docs" / "examples"
COMMAND = Path(sys.executable).with_name("jirei")
SLURM_CONF = """
ClusterName=jirei-test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthInfo=socket={folder}/munge.socket
SlurmUser=root
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_Core_Memory
SchedulerParameters=batch_sched_delay=0,sched_min_interval=0
SlurmdParameters=config_overrides
NodeName={host} NodeAddr=127.0.0.1 CPUs=4 RealMemory=16000
PartitionName=night Nodes={host} Default=YES State=UP
"""
JOBQUEUE_YAML = """
jobqueue:
  slurm:
    queue: night
    cores: {cores}
    memory: 4GB
    walltime: "00:30:00"
    interface: lo
    log-directory: {folder}/logs
    worker-extra-args: ["--dashboard-address", "127.0.0.1:0"]
"""


def slurm(*words):
    return subprocess.run([str(word) for word in words], capture_output=True, text=True).stdout.strip()


def queue():
    return slurm("squeue", "--noheader", "--format=%i").split()


def free_ports(count):
    with contextlib.ExitStack() as stack:
        return [stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(count)]


@pytest.fixture(scope="module")
def controller():
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="jirei-slurm-")))
        folder.chmod(0o755)
        (folder / "key").write_bytes(os.urandom(128))
        (folder / "key").chmod(0o600)
        (folder / "spool").mkdir()
        host = socket.gethostname().partition(".")[0]
        (folder / "slurm.conf").write_text(SLURM_CONF.format(host=host, folder=folder, ports=free_ports(2)))
        stack.enter_context(pytest.MonkeyPatch.context()).setenv("SLURM_CONF", str(folder / "slurm.conf"))
        files = {"socket": "munge.socket", "key-file": "key", "pid-file": "munged.pid", "seed-file": "seed"}
        stack.enter_context(running(["munged", "-F", *(f"--{flag}={folder / name}" for flag, name in files.items())]))
        until((folder / "munge.socket").exists, "munged", 30)
        daemons = [stack.enter_context(running([name, "-D"])) for name in ("slurmctld", "slurmd")]
        until(lambda: slurm("sinfo", "--noheader", "--format=%t") == "idle", "the node", 60)
        sockets = [each for daemon in daemons for each in psutil.Process(daemon.pid).net_connections()]
        assert {each.laddr.ip for each in sockets if each.status == "LISTEN"} == {"127.0.0.1"}
        yield


@pytest.fixture
def job(controller, tmp_path):
    yield Job(make_source(tmp_path / "source"), tmp_path)
    for number in queue():
        slurm("scancel", number)
    until(lambda: not queue(), "the queue to empty")


def configure(job, cores):
    (job.folder / "jobqueue.yaml").write_text(JOBQUEUE_YAML.format(cores=cores, folder=job.folder))
    job.environment["DASK_CONFIG"] = str(job.folder / "jobqueue.yaml")


def test_workers_come_from_the_queue_and_leave_it(job):
    configure(job, cores=1)
    job.hold(after=0)
    with job.start("--cluster", "slurm", "--jobs", 2) as driver:
        until(lambda: len(job.held()) == 2, "both jobs to take work")
        assert len(queue()) == 2
        job.release()
        assert driver.wait(PATIENCE) == 0, job.log()
    until(lambda: not queue(), "the queue to empty", 60)
    assert_whole(job.source, job.archive)


def test_a_cancelled_job_is_replaced(job):
    configure(job, cores=2)
    job.hold(after=3)
    with job.start("--cluster", "slurm") as driver:
        until(job.held, "a worker to take work")
        (first,) = queue()
        slurm("scancel", first)
        until(lambda: first not in queue(), "the job to end")
        job.release()
        assert driver.wait(PATIENCE) == 0, job.log()
    assert len(list((job.folder / "logs").glob("*.err"))) == 2
    assert_whole(job.source, job.archive)


def test_a_job_that_dies_at_its_start_is_replaced(job):
    configure(job, cores=1)
    once = f"test -e {job.folder}/died || {{ touch {job.folder}/died; exit 1; }}"
    job.environment["DASK_JOBQUEUE__SLURM__JOB_SCRIPT_PROLOGUE"] = repr([once])
    assert job.run("--cluster", "slurm") == 0, job.log()
    assert re.search(r"job \d+ ended before its worker connected", job.log())
    assert_whole(job.source, job.archive)


def test_jobs_that_reach_their_walltime_are_replaced_and_no_file_is_blamed(job):
    configure(job, cores=1)
    job.hold(after=0)
    with job.start("--cluster", "slurm") as driver:
        for _ in range(3):
            (worker,) = until(job.held, "a worker to take work")
            (number,) = queue()
            slurm("scontrol", "update", f"JobId={number}", "EndTime=now+2")
            until(lambda worker=worker, number=number: not alive(worker) and number not in queue(), "the walltime")
        job.release()
        assert driver.wait(PATIENCE) == 0, job.log()
    assert sum("DUE TO TIME LIMIT" in log.read_text() for log in (job.folder / "logs").glob("*.err")) == 3
    assert_whole(job.source, job.archive)


def test_sigterm_leaves_no_job_in_the_queue(job):
    configure(job, cores=2)
    job.hold(after=3)
    with job.start("--cluster", "slurm", "--jobs", 3) as driver:  # the node has room for two, so one stays pending
        until(job.held, "a worker to take work")
        assert len(queue()) == 3
        driver.terminate()
        assert driver.wait(PATIENCE) == 143, job.log()
    until(lambda: not queue(), "the queue to empty", 60)


def test_the_sbatch_script_keeps_to_its_allocation_and_carries_on_after_scancel(job):
    def submit(*flags):
        command = ["sbatch", "--parsable", "--cpus-per-task=1", *flags, EXAMPLES / "nightly.sbatch"]
        environment = job.environment | {"JIREI": str(COMMAND)}
        done = subprocess.run([*command, job.source, job.archive], env=environment, cwd=job.folder, capture_output=True)
        number = done.stdout.decode().strip()
        return done.returncode, number, job.folder / f"jirei-nightly-{number}.log"

    job.hold(after=3)
    _, number, log = submit()
    (worker,) = until(job.held, "a worker to take work")
    assert "starting 1 worker on this machine, with 1.61 GB each" in log.read_text()
    slurm("scancel", number)
    until(lambda: not queue(), "the job to end")
    assert "stopped by SIGTERM" in log.read_text()
    assert not alive(worker)

    job.release()
    status, _, log = submit("--wait")
    assert status == 0, log.read_text()
    assert "died" not in log.read_text()
    assert_whole(job.source, job.archive)


def test_the_cron_line(tmp_path):
    """cron runs in a mount namespace where the machine's own crontabs are hidden. The hour is changed to now."""
    source = make_source(tmp_path / "images")
    table = (EXAMPLES / "crontab").read_text().replace("/data", str(tmp_path)).replace("30 2 *", "* * *")
    (tmp_path / "crontab").write_text(table.replace("/opt/jirei/bin/jirei", str(COMMAND)))
    hide = "for place in /var/spool/cron/crontabs /etc/cron.d /run; do mount -t tmpfs none $place; done"
    script = f"set -e; {hide}; mount --bind /dev/null /etc/crontab; crontab {tmp_path}/crontab; exec cron -f"
    log = tmp_path / "jirei.log"
    with running(["unshare", "--mount", "sh", "-c", script]) as cron:
        until(lambda: log.exists() and not psutil.Process(cron.pid).children(), "cron to run the line")
    assert re.search(r"^\d{4}-\S+ compress: .* took", log.read_text(), re.MULTILINE), log.read_text()
    assert_whole(source, tmp_path / "images.zarr")
