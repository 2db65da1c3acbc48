"""One rank of a large job, alone in a process of its own so that its memory can be measured.

`python -m wavetree.app.solve.understudy FILE` plays the pickled `Role`, and prints what it measured as JSON.
"""

from __future__ import annotations

import json
import pickle
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numba.core import event

from ...core.arrays import Array
from ...core.comm import Comm, Requests
from ...core.timers import Timers, peak_memory_bytes
from ...mlfma.plan import Share
from ...mom import Basis
from ...solvers import gmres
from ...solvers.threads import sliced_threads
from ..methods.base import Job
from ..methods.cost import Estimate
from ..methods.iterative import held_vectors
from ..methods.mlfma import MLFMA
from ..methods.problem import Problem
from ..progress import Progress

# So many steps of GMRES are taken, with two vectors. The rest of its space is held, but not worked on.
STEPS = 8
VECTORS_USED = 2 * STEPS + 20


class AbsentRanks(Comm):
    """One rank of many. The others ask of it what it asks of them, and send it zeros."""

    def __init__(self, rank: int, size: int) -> None:
        super().__init__()
        self.rank, self.size = rank, size

    def isend(self, array: Array, dest: int, tag: int = 0) -> Requests:
        return []

    def irecv(self, array: Array, source: int, tag: int = 0) -> Requests:
        array.fill(0)
        return []

    def ibroadcast(self, array: Array, root: int = 0) -> Requests:
        return []

    def itranspose(self, rows: Array, bounds: Array, into: Array, into_bounds: Array) -> Requests:
        return self.irecv(into, self.rank)

    def broadcast(self, value: Any, root: int = 0) -> Any:
        return value

    def alltoall(self, arrays: Sequence[Array]) -> list[Array]:
        return [array.copy() for array in arrays]

    def asked(self, bounds: Array, wanted: Array) -> list[Array]:
        own = bounds[self.rank + 1] - bounds[self.rank]
        return [np.sort(rows % own) if own else rows[:0] for rows in super().asked(bounds, wanted)]

    def _reduce(self, values: Any, operation: str) -> Any:
        return Comm().sum(values)


class _Alone(MLFMA):
    def _spacings(self, basis: Basis) -> Array:
        """The rows of absent ranks would make the preconditioner singular, so none is a neighbour."""
        return super()._spacings(basis) * (np.arange(len(basis)) < len(self.functions))


@dataclass
class Role:
    """What that rank would have. It stands in for a `LocalPlan`, and gives its share up as one does."""

    problem: Problem
    estimate: Estimate
    rank: int
    held: list[Share]

    def __post_init__(self) -> None:
        self.functions = np.arange(*self.held[0].bounds[self.rank : self.rank + 2])

    def share(self) -> Share:
        return self.held.pop()


def play(role: Role) -> dict[str, Any]:
    """The time to load kernels is left out, as it is part of a run's start."""
    problem, comm = replace(role.problem, spread=True), AbsentRanks(role.rank, role.problem.ranks)
    job = Job(comm, Progress(quiet=True), lambda: False, Timers())
    method, loading = _Alone(problem, replace(role.estimate, plan=role), job), [0.0]
    with event.install_recorder("numba:compile") as compiled:
        started = time.perf_counter()
        with event.install_timer("numba:compiler_lock", loading.append):
            method.build()
        setup, products = time.perf_counter() - started - loading[-1], []

        def apply(x: Array) -> Array:
            started = time.perf_counter()
            y = method.apply(x)
            products.append((time.perf_counter() - started) / 2)
            return y

        rows, formed = len(role.functions), not problem.columns(direct=False).compressed
        vectors = round(held_vectors(problem, method.arithmetic, formed))
        rest: Array = np.ones((max(0, vectors - VECTORS_USED), rows), method.dtype)
        rhs: Array = np.random.default_rng(0).standard_normal((rows, 2)).astype(method.dtype)
        with sliced_threads(problem.threads):
            precondition = method.inverse.apply if method.inverse else None
            gmres(apply, rhs, precondition=precondition, tolerance=1e-12, max_iterations=STEPS)
        del rest
    return {
        "unknowns": rows,
        "memory_bytes": peak_memory_bytes(),
        "setup_seconds": setup,
        "product_seconds": float(np.median(products)),
        "compiled": bool(compiled.buffer),
    }


if __name__ == "__main__":
    with Path(sys.argv[1]).open("rb") as file:
        print(json.dumps(play(pickle.load(file))))
