"""A scheduled job carries on, or ends with status 2 and the cause, its lock freed and its jobs cancelled."""

import contextlib
import logging
import os
import re
import signal
import socket
import subprocess
import sys

import psutil
import pytest
from distributed import Client
from support.jobs import Job, assert_whole, write_image
from support.processes import JIREI, PATIENCE, alive, dask_scheduler, dask_worker, running, until
from support.slurm import Slurm

from jirei.pipeline import ClusterOptions, JobError, compress, stats
from jirei.pipeline.runtime.runner import MOST_EVICTIONS, open_runner

pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform != "linux", reason="the stand-ins need Linux's tools")]
SLURM = ("--cluster", "slurm")


@pytest.fixture
def job(tmp_path):
    write_image(tmp_path / "source/0.tif", 0, (64, 64))
    return Job(tmp_path / "source", tmp_path)


@pytest.fixture
def slurm(job):
    with contextlib.closing(Slurm(job.folder / "slurm")) as slurm:
        job.environment |= slurm.environment()
        yield slurm


def assert_gave_up(job, status, cause):
    assert status == 2, job.log()
    assert re.search(f"error: {cause}", job.log()), job.log()
    assert not list(job.archive.rglob("*lease*"))


def assert_done(job, status):
    assert status == 0, job.log()
    assert_whole(job.source, job.archive)


def stop_the_working_job(job, slurm, number):
    (worker,) = until(job.held, "a worker to be in the task")
    os.killpg(slurm.queue()[max(slurm.queue())], number)
    until(lambda: not alive(worker), "the job to end")


def test_a_job_that_dies_as_its_result_is_fetched_is_replaced(job, slurm):
    job.set("die-when-asked", 1)
    assert_done(job, job.run(*SLURM))
    assert (slurm.submissions(), len(job.coded()), slurm.queue()) == (2, 2, {})


def test_a_job_that_exits_before_its_worker_connects_is_replaced(job, slurm):
    slurm.plan("exit", "run")
    assert_done(job, job.run(*SLURM))
    assert (slurm.submissions(), slurm.queue()) == (2, {})


def test_jobs_that_never_start_are_given_up_with_their_log(job, slurm):
    slurm.plan("exit")
    assert_gave_up(job, job.run(*SLURM), r"cannot start workers: job 5 ended .*/slurm-5.out ends: no such module")


def test_a_submission_that_hangs_has_a_deadline_and_is_heard(job, slurm):
    slurm.plan("busy")
    assert_gave_up(job, job.run(*SLURM, "--wait", 2), "the cluster has had no worker for 2 s")
    assert "unable to accept job, sleeping and retrying" in job.log()


@pytest.mark.parametrize(("nanny", "number"), [(False, signal.SIGTERM), (True, signal.SIGTERM), (True, signal.SIGKILL)])
def test_the_end_of_a_job_is_not_charged_to_a_file(job, slurm, nanny, number):
    job.environment |= slurm.environment(nanny)
    job.hold(after=0)
    with job.start(*SLURM) as driver:
        for _ in range(3):
            stop_the_working_job(job, slurm, number)
        job.release()
        assert_done(job, driver.wait(PATIENCE))
    assert (slurm.submissions(), slurm.queue()) == (4, {})


def test_jobs_that_keep_ending_in_one_task_name_the_walltime(job, slurm):
    job.hold(after=0)
    with job.start(*SLURM) as driver:
        for _ in range(MOST_EVICTIONS):
            stop_the_working_job(job, slurm, signal.SIGTERM)
        assert_gave_up(job, driver.wait(PATIENCE), "workers were stopped .* walltime")
    assert slurm.queue() == {}


@pytest.mark.parametrize("nanny", [False, True])
def test_a_file_that_crashes_its_worker_is_still_blamed(job, slurm, nanny):
    job.environment |= slurm.environment(nanny)
    job.set("poisonous-height", 64)
    assert job.run(*SLURM) == 1, job.log()
    assert "error: 0.tif: it killed its worker" in job.log()


def test_sigterm_during_a_submission_leaves_no_job(job, slurm):
    slurm.plan("pending", "pending", "slow", "pending")
    with job.start(*SLURM, "--jobs", 4) as driver:
        until(lambda: len(slurm.queue()) == 4, "four jobs to be queued")
        driver.terminate()
        assert driver.wait(PATIENCE) == 143, job.log()
    assert slurm.queue() == {}


def test_a_job_whose_id_was_never_told_is_cancelled_by_name(job, slurm):
    slurm.plan("timeout", "run")
    assert_done(job, job.run(*SLURM))
    assert "Socket timed out" in job.log()
    assert (slurm.submissions(), slurm.queue()) == (2, {})


def test_jobs_that_cannot_be_cancelled_are_named(job, slurm):
    slurm.plan("pending")
    (slurm.folder / "broken").touch()
    assert_gave_up(job, job.run(*SLURM, "--jobs", 2, "--wait", 2), "the cluster has had no worker")
    assert re.search(r"warning: jobs may be left in the queue: 1, 2 .*Unable to contact", job.log())


def test_the_bench_replaces_a_job_that_dies_while_it_compresses(job, slurm):
    job.hold(after=0)  # the saboteur sees only the tiles of `compress`
    command = [*JIREI, "bench", job.source, "--out", job.folder / "out", "--codecs", "png", *SLURM]
    with running(command, env=job.environment, stdout=subprocess.DEVNULL) as driver:
        stop_the_working_job(job, slurm, signal.SIGKILL)
        job.release()
        assert driver.wait(PATIENCE) == 0
    assert (slurm.submissions(), slurm.queue()) == (2, {})


