"""The cores and the memory that this job was given, and BLAS threads that stay within them."""

from __future__ import annotations

import ctypes
import math
import os
import re
import resource
from bisect import bisect_left
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from .arrays import Array
from .comm import Comm

PROC = Path("/proc")
CGROUPS = Path("/sys/fs/cgroup")
CPUS = Path("/sys/devices/system/cpu")
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS")
_MEBIBYTE = 2**20
# A group of ranks cannot see the other groups on its node, so it keeps to the limits set around them all:
# its threads, and the bytes that this rank may hold.
_enclosing_limits: list[int] = []
_enclosing_shares: list[float] = []


def usable_cores() -> int:
    """The cores that this process may use, by its affinity mask, its cgroup's quota and SLURM."""
    return _within_allowance(len(_affinity()))


def physical_cores() -> int:
    """The usable cores, with the hardware threads of each counted as one."""
    cores = set()
    for cpu in _affinity():
        try:
            cores.add((CPUS / f"cpu{cpu}/topology/thread_siblings_list").read_text())
        except OSError:
            return usable_cores()
    return _within_allowance(len(cores))


def threads_per_rank(comm: Comm) -> int:
    """BLAS threads for each rank, so that threads × ranks stays within every node's cores. Collective.

    A smaller OMP_NUM_THREADS, OPENBLAS_NUM_THREADS or MKL_NUM_THREADS is honoured.
    """
    mine = _affinity()
    node = comm.node()
    masks = node.allgather(mine)
    node.free()
    sharing = sum(1 for mask in masks if mask & mine)
    limits = [len(mine) // sharing, _within_allowance(len(set().union(*masks))) // len(masks)]
    limits += filter(None, map(_count, ("SLURM_CPUS_PER_TASK", *_THREAD_VARIABLES)))
    return int(comm.min(max(1, min(*limits, *_enclosing_limits))))


@contextmanager
def blas_threads(count: int) -> Iterator[None]:
    """Limit every BLAS and OpenMP library in the process to `count` threads."""
    import scipy.linalg  # noqa: F401  (SciPy has its own OpenBLAS, which can be limited only once loaded)
    from threadpoolctl import threadpool_limits

    _enclosing_limits.append(count)
    try:
        with threadpool_limits(limits=count):
            yield
    finally:
        _enclosing_limits.pop()


@dataclass(frozen=True)
class Nodes:
    """The memory of a job's nodes. That of a node is one pool, from which all its ranks draw.

    `node_of_rank` numbers the nodes from 0, and `free_bytes` is what the ranks of each can still take
    together. A rank holds `held_bytes` already, in the mean, and a ulimit leaves each `process_bytes` more.
    The `needs` that the methods take are the further bytes of each rank.
    """

    node_of_rank: Array
    free_bytes: Array
    held_bytes: float = 0.0
    process_bytes: float = math.inf

    @classmethod
    def of(cls, comm: Comm) -> Nodes:
        """As they are now. Within `memory_shared`, these ranks have only their share of each. Collective."""
        node, mine = comm.node(), _held_bytes()
        held, share = node.sum([mine, min(_enclosing_shares, default=math.inf)])
        free, first = node.min(min(_pool_bytes(held), share - held)), node.min(comm.rank)
        node.free()
        table = np.zeros((4, comm.size))
        table[:, comm.rank] = first, max(0, free), mine, _process_bytes()
        table = comm.sum(table)
        firsts, node_of_rank = np.unique(table[0].astype(int), return_inverse=True)
        return cls(node_of_rank, table[1, firsts], float(table[2].mean()), float(table[3].min()))

    @classmethod
    def alike(cls, ranks: int, ranks_per_node: int, bytes_per_node: float, held_bytes: float = 0.0) -> Nodes:
        """Equal nodes, filled one after another with ranks that hold `held_bytes` each."""
        node_of_rank = np.arange(ranks) // ranks_per_node
        return cls._granted(node_of_rank, np.array(bytes_per_node), held_bytes)

    @classmethod
    def from_slurm(cls, variables: Mapping[str, str], held_bytes: float = 0.0) -> Nodes:
        """Those of a job with these SLURM variables, which need not be running."""
        if "SLURM_TASKS_PER_NODE" in variables:
            counts = _each_node(variables["SLURM_TASKS_PER_NODE"])
            node_of_rank = np.repeat(np.arange(len(counts)), counts)
        else:
            ranks, each = int(variables["SLURM_NTASKS"]), int(variables["SLURM_NTASKS_PER_NODE"])
            node_of_rank = np.arange(ranks) // each
        if "SLURM_MEM_PER_NODE" in variables:
            mebibytes = np.array(int(variables["SLURM_MEM_PER_NODE"]))
        else:
            mebibytes = int(variables["SLURM_MEM_PER_CPU"]) * _each_node(variables["SLURM_JOB_CPUS_PER_NODE"])
        return cls._granted(node_of_rank, _MEBIBYTE * mebibytes, held_bytes)

    @classmethod
    def _granted(cls, node_of_rank: Array, granted: Array, held_bytes: float) -> Nodes:
        return cls(node_of_rank, np.maximum(0, granted - held_bytes * np.bincount(node_of_rank)), held_bytes)

    @property
    def ranks(self) -> int:
        return len(self.node_of_rank)

    @property
    def ranks_on_node(self) -> Array:
        return np.bincount(self.node_of_rank)

    @property
    def smallest_bytes(self) -> float:
        """What the smallest node would offer before any rank had started on it."""
        return float((self.free_bytes + self.held_bytes * self.ranks_on_node).min())

    def sums(self, needs: Array) -> Array:
        """What each node is asked for."""
        return np.bincount(self.node_of_rank, needs)

    def fits(self, needs: Array) -> bool:
        return bool(needs.max() <= self.process_bytes and (self.sums(needs) <= self.free_bytes).all())

    def most_ranks_per_node(self, needs: Array) -> int:
        """How many of these ranks a node like the smallest holds, or 0 if some rank fits on none."""
        if needs.max() > self.process_bytes:
            return 0
        whole, pool = needs + self.held_bytes, self.smallest_bytes
        counts = range(1, len(needs) + 1)
        return bisect_left(counts, True, key=lambda count: fullest_node_bytes(whole, count) > pool)

    def nodes_needed(self, needs: Array) -> int | None:
        """How many nodes like the smallest hold these ranks, if any number does."""
        each = self.most_ranks_per_node(needs)
        return math.ceil(len(needs) / each) if each else None

    def share_of(self, ranks: slice) -> Nodes:
        """What these ranks have if every node is shared evenly among its ranks."""
        used, node_of_rank = np.unique(self.node_of_rank[ranks], return_inverse=True)
        free = (self.free_bytes / self.ranks_on_node)[used] * np.bincount(node_of_rank)
        return replace(self, node_of_rank=node_of_rank, free_bytes=free)


def fullest_node_bytes(needs: Array, ranks_per_node: int) -> float:
    """The most that so many consecutive ranks need, wherever a launcher draws the lines between nodes."""
    running, count = np.concatenate([[0], np.cumsum(needs)]), min(ranks_per_node, len(needs))
    return float((running[count:] - running[:-count]).max())


@contextmanager
def memory_shared(nodes: Nodes, rank: int) -> Iterator[None]:
    """While the ranks of `nodes` work in groups, hold each group to its share of every node."""
    _enclosing_shares.append(_held_bytes() + nodes.share_of(slice(rank, rank + 1)).free_bytes[0])
    try:
        yield
    finally:
        _enclosing_shares.pop()


def available_memory_bytes() -> int:
    """The memory that this process can still take, by the kernel, its cgroup, SLURM and ulimit."""
    return int(max(0, min(_pool_bytes(_held_bytes()), _process_bytes())))


def job_memory_bytes(comm: Comm) -> int:
    """The memory that all ranks can still take if each takes the same. Collective."""
    nodes = Nodes.of(comm)
    return int(min((nodes.free_bytes / nodes.ranks_on_node).min(), nodes.process_bytes)) * comm.size


def _held_bytes() -> int:
    """What this process holds, with a shared page divided among its users so that sums count it once."""
    return 1024 * (_field(PROC / "self/smaps_rollup", "Pss:") or _field(PROC / "self/status", "VmRSS:"))


def _pool_bytes(held: float) -> float:
    """What is free on this node, by the kernel, the cgroup and SLURM, if the job holds so much there."""
    free = _field(PROC / "meminfo", "MemAvailable:")
    limits: list[float] = [1024 * free if free else os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    limits += _cgroup_memory()
    if granted := _slurm_memory():
        limits.append(granted - held)
    return min(limits)


def _process_bytes() -> float:
    """What ulimit leaves to this process."""
    left = math.inf
    for kind, used in ((resource.RLIMIT_AS, "VmSize:"), (resource.RLIMIT_DATA, "VmData:")):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            left = min(left, max(0, limit - 1024 * _field(PROC / "self/status", used)))
    return left


def _affinity() -> set[int]:
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))


