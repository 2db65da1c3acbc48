"""How many nodes, ranks, threads and minutes a case should ask SLURM for."""

import math
import subprocess
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...core import wording
from ...core.arrays import Array
from ...core.errors import InputError
from ...core.resources import Nodes, available_memory_bytes, fullest_node_bytes, physical_cores
from ...mesh import Surface
from ..case.case import Case
from ..methods.cost import INTERPRETER_BYTES
from ..solve.check import forecast
from ..solve.engine import Engine
from .options import MOST_RANKS

# Memory is predicted to within about a fifth, and iterations much less closely.
MEMORY_MARGIN, TIME_MARGIN = 1.3, 3.0
# Start-up, the first compilation of the kernels, and the figures.
EXTRA_SECONDS, EXTRA_BYTES = 600, 400_000_000
# With fewer unknowns to a rank, messages cost more than the rank saves.
FEWEST_UNKNOWNS_PER_RANK = 500
# More threads would spread a rank over several of a processor's caches and memory controllers.
MOST_THREADS = 8
# The forecast of a large case is slow, so only so many numbers of nodes are tried.
_MOST_ROUNDS = 4
_SINFO_SECONDS = 15


@dataclass(frozen=True)
class Node:
    cores: int
    memory_bytes: int


@dataclass(frozen=True)
class JobSize:
    """`needs` are the bytes of each rank, with the margin, at whichever frequency takes the most."""

    threads: int
    ranks_per_node: int
    needs: Array
    prediction: dict[str, Any]

    @property
    def ranks(self) -> int:
        return len(self.needs)

    @property
    def nodes(self) -> int:
        return math.ceil(self.ranks / self.ranks_per_node)

    @property
    def bytes_per_node(self) -> int:
        return math.ceil(fullest_node_bytes(self.needs, self.ranks_per_node) + EXTRA_BYTES)

    def seconds(self, tasks: int) -> float:
        """For each task of a job array."""
        return float(TIME_MARGIN * self.prediction["seconds"] / tasks + EXTRA_SECONDS)

    def with_at_most(self, ranks_per_node: int) -> "JobSize":
        """The same ranks, spread evenly over the fewest nodes that this allows."""
        return replace(self, ranks_per_node=math.ceil(self.ranks / math.ceil(self.ranks / ranks_per_node)))


# The job of so many ranks and threads, with every core of its nodes in use.
Forecaster = Callable[[int, int], JobSize]


def node_of(partition: str | None, cores: int | None, gigabytes: float | None) -> Node:
    """What the user says, or else the partition's smallest node, or else this machine."""
    node = Node(physical_cores(), available_memory_bytes())
    if not (cores and gigabytes):
        with suppress(OSError, subprocess.SubprocessError, ValueError):
            command = ["sinfo", "--noheader", "--exact", "--format", "%P %X %Y %m"]
            done = subprocess.run(
                command, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=_SINFO_SECONDS
            )
            rows = [line.split() for line in done.stdout.splitlines()]
            rows = [
                row
                for row in rows
                if (row[0].rstrip("*") == partition if partition else row[0].endswith("*"))
            ]
            sizes = [(int(sockets) * int(each), int(mebibytes) << 20) for _, sockets, each, mebibytes in rows]
            node = Node(min(size[0] for size in sizes), min(size[1] for size in sizes))
    return Node(cores or node.cores, int(gigabytes * 1e9) if gigabytes else node.memory_bytes)


