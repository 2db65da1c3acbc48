"""The cores and memory that a launch was given."""

import os
import pickle

import numpy as np
import pytest
from support import on_ranks
from threadpoolctl import threadpool_info

from wavetree.core import resources
from wavetree.core.comm import Comm
from wavetree.core.launch import world
from wavetree.core.resources import Nodes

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
    monkeypatch.setattr(resources, "CPUS", tmp_path / "cpu")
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
    nodes = Nodes.of(Comm())
    assert (resources.available_memory_bytes(), nodes.process_bytes, *nodes.free_bytes) == (GIB, GIB, 6 * GIB)


@pytest.mark.parametrize(
    ("variables", "cpus"),
    [
        ("SLURM_CPUS_ON_NODE=4 SLURM_STEP_NUM_NODES=3 SLURM_NODEID=0", 2),  # two threads a core, one used
        ("SLURM_CPUS_ON_NODE=4 SLURM_STEP_NUM_NODES=3 SLURM_NODEID=2", 4),  # a step on some of the CPUs
        ("SLURM_CPUS_ON_NODE=2 SLURM_STEP_NUM_NODES=2 SLURM_NODEID=1 OMPI_COMM_WORLD_SIZE=14", 6),
        ("SLURM_CPUS_ON_NODE=2 SLURM_NODEID=0 OMPI_COMM_WORLD_SIZE=14", 2),
    ],
)
def test_memory_by_the_cpu_counts_the_cpus_of_this_node(machine, variables, cpus):
    os.environ.update(pair.split("=") for pair in variables.split())
    os.environ.update(SLURM_JOB_CPUS_PER_NODE="2,6(x2)", SLURM_MEM_PER_CPU="1024")
    assert (resources.usable_cores(), resources.available_memory_bytes()) == (cpus, cpus * GIB)


def test_the_hardware_threads_of_a_core_are_one_core(machine):
    assert resources.physical_cores() == 16
    machine({f"cpu/cpu{cpu}/topology/thread_siblings_list": f"{cpu % 8},{cpu % 8 + 8}" for cpu in range(16)})
    assert resources.physical_cores() == 8


def test_needs_are_summed_over_each_node_and_a_ulimit_binds_each_rank():
    nodes = Nodes(np.array([0, 0, 0, 1]), np.array([10.0, 4.0]), process_bytes=8)
    fitting = [[8, 1, 1, 4], [8, 2, 1, 1], [1, 1, 1, 5], [9, 0, 0, 0]]
    assert [nodes.fits(np.array(needs)) for needs in fitting] == [True, False, False, False]
    assert nodes.share_of(slice(2, 4)).free_bytes == pytest.approx([10 / 3, 4])


def test_the_nodes_that_ranks_need_count_what_the_ranks_hold_already():
    nodes = Nodes.alike(6, 6, 12, held_bytes=1)
    needs = [[1] * 6, [2] * 6, [7, 3, 3, 3, 3, 3], [11, 1, 1, 1, 1, 1], [12, 1, 1, 1, 1, 1]]
    assert [nodes.nodes_needed(np.array(one)) for one in needs] == [1, 2, 3, 6, None]


@pytest.mark.parametrize(
    ("variables", "ranks", "free"),
    [
        ({"NTASKS": "5", "NTASKS_PER_NODE": "2", "MEM_PER_NODE": "4096"}, [2, 2, 1], [2, 2, 3]),
        ({"TASKS_PER_NODE": "3(x2),1", "MEM_PER_NODE": "2048"}, [3, 3, 1], [0, 0, 1]),
        (
            {"TASKS_PER_NODE": "1(x3)", "MEM_PER_CPU": "1024", "JOB_CPUS_PER_NODE": "8,4(x2)"},
            [1] * 3,
            [7, 3, 3],
        ),
    ],
)
def test_nodes_from_the_variables_of_slurm(variables, ranks, free):
    nodes = Nodes.from_slurm({f"SLURM_{name}": value for name, value in variables.items()}, GIB)
    assert (nodes.ranks_on_node.tolist(), (nodes.free_bytes / GIB).tolist()) == (ranks, free)


def memory_under_a_grant():
    comm = world()
    os.environ["SLURM_MEM_PER_NODE"] = "1024"
    before = Nodes.of(comm)
    ballast = np.ones(300_000_000 * (comm.rank == 0), np.uint8)
    after = Nodes.of(comm)
    resident = comm.sum(1024 * resources._field(resources.PROC / "self/status", "VmRSS:"))
    group = comm.split(comm.rank // 3)
    with resources.memory_shared(after, comm.rank):
        shares = [resources.job_memory_bytes(group)]
        ballast = ballast, np.ones(50_000_000 * (comm.rank == 1), np.uint8)
        shares.append(resources.job_memory_bytes(group))
    return before.free_bytes[0], pickle.loads(pickle.dumps(after)), resident, shares


def test_a_grant_is_one_pool_less_what_all_ranks_hold_and_groups_get_their_share():
    (before, after, resident, three), *_, (_, _, _, one) = on_ranks(4, memory_under_a_grant)
    (free,) = after.free_bytes
    assert before - free == pytest.approx(3e8, rel=0.1) and after.smallest_bytes == pytest.approx(GIB)
    assert 3e8 < GIB - free < resident - 2e7  # the libraries count once
    assert three == pytest.approx([0.75 * free, 0.75 * free - 5e7], abs=1.5e7)
    assert one == pytest.approx([0.25 * free] * 2, abs=1.5e7)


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
