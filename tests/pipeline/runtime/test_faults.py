"""What a scheduled job must survive, done to real processes."""

import os
import re
import shutil
import signal
import subprocess
import sys

import psutil
import pytest
from support.jobs import ICONS, SCANS, Job, archive_data, assert_whole, files_of, make_source, sound_files, write_image
from support.processes import JIREI, PATIENCE, alive, dask_scheduler, dask_worker, until

from jirei.pipeline import open_archive
from jirei.pipeline.cli import main

TILES = SCANS + ICONS
ONE = ("--workers", 1)


@pytest.fixture(scope="module")
def spare(tmp_path_factory):
    """A scheduler and a worker that nobody harms, for the runs that only need to be real. Gives their flags."""
    folder = tmp_path_factory.mktemp("spare")
    with dask_scheduler(folder) as address, dask_worker(address, "--no-nanny"):
        yield "--scheduler", folder / "scheduler.json"


@pytest.fixture(scope="module")
def undisturbed(spare, tmp_path_factory):
    folder = tmp_path_factory.mktemp("undisturbed")
    assert jirei("compress", make_source(folder / "source"), folder / "a.zarr", *spare) == 0
    return folder


@pytest.fixture
def job(undisturbed, tmp_path):
    return Job(shutil.copytree(undisturbed / "source", tmp_path / "source"), tmp_path)


def jirei(*words):
    return main([str(word) for word in words])


def assert_as_undisturbed(job, undisturbed):
    assert archive_data(job.archive) == archive_data(undisturbed / "a.zarr")
    assert_whole(job.source, job.archive)


def assert_plain(log):
    for line in log.split("\n")[:-1]:
        assert re.match(r"\d{4}-\d\d-\d\dT[\d:]{8}[+-]\d{4} ", line), log
        assert line.isprintable()
    assert len(log.splitlines()) < 20, log


def statuses(job):
    return [run["status"] for run in open_archive(job.archive).runs()]


def test_a_killed_worker_changes_nothing_and_a_second_job_is_refused(job, undisturbed):
    job.hold(after=ICONS + 3)
    with job.start(*ONE) as driver:
        (worker,) = until(job.held, "a worker to be in a task")
        second = subprocess.run([*JIREI, "compress", job.source, job.archive], capture_output=True, text=True)
        assert second.returncode == 2
        assert f"locked by another job (process {driver.pid} " in second.stderr
        worker.kill()
        job.release()
        assert driver.wait(PATIENCE) == 0, job.log()
    assert_as_undisturbed(job, undisturbed)
    assert_plain(job.log())
    assert "lost 1 worker" in job.log()
    (summary,) = open_archive(job.archive).runs()
    assert (summary["status"], summary["files"], summary["failed"]) == ("done", TILES + 1, 0)


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere workers are not forked")
def test_workers_come_from_a_template_whose_death_changes_nothing(job, undisturbed):
    job.hold(after=ICONS + 3)
    with job.start(*ONE) as driver:
        (worker,) = until(job.held, "a worker to be in a task")
        template = worker.parent()
        assert template.ppid() == driver.pid
        assert any("llvmlite" in region.path for region in template.memory_maps())
        template.kill()
        job.release()
        assert driver.wait(PATIENCE) == 0, job.log()
        until(lambda: not alive(worker), "the orphan to end", 30)
    assert_as_undisturbed(job, undisturbed)


def test_workers_may_leave_and_join(job, undisturbed):
    job.hold(after=ICONS + 3)
    with dask_scheduler(job.folder) as address, job.start("--scheduler", address) as driver:
        with dask_worker(address, "--no-nanny", env=job.environment) as first:
            until(job.held, "the first worker to be in a task")
            first.terminate()
            until(lambda: "lost 1 worker" in job.log(), "the driver to notice")
        job.release()
        with dask_worker(address, "--no-nanny", env=job.environment):
            assert driver.wait(PATIENCE) == 0, job.log()
    assert_as_undisturbed(job, undisturbed)
    assert_plain(job.log())


def test_each_way_of_stopping_a_job_leaves_no_worker_and_loses_only_the_task_in_flight(job, undisturbed):
    stops = [
        (os.killpg, signal.SIGINT, 130),  # as a terminal sends it
        (os.kill, signal.SIGTERM, 143),
        (os.kill, signal.SIGKILL, -9),
    ]
    done = set()
    for send, number, status in stops:
        job.hold(after=len(job.coded()) + (3 if done else ICONS + 3))
        with job.start(*ONE) as driver:
            (worker,) = until(job.held, "a worker to be in a task")
            family = psutil.Process(driver.pid).children(recursive=True)
            send(driver.pid, number)
            assert driver.wait(PATIENCE) == status, job.log()
            assert number == signal.SIGKILL or not alive(worker)
            until(lambda family=family: not any(map(alive, family)), "the driver's children to end", 30)
        if number != signal.SIGKILL:
            assert f"stopped by {number.name}" in job.log()
            assert_plain(job.log())
        earlier, done = done, sound_files(job.source, job.archive)
        assert earlier < done < set(files_of(job.source))
    job.release()
    before = len(job.coded())
    assert job.run(*ONE) == 0, job.log()
    assert len(job.coded()) - before == len(set(files_of(job.source)) - done - {"labels.csv"})
    assert statuses(job) == ["interrupted", "interrupted", "running", "done"]
    assert_as_undisturbed(job, undisturbed)


