"""Starting, reaching and checking workers."""

import contextlib
import ctypes
import itertools
import logging
import os
import subprocess
import sys
import threading
import warnings

import dask.config
import psutil
import pytest
from distributed import Client, LocalCluster, Security, get_worker
from support.processes import alive, until

from jirei.pipeline import ClusterOptions
from jirei.pipeline.errors import JobError
from jirei.pipeline.runtime.preflight import Place
from jirei.pipeline.runtime.runner import open_runner
from jirei.pipeline.runtime.tasks import Done, Task


@contextlib.contextmanager
def connect(options=None, client=None):
    with open_runner(options, client) as runner:
        runner.start()
        yield runner


def check(client, *places):
    with open_runner(None, client) as runner:
        runner.require(*places)
        runner.start()


def new_workers(before):
    children = set(psutil.Process().children()) - before
    return [child for child in children if alive(child) and "spawn_main" in " ".join(child.cmdline())]


@pytest.fixture(scope="module")
def client():
    options = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(n_workers=2, threads_per_worker=1, set_as_default=False, **options) as client:
        yield client


def test_a_local_cluster_keeps_its_limits_and_outlives_a_poisonous_item(monkeypatch, tmp_path, caplog):
    """One test, because real workers are slow to start."""

    def work(items):
        if 5 in items:
            ctypes.string_at(0)
        if 9 in items:
            warnings.warn("a reader grumbles", stacklevel=1)
            logging.getLogger("jirei").warning("compiling, say")
        return os.getpid()

    credentials = Security.temporary()
    (tmp_path / "cert").write_text(credentials.tls_ca_file)
    (tmp_path / "key").write_text(credentials.tls_worker_key)
    pair = {"cert": str(tmp_path / "cert"), "key": str(tmp_path / "key")}
    tls = {"ca-file": pair["cert"], "scheduler": pair, "worker": pair, "client": pair}
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "3072")
    before, open_before = set(psutil.Process().children()), set(psutil.Process().net_connections())
    with dask.config.set({f"distributed.comm.tls.{name}": value for name, value in tls.items()}), connect() as workers:
        caplog.set_level(logging.WARNING)  # Dask silences the handlers that pytest gave its logger
        (address, worker), *others = workers.backend.client.scheduler_info()["workers"].items()
        assert (others, worker["nthreads"], worker["memory_limit"]) == ([], 1, 2560 * 2**20)
        assert address.startswith("tls://127.0.0.1:")
        sockets = {each for process in [psutil.Process(), *new_workers(before)] for each in process.net_connections()}
        assert {each.laddr.ip for each in sockets - open_before if each.status == "LISTEN"} == {"127.0.0.1"}

        outcomes = workers.map([Task(work, range(3)), Task(work, range(3, 7))])
        assert [outcome.item for outcome in outcomes if not isinstance(outcome, Done)] == [5]
        assert sorted(item for each in outcomes if isinstance(each, Done) for item in each.items) == [0, 1, 2, 3, 4, 6]
        list(workers.map([Task(work, [9])]))  # only now: a worker that dies takes its unsent log with it
        until(lambda: "a reader grumbles" in caplog.text and "compiling, say" in caplog.text, "the workers' log", 30)
    assert new_workers(before) == []


def test_a_worker_that_is_killed_as_it_starts_is_replaced():
    before = set(psutil.Process().children())
    killer = threading.Thread(target=lambda: until(lambda: new_workers(before), "a worker")[0].kill())
    killer.start()
    with connect(ClusterOptions(workers=1)) as workers:
        assert [outcome.result for outcome in workers.map([Task(sum, [1, 2])])] == [3]
    killer.join()


def test_a_script_needs_no_main_guard(tmp_path):
    (tmp_path / "script.py").write_text(
        "from jirei.pipeline.runtime.runner import ClusterOptions, open_runner\n"
        "from jirei.pipeline.runtime.tasks import Task\n"
        "print('started', flush=True)\n"
        "with open_runner(ClusterOptions(workers=1)) as workers:\n"
        "    print(*(outcome.result for outcome in workers.map([Task(lambda items: items[0], [7])])))\n"
    )
    done = subprocess.run([sys.executable, tmp_path / "script.py"], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("started\n7\n", "")


def test_the_callers_client_is_used_and_left_open_and_empty(client):
    with connect(client=client) as workers:
        assert workers.backend.capacity() == 2
        assert sorted(each.result for each in workers.map(Task(sum, [n, n]) for n in range(50))) == [*range(0, 100, 2)]
    until(lambda: not client.cluster.scheduler.tasks, "the scheduler to forget the tasks", 30)
    assert client.submit(abs, -1).result() == 1


def test_a_job_error_on_a_worker_ends_the_map(client):
    def full(items):
        raise JobError("the disk is full")

    with connect(client=client) as workers, pytest.raises(JobError, match=r"^the disk is full$"):
        workers.map([Task(full, [1, 2])])


def test_the_check_names_the_workers_and_what_they_lack(client, tmp_path):
    (tmp_path / "lock").touch()
    check(client, Place("archive", str(tmp_path), writable=True, witness="lock"))
    with pytest.raises(JobError, match=f"worker ({'|'.join(client.nthreads())}) on .* cannot reach the source /absent"):
        check(client, Place("source", "/absent"))
    with pytest.raises(JobError, match="sees another folder than the driver's archive"):
        check(client, Place("archive", str(tmp_path), witness="another lock"))


def test_a_task_checks_its_worker_if_the_supervisor_has_not(client, tmp_path):
    with connect(client=client) as workers:
        workers.require(Place("source", str(tmp_path / "absent")))
        with pytest.raises(JobError, match=r"worker tcp://.* cannot reach the source"):
            workers.map([Task(lambda _: get_worker().address, [1])])


def test_losing_the_scheduler_ends_the_map():
    def tasks():
        for number in itertools.count():
            if number == 5:
                cluster.sync(cluster.scheduler.close)
            yield Task(sum, [number])

    options = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "2s"}),
        LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster,
        pytest.raises(JobError, match="run the same command to carry on"),
        connect(ClusterOptions(scheduler=cluster.scheduler_address)) as workers,
    ):
        workers.map(tasks())


