"""`check --rehearse`: the real share of a job's busiest rank, built and measured on this machine."""

import json
import pickle
import subprocess
import sys
import tempfile
from dataclasses import replace
from typing import Any

import numpy as np

from ...core import wording
from ...core.arrays import Array
from ...core.errors import InputError, WavetreeError
from ...core.resources import available_memory_bytes, usable_cores
from ...mesh import Mesh, Surface
from ...mesh.geometry.topology import find_edges
from ...mesh.repair.welding import weld_equal
from ...mlfma import Plan
from ...mlfma.local_plan import plan_alone
from ...mom import discretise
from ..case.case import Case
from ..geometry.runs import triangle_runs
from ..methods.mlfma import MLFMA
from ..methods.problem import Problem
from ..methods.selection import foresee, nodes_like_this
from ..methods.subdivided import CountedTree
from . import understudy


def rehearsal(
    case: Case, frequency: float, ranks: int, surface: Surface | None, threads: int
) -> dict[str, Any]:
    """It runs no more threads than this machine has cores, and what is `predicted` is for as many."""
    method, problem, estimate, *_ = foresee(
        case, frequency, nodes_like_this(ranks, threads), surface, threads
    )
    if method is not MLFMA or estimate.arithmetic.split:
        raise InputError(
            f"only the MLFMA on a body of some wavelengths can be rehearsed, and this case takes the "
            f'{method.title}; set solver.method = "mlfma", or leave out --rehearse'
        )
    if problem.case.solver.preconditioner == "aca":
        raise InputError(
            'no rank can rehearse the preconditioner "aca" alone; set solver.method = "mlfma" with another '
            "solver.preconditioner, or leave out --rehearse"
        )
    if threads > usable_cores():
        estimate = MLFMA.estimate(problem := replace(problem, threads=usable_cores()))
    rank = estimate.details["busiest_rank"]
    predicted: dict[str, float] = {"memory_bytes": int(estimate.memory[rank])}
    predicted |= {key: float(seconds[rank]) for key, seconds in estimate.by_rank.items()}
    if predicted["memory_bytes"] > (free := available_memory_bytes()):
        raise InputError(
            f"the busiest of {wording.counted(ranks, 'rank')} needs {wording.size(predicted['memory_bytes'])}"
            f", and this machine has {wording.size(free)} free; rehearse with more --ranks"
        )
    plan = estimate.plan if isinstance(estimate.plan, Plan) else _plan_around(problem, estimate.plan, rank)
    lean = replace(problem, basis=None, subdivision=None)
    with tempfile.NamedTemporaryFile(prefix="wavetree-") as file:
        pickle.dump(understudy.Role(lean, replace(estimate, plan=None), rank, [plan.share(rank)]), file)
        file.flush()
        del plan, estimate
        # Compiling takes memory and time that a job with its kernels cached would not.
        if (found := _played(file.name))["compiled"]:
            found = _played(file.name)
    del found["compiled"]
    return {"rank": rank, "threads": lean.threads, **found, "predicted": predicted}


def _played(path: str) -> dict[str, Any]:
    command = [sys.executable, "-m", understudy.__name__, path]
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True)
    if done.returncode:
        reason = done.stderr.strip().rpartition("\n")[2] or f"it ended with status {done.returncode}"
        raise WavetreeError(f"the rehearsal failed: {reason}")
    return dict(json.loads(done.stdout))


def _plan_around(problem: Problem, counted: CountedTree, rank: int) -> Plan:
    """The real mesh is walked in runs, and kept in the rank's subtrees and in those that touch them."""
    cut, grid = counted.partition, counted.occupancy.grid
    top, (first, last) = counted.occupancy.tree.top(cut.subtree_level), cut.bounds[0][rank : rank + 2]
    roots = top.levels[-1]
    wanted = top.keys[np.unique(roots.neighbors[roots.neighbor_start[first] : roots.neighbor_start[last]])]
    low, high = (
        ends(top.grid.centers(roots.cells[first:last], top.depth), axis=0) for ends in (np.min, np.max)
    )

    def near(corners: Array) -> Array:
        margin, points = 1.5 * top.grid.leaf, corners[:, 0]
        some = np.flatnonzero(((points > low - margin) & (points < high + margin)).all(axis=1))
        return some[np.isin(top.grid.keys(top.grid.cells(points[some])), wanted)]

    kept = [
        (corners[some], closed[some])
        for corners, closed in triangle_runs(problem.case, problem.frequency)
        for some in [near(corners)]
    ]
    corners, closed = map(np.concatenate, zip(*kept, strict=True))
    nodes = np.arange(corners.size // 3, dtype=np.int32).reshape(-1, 3)
    mesh = weld_equal(Mesh(corners.reshape(-1, 3), nodes))
    basis = discretise(Surface(mesh, find_edges(mesh.triangles), closed), problem.wavenumber)[0]
    return plan_alone(top, cut, basis, grid, problem.wavenumber, counted.occupancy.overhang)
