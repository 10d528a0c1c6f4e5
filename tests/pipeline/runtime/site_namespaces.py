"""A driver, a scheduler and two workers, each with a network stack of its own. Run by `make test-namespaces`, as root.

The bridge that joins them lives in the scheduler's namespace, so the machine's own network is never touched.
"""

import contextlib
import os
import subprocess
from dataclasses import dataclass
from pathlib import Path

import pytest
from support.jobs import Job, archive_data, assert_whole, files_of, make_source, sound_files
from support.processes import PATIENCE, dask_scheduler, dask_worker, running, until


@dataclass(frozen=True)
class Host:
    namespace: str
    address: str

    @property
    def prefix(self):
        return ["ip", "netns", "exec", self.namespace]

    def ip(self, words):
        subprocess.run(["ip", "-n", self.namespace, *words.split()], check=True)


@pytest.fixture
def hosts():
    roles = ("scheduler", "driver", "first", "second")
    hosts = {role: Host(f"jirei-{os.getpid()}-{role}", f"10.77.0.{n}") for n, role in enumerate(roles, 1)}
    with contextlib.ExitStack() as stack:
        hub = hosts["scheduler"]
        for role, host in hosts.items():
            subprocess.run(["ip", "netns", "add", host.namespace], check=True)
            stack.callback(subprocess.run, ["ip", "netns", "delete", host.namespace], check=True)
            if host is hub:
                hub.ip("link add lan type bridge")
            else:
                hub.ip(f"link add {role} type veth peer name lan netns {host.namespace}")
                hub.ip(f"link set {role} master lan up")
            host.ip(f"address add {host.address}/24 dev lan")
            host.ip("link set lan up")
            host.ip("link set lo up")
        yield hosts


@pytest.fixture
def job(tmp_path):
    return Job(make_source(tmp_path / "source"), tmp_path)


@pytest.fixture
def scheduler(hosts, job):
    host, environment = hosts["scheduler"], os.environ | {"DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL": "15s"}
    with dask_scheduler(job.folder, host.address, host.prefix, env=environment) as address:
        yield address


def worker(scheduler, host, job, blind_to=None):
    prefix = host.prefix
    if blind_to:  # `ip netns exec` also gives a private mount namespace
        prefix += ["sh", "-c", f'mount -t tmpfs none {blind_to} && exec "$@"', "sh"]
    return dask_worker(scheduler, host=host.address, prefix=prefix, env=job.environment)


def test_the_job_outlives_a_worker_whose_cable_is_pulled(hosts, scheduler, job, tmp_path):
    job.hold(after=0)
    with worker(scheduler, hosts["first"], job), worker(scheduler, hosts["second"], job):
        with job.start("--scheduler", scheduler, prefix=hosts["driver"].prefix) as driver:
            until(lambda: len(job.held()) == 2, "both workers to take work")
            hosts["second"].ip("link set lan down")
            job.release()
            assert driver.wait(PATIENCE) == 0, job.log()
        assert "lost 1 worker" in job.log()
        undisturbed = Job(job.source, tmp_path / "undisturbed")
        assert undisturbed.run("--scheduler", scheduler, prefix=hosts["driver"].prefix) == 0
    assert_whole(job.source, job.archive)
    assert archive_data(job.archive) == archive_data(undisturbed.archive)


@pytest.mark.parametrize("role", ["source", "archive"])
def test_a_worker_without_the_shared_folder_is_named(hosts, scheduler, tmp_path, role):
    job = Job(make_source(tmp_path / "source" / "images"), tmp_path / "archive")
    with worker(scheduler, hosts["second"], job, blind_to=tmp_path / role):
        assert job.run("--scheduler", scheduler, prefix=hosts["driver"].prefix) == 2
    assert f"worker tcp://{hosts['second'].address}:" in job.log()
    assert f"cannot reach the {role}" in job.log()
    assert job.coded() == []


def test_a_disk_that_is_really_full(tmp_path):
    """The small disk is mounted in a namespace that a sleeping process holds, and that each run enters."""
    job = Job(make_source(tmp_path / "source"), tmp_path)
    job.archive.mkdir()
    script = f"mount -t tmpfs -o size=150k none {job.archive} && touch {tmp_path}/mounted && exec sleep 3600"
    with running(["unshare", "--mount", "sh", "-c", script]) as holder:
        until((tmp_path / "mounted").exists, "the disk", 30)
        inside, seen = ["nsenter", "--mount", f"--target={holder.pid}"], Path(f"/proc/{holder.pid}/root{job.archive}")
        assert job.run("--workers", "1", prefix=inside) == 2
        assert f"error: cannot write to the archive {job.archive}: No space left on device" in job.log()
        assert set() < sound_files(job.source, seen) < set(files_of(job.source))
        subprocess.run([*inside, "mount", "-o", "remount,size=9m", job.archive], check=True)
        assert job.run("--workers", "1", prefix=inside) == 0
        assert_whole(job.source, seen)