@pytest.mark.parametrize("wait", [0, 0.3])
def test_a_scheduler_with_no_workers_is_given_up(wait):
    options = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "set_as_default": False}
    with Client(n_workers=0, **options) as empty:
        address = empty.scheduler.address
        with pytest.raises(JobError, match="no worker for"), connect(ClusterOptions(scheduler=address, wait=wait)):
            pass


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"workers": 2, "scheduler": "x"}, "choose one"),
        ({"scheduler": ""}, "is empty"),
        ({"jobs": 2}, "needs --cluster"),
        ({"wait": -1}, "cannot wait"),
        ({"workers": 0}, "at least 1"),
        ({"memory": "lots"}, "not an amount of memory"),
        ({"memory": "1GB", "workers": 8}, "use fewer workers"),
        ({"scheduler": "absent.json"}, "no scheduler file"),
        ({"scheduler": "nonsense://"}, "cannot reach the scheduler"),
        ({"cluster": "lsf"}, "needs the command bsub"),
    ],
)
def test_wrong_options_are_refused(options, message, monkeypatch):
    monkeypatch.setenv("PATH", "")
    with pytest.raises(JobError, match=message), connect(ClusterOptions(**options)):
        pass


@pytest.fixture
def batch_system(tmp_path, monkeypatch):
    """Stands in for a batch system's commands: it runs a job at once, and keeps its script."""

    def install(submit, cancel, system, refusal=None):
        scripts = {
            submit: f'echo "{refusal}" >&2; exit 1'
            if refusal
            else f'cat "$@" > {tmp_path}/job; bash -c "$(sed "s/^\\/.*dask_worker/exec &/" {tmp_path}/job)" '
            '>/dev/null 2>&1 & echo "Job <$!> is submitted"',
            cancel: f'echo "$1" >> {tmp_path}/cancelled; kill "$1"',
            "lsid": "echo IBM Spectrum LSF 10.1.0.0",
        }
        for name, text in scripts.items():
            (tmp_path / name).write_text(f"#!/bin/bash\n{text}\n")
            (tmp_path / name).chmod(0o755)
        monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
        settings = {
            "queue": "night",
            "memory": "3GB",
            "scheduler-options": {"host": "127.0.0.1"},
            "worker-extra-args": ["--no-nanny", "--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"],
            "job-script-prologue": ["export SITE=ours"],
        }
        return dask.config.set({f"jobqueue.{system}.{name}": value for name, value in settings.items()})

    pytest.importorskip("dask_jobqueue")
    monkeypatch.setattr("jirei.pipeline.runtime.cluster.pool.FIRST_PAUSE", 0.01)
    return install


@pytest.mark.parametrize(
    ("system", "submit", "cancel", "directive"),
    [("pbs", "qsub", "qdel", "#PBS -q"), ("sge", "qsub", "qdel", "#$ -q"), ("lsf", "bsub", "bkill", "#BSUB -q")],
)
def test_jobs_follow_the_jobqueue_configuration(batch_system, tmp_path, system, submit, cancel, directive):
    with batch_system(submit, cancel, system), connect(ClusterOptions(cluster=system, wait=120)) as workers:
        (outcome,) = workers.map([Task(lambda names: (os.getpid(), os.environ[names[0]]), ["SITE"])])
    pid, site = outcome.result
    assert site == "ours"
    assert f"{directive} night" in (tmp_path / "job").read_text()
    assert (tmp_path / "cancelled").read_text().split() == [str(pid)]


def test_a_refused_job_gives_the_batch_systems_reason(batch_system):
    with (
        batch_system("sbatch", "scancel", "slurm", refusal="invalid partition"),
        pytest.raises(JobError, match=r"cannot start workers: .*invalid partition"),
        connect(ClusterOptions(cluster="slurm", jobs=2)),
    ):
        pass
