"""How many nodes, ranks and minutes a case should ask SLURM for."""

import math
import subprocess
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from ...core import wording
from ...core.errors import InputError
from ...core.resources import available_memory_bytes, usable_cores
from ...mesh import Surface
from ..case.case import Case
from ..solve.check import forecast
from ..solve.engine import Engine

# Memory is predicted to within about a fifth, and iterations much less closely.
MEMORY_MARGIN, TIME_MARGIN = 1.3, 3.0
# Start-up, the first compilation of the kernels, and the figures.
EXTRA_SECONDS, EXTRA_BYTES = 600, 400_000_000
# With fewer unknowns to a rank, messages cost more than the rank saves.
FEWEST_UNKNOWNS_PER_RANK = 500
_MOST_ROUNDS = 6
_SINFO_SECONDS = 15


@dataclass(frozen=True)
class Node:
    cores: int
    memory_bytes: int


@dataclass(frozen=True)
class JobSize:
    nodes: int
    ranks: int
    bytes_per_node: int
    seconds: float
    prediction: dict[str, Any]


def node_of(partition: str | None, cores: int | None, gigabytes: float | None) -> Node:
    """What the user says, or else the partition's smallest node, or else this machine."""
    node = Node(usable_cores(), available_memory_bytes())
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
    engine: Engine, case: Case, surface: Surface | None, node: Node, ranks: int | None, tasks: int
) -> JobSize:
    """The fewest nodes whose memory holds the case. `tasks` of a job array share the frequencies."""
    fixed = ranks or (math.prod(case.lu.grid) if case.lu.grid else None)
    nodes = math.ceil(fixed / node.cores) if fixed else 1
    ranks = fixed or node.cores
    prediction = forecast(engine, case, ranks, surface)
    useful = max(1, prediction["unknowns"] // FEWEST_UNKNOWNS_PER_RANK) * math.ceil(
        len(case.frequencies) / tasks
    )
    if not fixed and useful < ranks:
        prediction = forecast(engine, case, ranks := useful, surface)
    for _ in range(_MOST_ROUNDS):
        # Rank 0 also holds the mesh, so the fullest node has the largest rank and others of average size.
        largest = MEMORY_MARGIN * prediction["memory_bytes_per_rank"] + EXTRA_BYTES
        other = MEMORY_MARGIN * prediction["memory_bytes"] / ranks
        needed = math.ceil(largest + other * (math.ceil(ranks / nodes) - 1))
        if needed <= node.memory_bytes:
            seconds = TIME_MARGIN * prediction["seconds"] / tasks + EXTRA_SECONDS
            return JobSize(nodes, ranks, needed, seconds, prediction)
        if fixed and largest <= node.memory_bytes:
            nodes = math.ceil(ranks / (1 + (node.memory_bytes - largest) // other))
        elif not fixed:
            nodes = math.ceil(nodes * needed / node.memory_bytes)
            prediction = forecast(engine, case, ranks := min(nodes * node.cores, max(useful, nodes)), surface)
    raise InputError(
        f"on {ranks:,} ranks, one needs {wording.size(prediction['memory_bytes_per_rank'])}, and a node "
        f"has {wording.size(node.memory_bytes)}; give more --ranks, or a --partition with larger nodes"
    )