def test_a_job_killed_inside_a_huge_file_carries_on_there_and_the_old_version_stays(tmp_path, spare):
    job, flags = Job(tmp_path / "source", tmp_path), ("--tile", 32)
    write_image(job.source / "slide.tif", 1, (384, 384))  # 9 shards of 16 tiles
    old = (job.source / "slide.tif").read_bytes()
    assert jirei("compress", job.source, job.archive, *flags, *spare) == 0
    write_image(job.source / "slide.tif", 2, (384, 384))
    job.set("task-effort", 20_000)
    job.hold(after=70)
    with job.start(*ONE, *flags) as driver:
        until(job.held, "a worker to be in the file")
        os.killpg(driver.pid, signal.SIGKILL)
    assert open_archive(job.archive).read_bytes("slide.tif") == old
    job.release()
    assert job.run(*ONE, *flags) == 0, job.log()
    assert len(set(job.coded())) == 144 <= len(job.coded()) < 144 + 16
    assert_whole(job.source, job.archive)


def test_a_later_run_codes_only_what_is_new_and_notices_a_file_that_changes_under_it(job, undisturbed, spare):
    shutil.copytree(undisturbed / "a.zarr", job.archive)
    (job.source / "scans/00.tif").unlink()
    write_image(job.source / "scans/01.tif", 101, (30, 30))
    write_image(job.source / "scans/new.tif", 102, (30, 30))
    write_image(job.source / "a-slide.tif", 103, (256, 256))
    job.set("task-effort", 20_000)
    job.hold(after=20)
    with job.start(*ONE, "--tile", 32) as driver:
        until(job.held, "a worker to be in the slide")
        write_image(job.source / "a-slide.tif", 104, (256, 256))
        job.release()
        assert driver.wait(PATIENCE) == 1, job.log()
    assert re.search(r"error: a-slide.tif: .*changed", job.log())
    archive = open_archive(job.archive)
    assert "a-slide.tif" not in archive
    assert "scans/00.tif" in archive
    assert archive.runs()[-1]["files"] == 2
    assert jirei("compress", job.source, job.archive, "--prune", *spare) == 0
    assert_whole(job.source, job.archive)


def test_a_file_that_kills_its_worker_fails_alone(job):
    write_image(job.source / "icons/3-poison.png", 0, (41, 40))
    job.set("poisonous-height", 41)
    assert job.run(*ONE) == 1
    assert re.findall(r"error: (.*?): it killed its worker", job.log()) == ["icons/3-poison.png"]
    assert sound_files(job.source, job.archive) == set(files_of(job.source)) - {"icons/3-poison.png"}
    assert statuses(job) == ["partial"]
    assert_plain(job.log())


def test_writes_that_start_to_fail_end_the_job_and_it_carries_on_later(job, undisturbed, spare):
    """A limit on the size of files stands in for a full disk, which takes root: `site_namespaces.py` fills one."""
    job.set("full", ICONS + 5)
    assert job.run(*ONE) == 2
    assert f"error: cannot write to the archive {job.archive}: File too large" in job.log()
    assert set() < sound_files(job.source, job.archive) < set(files_of(job.source))
    assert jirei("compress", job.source, job.archive, *spare) == 0
    assert statuses(job) == ["error", "done"]
    assert_as_undisturbed(job, undisturbed)


def test_no_permission(job, spare):
    humble = ["setpriv", "--bounding-set=-dac_override,-dac_read_search"] if os.geteuid() == 0 else []
    if humble and (not shutil.which("setpriv") or subprocess.run([*humble, "true"]).returncode):
        pytest.skip("root may write anywhere, and cannot give that right up here")
    job.archive.mkdir(0o555)
    assert job.run(*ONE, prefix=humble) == 2
    assert f"error: cannot write to the archive {job.archive}: Permission denied" in job.log()
    job.archive.chmod(0o755)
    (job.source / "scans/03.tif").chmod(0)
    assert job.run(*ONE, prefix=humble) == 1
    assert re.search(r"error: scans/03.tif: .*Permission denied", job.log())
    (job.source / "scans/03.tif").chmod(0o644)
    assert jirei("compress", job.source, job.archive, *spare) == 0
    assert_whole(job.source, job.archive)


def test_a_lost_shard_and_a_flipped_bit_are_named_passed_over_and_repaired(job, undisturbed, spare, capsys):
    shutil.copytree(undisturbed / "a.zarr", job.archive)
    lost, flipped = (next((job.archive / "scans" / name).glob("*0.0")) for name in ("02.tif", "07.tif"))
    lost.unlink()
    data = bytearray(flipped.read_bytes())
    data[500] ^= 4
    flipped.write_bytes(data)
    assert jirei("verify", job.archive, *spare) == 1
    named = re.findall(r"failed: (\S+): .*tile", capsys.readouterr().out)
    assert sorted(named) == ["scans/02.tif", "scans/07.tif"]
    assert jirei("restore", job.archive, job.folder / "out", *spare) == 1
    assert set(files_of(job.folder / "out")) == set(files_of(job.source)) - set(named)
    assert jirei("compress", job.source, job.archive, *spare) == 0
    assert_as_undisturbed(job, undisturbed)


def test_a_worker_with_another_jirei_is_named_before_any_work(job, tmp_path):
    stale = tmp_path / "site" / "jirei-0.0.1.dist-info"
    stale.mkdir(parents=True)
    (stale / "METADATA").write_text("Name: jirei\nVersion: 0.0.1\n")
    environment = job.environment | {"PYTHONPATH": str(stale.parent)}
    with dask_scheduler(job.folder) as address, dask_worker(address, "--no-nanny", env=environment, cwd=tmp_path):
        assert job.run("--scheduler", address) == 2
    assert re.search(r"error: worker tcp://127.0.0.1:\d+ on \S+ has jirei 0.0.1 ", job.log())
    assert job.coded() == []
