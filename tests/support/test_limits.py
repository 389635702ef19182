"""Limits on memory and cores, on mocks of /proc and /sys. The machine has 500 GB free."""

import math
import os
import sys

import pytest

import lexis as lx
from lexis._support import limits, memory, parallel

JOB = "sys/fs/cgroup/slurm/job_1"
V1 = "sys/fs/cgroup/memory/slurm/job_1"


@pytest.fixture
def machine(tmp_path, monkeypatch):
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)

    def build(files):
        for name, text in ({"proc/meminfo": "MemAvailable: 488281250 kB"} | files).items():
            if name.startswith("SLURM_"):
                monkeypatch.setenv(name, text)
            else:
                (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
                (tmp_path / name).write_text(text)
        for module in (memory, parallel):
            monkeypatch.setattr(module, "Path", lambda path: tmp_path / path.lstrip("/"))
        return tmp_path

    return build


@pytest.mark.parametrize(
    ("files", "left"),
    [
        ({}, math.inf),
        ({"proc/self/cgroup": "0::/", "sys/fs/cgroup/memory.max": "max"}, math.inf),
        ({"proc/self/cgroup": "0::/", "sys/fs/cgroup/memory.max": "4000"}, 4000),
        (
            {
                "proc/self/cgroup": "0::/slurm/job_1/step_0",
                f"{JOB}/step_0/memory.max": "max",
                f"{JOB}/memory.max": "4000",
                f"{JOB}/memory.stat": "anon 900\nfile 2000\nshmem 100",
                "sys/fs/cgroup/slurm/job_2/memory.max": "10",
            },
            3000,
        ),
        ({"proc/self/cgroup": "4:memory:/docker/abc", "sys/fs/cgroup/memory/memory.limit_in_bytes": "4000"}, 4000),
        (
            {
                "proc/self/cgroup": "5:cpu:/other\n4:memory:/slurm/job_1\n0::/",
                "sys/fs/cgroup/memory/memory.limit_in_bytes": "9223372036854771712",
                f"{V1}/memory.limit_in_bytes": "4000",
                f"{V1}/memory.stat": "rss 5\ntotal_cache 2000\ntotal_rss 500",
            },
            3500,
        ),
        ({"SLURM_MEM_PER_NODE": "4096", "proc/self/status": "VmRSS: 1048576 kB"}, 3 * 2**30),
        ({"SLURM_MEM_PER_CPU": "1024", "SLURM_CPUS_ON_NODE": "2"}, 2**31),
        ({"SLURM_MEM_PER_NODE": "0"}, math.inf),
        ({"proc/self/limits": "Max address space 5120 5120 bytes", "proc/self/status": "VmSize: 1 kB"}, 4096),
    ],
)
def test_the_tightest_limit_on_memory_binds(machine, files, left):
    assert limits.memory_headroom(machine(files)) == left


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({"sys/fs/cgroup/cpu.max": "max 100000"}, math.inf),
        ({"proc/self/cgroup": "0::/slurm/job_1/step_0", f"{JOB}/cpu.max": "250000 100000"}, 2.5),
        ({"sys/fs/cgroup/cpu/cpu.cfs_quota_us": "-1", "sys/fs/cgroup/cpu/cpu.cfs_period_us": "100000"}, math.inf),
        (
            {
                "proc/self/cgroup": "3:cpu,cpuacct:/job",
                "sys/fs/cgroup/cpu,cpuacct/job/cpu.cfs_quota_us": "150000",
                "sys/fs/cgroup/cpu,cpuacct/job/cpu.cfs_period_us": "50000",
            },
            3,
        ),
        ({"SLURM_CPUS_PER_TASK": "4", "SLURM_CPUS_ON_NODE": "16"}, 4),
        ({"SLURM_CPUS_ON_NODE": "16"}, 16),
    ],
)
def test_the_tightest_limit_on_cores_binds(machine, files, cores):
    assert limits.core_limit(machine(files)) == cores


@pytest.mark.skipif(sys.platform != "linux", reason="The limits are those of Linux.")
def test_calls_keep_within_the_limits(machine, monkeypatch):
    L = lx.Lexis(entry={"Age": 0}, duration=[100] * 20_000)
    machine({"sys/fs/cgroup/memory.max": "10000000", "sys/fs/cgroup/cpu.max": "250000 100000"})
    monkeypatch.setattr(os, "sched_getaffinity", lambda process: range(64))
    assert [parallel.thread_count(n_jobs) for n_jobs in (None, -1, 8)] == [3, 3, 8]
    assert set(parallel.run_tasks(parallel.thread_count, [None] * 4, None)) == {1}
    with pytest.raises(lx.LexisError, match="0.0 GB is free"):
        L.split(Age=[k / 10 for k in range(1000)])