def size_job(
    engine: Engine,
    case: Case,
    surface: Surface | None,
    node: Node,
    ranks: int | None,
    threads: int | None,
    tasks: int,
) -> JobSize:
    """The fewest nodes whose memory holds the case. `tasks` of a job array share the frequencies."""
    if threads and threads > node.cores:
        raise InputError(
            f"--threads {threads} is more than the {wording.counted(node.cores, 'core')} of a node; "
            "give fewer, or a --partition with larger nodes"
        )
    if node.memory_bytes <= (least := EXTRA_BYTES + MEMORY_MARGIN * INTERPRETER_BYTES):
        raise InputError(
            f"a node of {wording.size(node.memory_bytes)} is too small, since any job asks for over "
            f"{wording.size(least)}; check --memory-per-node, which is in GB, or give another --partition"
        )

    def sized(ranks: int, threads: int) -> JobSize:
        prediction = forecast(engine, case, ranks, surface, threads)
        needs = np.max([one["memory_bytes_by_rank"] for one in prediction["frequencies"]], axis=0)
        return JobSize(threads, 1, MEMORY_MARGIN * needs, prediction).with_at_most(node.cores // threads)

    if fixed := ranks or (math.prod(case.lu.grid) if case.lu.grid else None):
        return _of_fixed_ranks(sized, node, fixed, threads)
    job = sized(node.cores // (threads or 1), threads or 1)
    frequencies = math.ceil(len(case.frequencies) / tasks)
    useful = max(1, job.prediction["unknowns"] // FEWEST_UNKNOWNS_PER_RANK) * frequencies
    if useful < job.ranks:
        job = sized(useful, job.threads)
    if job.bytes_per_node <= node.memory_bytes:
        return job
    job = _grown(sized, node, job, threads or _threads_for(node.cores), useful)
    if not threads and job.threads > 1 and job.ranks * job.threads <= useful:
        single = sized(job.ranks * job.threads, 1).with_at_most(job.ranks_per_node * job.threads)
        faster = single.prediction["seconds"] <= job.prediction["seconds"]
        if faster and single.bytes_per_node <= node.memory_bytes:
            return single
    return job


def _threads_for(cores: int) -> int:
    """The most that leave no core idle."""
    return max(count for count in range(1, MOST_THREADS + 1) if cores % count == 0)


def _of_fixed_ranks(sized: Forecaster, node: Node, ranks: int, threads: int | None) -> JobSize:
    """Where memory leaves room for few ranks on a node, they take its other cores as threads."""
    packed = sized(ranks, threads or 1)
    job = _spread(packed, node)
    if not threads and job.nodes > packed.nodes and (spare := node.cores // job.ranks_per_node) > 1:
        threaded = sized(ranks, spare).with_at_most(job.ranks_per_node)
        if threaded.bytes_per_node <= node.memory_bytes:
            return threaded
    return job


def _grown(sized: Forecaster, node: Node, job: JobSize, threads: int, most_ranks: int) -> JobSize:
    """From a `job` that one node does not hold, to full nodes that hold it."""
    each, room = node.cores // threads, node.memory_bytes - EXTRA_BYTES
    spared = MEMORY_MARGIN * INTERPRETER_BYTES * max(0, job.ranks - each)
    nodes = max(1, int((job.needs.sum() - spared) / room))  # rounded down, since the search only grows
    for _ in range(_MOST_ROUNDS):
        ranks = min(nodes * each, most_ranks, MOST_RANKS)
        if (ranks, threads) != (job.ranks, job.threads):
            job = sized(ranks, threads)
        if job.bytes_per_node <= node.memory_bytes:
            break
        nodes = math.ceil(job.nodes * (job.bytes_per_node - EXTRA_BYTES) / room)
    return _spread(job, node)


def _spread(job: JobSize, node: Node) -> JobSize:
    """The same ranks, with no more on a node than its memory holds."""
    most = Nodes.alike(1, 1, node.memory_bytes - EXTRA_BYTES).most_ranks_per_node(job.needs)
    if not most:
        raise InputError(
            f"on {wording.counted(job.ranks, 'rank')}, one needs "
            f"{wording.size(job.needs.max() + EXTRA_BYTES)} with the margin, and a node has "
            f"{wording.size(node.memory_bytes)}; give more --ranks, or a --partition with larger nodes"
        )
    return job.with_at_most(min(most, job.ranks_per_node))
