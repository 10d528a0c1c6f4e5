import os

import pytest

from jirei.pipeline.runtime.limits import usable_cores, usable_memory

MIB = 2**20


@pytest.fixture
def machine(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(48)), raising=False)

    def make(groups="", files=None):
        for name, text in {"../../../proc/self/cgroup": groups, **(files or {})}.items():
            path = (tmp_path / "sys/fs/cgroup" / name).resolve()
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text)
        return tmp_path

    return make


@pytest.mark.parametrize(
    ("environment", "cores"),
    [
        ({}, 48),
        ({"SLURM_CPUS_PER_TASK": "4", "SLURM_CPUS_ON_NODE": "16"}, 4),
        ({"SLURM_CPUS_ON_NODE": "96"}, 48),
        ({"SLURM_CPUS_PER_TASK": "4(x2)", "NSLOTS": "3"}, 3),
        ({"NCPUS": "0"}, 48),
    ],
)
def test_cores_follow_affinity_and_the_batch_system(machine, environment, cores):
    assert usable_cores(environment, machine()) == cores


def test_memory_follows_slurm(machine):
    assert usable_memory({"SLURM_MEM_PER_NODE": "700"}, machine()) == 700 * MIB
    assert usable_memory({"SLURM_MEM_PER_CPU": "100", "SLURM_CPUS_ON_NODE": "3"}, machine()) == 300 * MIB
    assert usable_memory({"SLURM_MEM_PER_NODE": "0"}, machine()) == usable_memory({}, machine())


def test_a_limit_on_any_enclosing_group_binds(machine):
    files = {
        "job/cpu.max": "250000 100000\n",
        "job/step/cpu.max": "max 100000\n",
        "job/memory.max": f"{600 * MIB}\n",
        "job/step/memory.max": "max\n",
        "other/memory.max": "1\n",
    }
    root = machine("0::/job/step\n", files)
    assert (usable_cores({}, root), usable_memory({}, root)) == (3, 600 * MIB)


def test_version_1_groups(machine):
    files = {
        "cpu,cpuacct/cpu.cfs_quota_us": "-1",
        "cpu,cpuacct/cpu.cfs_period_us": "100000",
        "cpu,cpuacct/job/cpu.cfs_quota_us": "200000",
        "cpu,cpuacct/job/cpu.cfs_period_us": "100000",
        "memory/memory.limit_in_bytes": str(500 * MIB),  # a container shows its own group as the root
    }
    root = machine("4:memory:/docker/abc\n3:cpu,cpuacct:/job\n", files)
    assert (usable_cores({}, root), usable_memory({}, root)) == (2, 500 * MIB)
