"""The cores and memory that a launch was given."""

import os

import pytest
from support import on_ranks
from threadpoolctl import threadpool_info

from wavetree.core import resources
from wavetree.core.comm import Comm
from wavetree.core.launch import world

GIB = 2**30


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """A machine of 16 cores and 64 GiB, with a function that writes its kernel's files."""

    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    monkeypatch.setattr(resources, "PROC", tmp_path / "proc")
    monkeypatch.setattr(resources, "CGROUPS", tmp_path / "cgroup")
    monkeypatch.setattr(resources, "_affinity", lambda: set(range(16)))
    monkeypatch.setattr(resources.resource, "getrlimit", lambda _: (-1, -1))
    monkeypatch.setattr(os, "environ", {})
    write(
        {"proc/meminfo": f"MemTotal: 1 kB\nMemAvailable: {64 * 2**20} kB", "proc/self/cgroup": "0::/job/step"}
    )
    assert (resources.usable_cores(), resources.available_memory_bytes()) == (16, 64 * GIB)
    return write


def test_cgroup_2_limits_of_a_parent_count_and_cached_files_are_free(machine):
    machine(
        {
            "cgroup/job/cpu.max": "450000 100000",
            "cgroup/job/step/cpu.max": "max 100000",
            "cgroup/job/memory.max": 8 * GIB,
            "cgroup/job/memory.current": 3 * GIB,
            "cgroup/job/memory.stat": f"inactive_file {GIB}\nactive_file 0",
            "cgroup/job/step/memory.max": "max",
        }
    )
    assert (resources.usable_cores(), resources.available_memory_bytes()) == (4, 6 * GIB)


def test_cgroup_1(machine):
    machine(
        {
            "proc/self/cgroup": "3:cpu,cpuacct:/a\n2:memory:/b",
            "cgroup/cpu,cpuacct/a/cpu.cfs_quota_us": 50000,
            "cgroup/cpu,cpuacct/a/cpu.cfs_period_us": 100000,
            "cgroup/memory/b/memory.limit_in_bytes": 2 * GIB,
            "cgroup/memory/b/memory.usage_in_bytes": GIB,
        }
    )
    assert (resources.usable_cores(), resources.available_memory_bytes()) == (1, GIB)


def test_slurm_ulimit_and_thread_variables(machine, monkeypatch):
    os.environ.update(SLURM_CPUS_ON_NODE="6", SLURM_MEM_PER_CPU="1024", OMP_NUM_THREADS="64")
    assert (resources.threads_per_rank(Comm()), resources.available_memory_bytes()) == (6, 6 * GIB)
    os.environ.update(OMP_NUM_THREADS="3,1")
    assert resources.threads_per_rank(Comm()) == 3
    monkeypatch.setattr(resources.resource, "getrlimit", lambda _: (GIB, GIB))
    assert (resources.available_memory_bytes(), resources.available_memory_bytes(4)) == (GIB, 4 * GIB)


def test_a_limit_reaches_every_blas_and_binds_what_it_encloses(machine):
    with resources.blas_threads(1):
        assert {library["num_threads"] for library in threadpool_info()} == {1}
        assert resources.threads_per_rank(Comm()) == 1
    assert resources.threads_per_rank(Comm()) == 16


def check_threads_per_rank():
    comm = world()
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.pop(name, None)
    assert resources.threads_per_rank(comm) == max(1, resources.usable_cores() // 3)
    resources._within_allowance = lambda cores: cores
    for mask, expected in ((range(10), 3), (range(4 * comm.rank, 4 * comm.rank + 4), 4), (range(2), 1)):
        resources._affinity = lambda mask=mask: set(mask)
        assert resources.threads_per_rank(comm) == expected


def test_threads_times_ranks_stay_within_the_cores():
    on_ranks(3, check_threads_per_rank)