def _within_allowance(cores: int) -> int:
    """Quotas leave the affinity mask alone, so they are looked up one by one."""
    limits = [cores, _slurm_cpus() or cores]
    for folder in _cgroup_folders("cpu"):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):
                quota, period = map(int, " ".join((folder / name).read_text() for name in names).split())
                if quota > 0:
                    limits.append(max(1, math.floor(quota / period)))
    return min(limits)


def _cgroup_memory() -> Iterator[int]:
    """Each enclosing cgroup's limit less its use. Cached files count as free, since they give way."""
    versions = (
        ("memory.max", "memory.current", ("inactive_file", "active_file")),
        ("memory.limit_in_bytes", "memory.usage_in_bytes", ("total_inactive_file", "total_active_file")),
    )
    for folder in _cgroup_folders("memory"):
        for limit, usage, caches in versions:
            with suppress(OSError, ValueError):
                cached = sum(_field(folder / "memory.stat", name) for name in caches)
                yield int((folder / limit).read_text()) - int((folder / usage).read_text()) + cached


def return_freed_memory() -> None:
    """Give the system the pages that were freed between others still in use. The C library keeps them for
    small arrays, so they would add to the peak of the large ones that follow."""
    with suppress(AttributeError):  # only glibc has it
        ctypes.CDLL(None).malloc_trim(0)


