"""The cores and the memory that this job was given, and BLAS threads that stay within them."""

import math
import os
import resource
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .comm import Comm

PROC = Path("/proc")
CGROUPS = Path("/sys/fs/cgroup")
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS")
_MEBIBYTE = 2**20
# A group of ranks cannot see the other groups on its node, so it keeps to the limit set around them all.
_enclosing_limits: list[int] = []


def usable_cores() -> int:
    """The cores that this process may use, by its affinity mask, its cgroup's quota and SLURM."""
    return _within_allowance(len(_affinity()))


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


def available_memory_bytes(ranks_on_node: int = 1) -> int:
    """The memory that this job can still take on this node, by the kernel, its cgroup, SLURM and ulimit.

    A ulimit binds each process alone, so it counts once for each of `ranks_on_node`.
    """
    free = _field(PROC / "meminfo", "MemAvailable:")
    limits = [1024 * free if free else os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    limits += _cgroup_memory()
    if granted := _slurm_memory():
        limits.append(granted - ranks_on_node * 1024 * _field(PROC / "self/status", "VmRSS:"))
    for kind, used in ((resource.RLIMIT_AS, "VmSize:"), (resource.RLIMIT_DATA, "VmData:")):
        limit = resource.getrlimit(kind)[0]
        if limit != resource.RLIM_INFINITY:
            limits.append(ranks_on_node * (limit - 1024 * _field(PROC / "self/status", used)))
    return max(0, min(limits))


def job_memory_bytes(comm: Comm) -> int:
    """The memory that all ranks can still take if each takes the same. Collective."""
    node = comm.node()
    share = available_memory_bytes(node.size) // node.size
    node.free()
    return int(comm.min(share)) * comm.size


def _affinity() -> set[int]:
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))


def _within_allowance(cores: int) -> int:
    """Quotas leave the affinity mask alone, so they are looked up one by one."""
    limits = [cores, _count("SLURM_CPUS_ON_NODE") or cores]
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


def _cgroup_folders(controller: str) -> Iterator[Path]:
    """This process's cgroup and all that enclose it, in version 1 and version 2."""
    with suppress(OSError, ValueError):
        for line in (PROC / "self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                group = Path(name.lstrip("/"))
                yield from (CGROUPS / controllers / level for level in (group, *group.parents))


def _slurm_memory() -> int:
    per_core = _count("SLURM_MEM_PER_CPU") * _count("SLURM_CPUS_ON_NODE")
    return _MEBIBYTE * (_count("SLURM_MEM_PER_NODE") or per_core)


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