def test_a_frozen_scheduler_is_given_up(job):
    job.hold(after=0)
    with dask_scheduler(job.folder) as address, dask_worker(address, "--no-nanny", env=job.environment):
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(1)
            scheduler = client.run_on_scheduler(os.getpid)
        with job.start("--scheduler", job.folder / "scheduler.json", "--wait", 3) as driver:
            until(job.held, "the worker to be in the task")
            os.kill(scheduler, signal.SIGSTOP)
            assert_gave_up(job, driver.wait(PATIENCE), r"lost the scheduler \(no answer for 3 s\)")
        assert_gave_up(job, job.run("--scheduler", address, "--wait", 2), "cannot reach the scheduler")


@contextlib.contextmanager
def external(job, *flags, **options):
    """A scheduler with one worker that has joined. Gives a client."""
    with (
        dask_scheduler(job.folder) as address,
        dask_worker(address, "--no-nanny", *flags, **{"env": job.environment, **options}),
        Client(address, set_as_default=False) as client,
    ):
        client.wait_for_workers(1)
        yield client


def test_a_paused_worker_is_named(job):
    job.environment["DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE"] = "0.001"
    with external(job) as client:
        status = until(lambda: not client.sync(client.scheduler.ncores_running), "a pause") and job.run(
            "--scheduler", client.scheduler.address, "--wait", 2
        )
    assert_gave_up(job, status, r"the cluster has had no worker for 2 s: worker tcp://\S+ is paused for lack of memory")


def test_a_worker_that_refuses_connections_is_named(job):
    with socket.socket() as closed, socket.create_server(("127.0.0.1", 0)) as free:
        closed.bind(("127.0.0.1", 0))
        contact, listen = (f"tcp://127.0.0.1:{each.getsockname()[1]}" for each in (closed, free))
        free.close()
        with external(job, "--listen-address", listen, "--contact-address", contact, host=None) as client:
            status = job.run("--scheduler", client.scheduler.address, "--wait", 2)
    assert_gave_up(job, status, f"worker {contact} does not answer .* cannot connect to it")


def test_a_late_worker_without_jirei_is_named(job):
    (job.folder / "blind.py").write_text("import sys\nsys.modules['jirei'] = None\n")
    job.hold(after=0)
    with external(job) as client, job.start("--scheduler", address := client.scheduler.address) as driver:
        (first,) = until(job.held, "the first worker to be in the task")
        first.kill()
        with dask_worker(address, "--no-nanny", "--preload", job.folder / "blind.py"):
            assert_gave_up(job, driver.wait(PATIENCE), r"worker tcp://\S+ on \S+ does not have the driver's jirei")


def test_a_mount_that_hangs_the_check_is_named(job):
    job.set("hang-in-check", 1)
    with external(job) as client:
        status = job.run("--scheduler", client.scheduler.address, "--wait", 2)
    assert_gave_up(job, status, r"worker tcp://\S+ on \S+ does not answer .* a mount there may be hung")


def test_a_mount_that_hangs_a_task_is_named_and_a_slow_task_is_not(job):
    job.hold(after=0)
    with external(job) as client, job.start("--scheduler", client.scheduler.address, "--wait", 2) as driver:
        until(job.held, "the worker to be in the task")
        with pytest.raises(subprocess.TimeoutExpired):
            driver.wait(5)
        job.set("hang-in-task", 1)
        assert_gave_up(job, driver.wait(PATIENCE), r"worker tcp://\S+ on \S+ has stood still for 2 s, as on a hung")


@pytest.mark.parametrize("interruptible", [True, False])
def test_a_mount_that_hangs_the_driver_ends_it(job, interruptible):
    script = f"""
import signal, sys, threading
from jirei.datasets import Tree
from jirei.pipeline.cli import main

def hang(*_):
    signal.pthread_sigmask(signal.SIG_BLOCK, [] if {interruptible} else signal.valid_signals())
    threading.Event().wait()

Tree.names = hang
sys.exit(main())
"""
    command = [sys.executable, "-c", script, "compress", job.source, job.archive, "--wait", "2"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)
    assert done.returncode == 2
    assert "error: the driver has stood still for 2 s" in done.stderr
    assert_done(job, job.run("--workers", 1))


def test_another_python_is_named(job):
    (job.folder / "other.py").write_text("import sysconfig\nsysconfig.get_python_version = lambda: '3.99'\n")
    with external(job, "--preload", job.folder / "other.py") as client:
        status = job.run("--scheduler", client.scheduler.address)
    assert_gave_up(job, status, r"worker \S+ on \S+ has jirei .* on Python 3.99, but the driver has")


def test_the_report_of_stats_checks_its_workers(job):
    compress(job.source, job.archive, cluster=ClusterOptions(workers=1))
    (job.folder / "blind.py").write_text("import os\nos.access = lambda *_, **__: False\n")
    with (
        external(job, "--preload", job.folder / "blind.py") as client,
        pytest.raises(JobError, match=r"worker .* may not read the archive"),
    ):
        stats(job.archive, html=job.folder / "a.html", client=client)


def test_a_worker_of_the_callers_that_is_lost_at_the_end_is_logged(job, caplog):
    with external(job) as client, open_runner(None, client) as runner:
        caplog.set_level(logging.WARNING)
        runner.start()
        psutil.Process(*client.run(os.getpid).values()).kill()
        until(lambda: not client.nthreads(), "the scheduler to notice")
    assert "lost 1 worker" in caplog.text


@pytest.mark.parametrize("text", ["", "{}", "[1]"])
def test_a_scheduler_file_without_an_address_is_named(job, text):
    (job.folder / "s.json").write_text(text)
    with pytest.raises(JobError, match=r"the scheduler file .*s.json holds no address"):
        compress(job.source, job.archive, cluster=ClusterOptions(scheduler=str(job.folder / "s.json")))