def _cgroup_folders(controller: str) -> Iterator[Path]:
    """This process's cgroup and all that enclose it, in version 1 and version 2."""
    with suppress(OSError, ValueError):
        for line in (PROC / "self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                group = Path(name.lstrip("/"))
                yield from (CGROUPS / controllers / level for level in (group, *group.parents))


def _slurm_memory() -> int:
    return _MEBIBYTE * (_count("SLURM_MEM_PER_NODE") or _count("SLURM_MEM_PER_CPU") * _slurm_cpus())


def _slurm_cpus() -> int:
    """The CPUs that SLURM gives on this node, or 0. The count of a step includes hardware threads that the
    job did not ask for, so that of the job bounds it."""
    step, job = _count("SLURM_CPUS_ON_NODE"), _each_node(os.environ.get("SLURM_JOB_CPUS_PER_NODE", ""))
    node, spanned = _count("SLURM_NODEID"), _count("SLURM_STEP_NUM_NODES")
    if node < spanned == len(job) - 1 and "OMPI_COMM_WORLD_SIZE" in os.environ:
        return int(job[node + 1])  # its step leaves out the first node, whose count it hands to all others
    return int(min(step, job[node] if node < spanned == len(job) else max(job, default=step)))


def _each_node(counts: str) -> Array:
    """SLURM writes 4, 4, 4, 2 as "4(x3),2"."""
    runs = re.findall(r"(\d+)(?:\(x(\d+)\))?", counts)
    return np.array([int(count) for count, times in runs for _ in range(int(times or 1))], int)


def _count(variable: str) -> int:
    """A positive whole number from the environment, or 0. OpenMP allows a list, outermost level first."""
    first = os.environ.get(variable, "").split(",")[0].strip()
    return int(first) if first.isdecimal() else 0


def _field(path: Path, name: str) -> int:
    """The number after `name` in one of the kernel's tables, or 0."""
    with suppress(OSError, ValueError):
        words = path.read_text().split()
        return int(words[words.index(name) + 1])
    return 0
