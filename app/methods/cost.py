"""What the forecasts of all methods share: the form of an estimate, the host's memory, and the precision."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...core.arrays import Array
from .problem import Problem

# Measured for each rank: Python, the libraries and the loaded kernels; and the time to start them.
INTERPRETER_BYTES, START_SECONDS = 225e6, 4.0
# Rank 0 keeps the mesh and the numbering, and needs more for a while to build them or write results.
MESH_BYTES, LOADING_BYTES = 75, 420
# Where the surface is spread, each rank keeps so much of it for each unknown.
SPREAD_BYTES = 75
# Single precision is kept while (k × a small edge)², the share of the EFIE's vector potential, and the
# tolerance both stand well clear of its rounding. The EFIE alone needs a wider margin than the CFIE.
SINGLE_EDGE, SINGLE_EDGE_EFIE, SINGLE_TOLERANCE = 0.03, 0.08, 3e-5
# Where the EFIE stands alone, as at a junction, one element under this size, times k, can stall GMRES.
SINGLE_ELEMENT = 0.025
# Where memory is short, single precision is tried down to this tolerance and this size of an element.
TRIED_TOLERANCE, TRIED_ELEMENT = 5e-4, 0.01
# The Krylov space of all ranks may take this many bytes, or this many vectors if that is more.
KRYLOV_BYTES, KRYLOV_VECTORS = 4e9, 600


@dataclass(frozen=True)
class Arithmetic:
    """How a method holds its matrix. The estimate decides it, and the solve follows.

    `split` names the way in which loops are kept apart from charges, if they are. A `compact` matrix is held
    in 16 bits.
    """

    double: bool
    split: str | None = None
    compact: bool = False

    @property
    def dtype(self) -> type:
        return np.complex128 if self.double else np.complex64

    @property
    def itemsize(self) -> int:
        return np.dtype(self.dtype).itemsize

    @property
    def matrices(self) -> int:
        """A split takes a second matrix, for the vector potential."""
        return 2 if self.split else 1

    def summary(self) -> dict[str, Any]:
        """Its entries in summary.json and in a forecast."""
        precision = {"precision": "double" if self.double else "single"}
        return precision | ({"low_frequency": self.split} if self.split else {})


@dataclass(frozen=True)
class Estimate:
    """`memory` holds the peak bytes of each rank, and `details` what only this method reports. `plan` is
    whatever the method worked out on the way and will build on; it stays on rank 0, unless the problem is
    spread. `one_core_seconds` is the time of the same work on one core, if the estimate has that at hand.
    `by_rank` has each rank's own of those details that are the slowest rank's."""

    seconds: float
    memory: Array
    arithmetic: Arithmetic
    balance: float = 1.0
    bytes_sent_per_product: float = 0.0
    details: dict[str, Any] = field(default_factory=dict)
    plan: Any = None
    one_core_seconds: float | None = None
    by_rank: dict[str, Array] = field(default_factory=dict)


def threaded(seconds: Any, serial: float, threads: int) -> Any:
    """Amdahl's law, for work of which threads do not divide the `serial` share."""
    return seconds * (serial + (1 - serial) / threads)


def krylov_limit(unknowns: int, itemsize: int) -> float:
    return max(KRYLOV_BYTES, KRYLOV_VECTORS * unknowns * itemsize)


def needs_double(problem: Problem) -> bool:
    """Whether double precision was asked for, or rounding the matrix to single would show."""
    asked = problem.case.solver
    if asked.precision != "auto":
        return asked.precision == "double"
    magnetic = problem.closed_metal and not problem.formulation.symmetric
    least = SINGLE_EDGE if magnetic else SINGLE_EDGE_EFIE
    needle = problem.regime.any_electric and problem.regime.element < SINGLE_ELEMENT
    return asked.tolerance < SINGLE_TOLERANCE or problem.regime.small_edge < least or bool(needle)


def may_try_single(problem: Problem) -> bool:
    """Whether double precision is only a caution against a stall, which the residual would show."""
    asked, element = problem.case.solver, problem.regime.element
    return asked.precision == "auto" and asked.tolerance >= TRIED_TOLERANCE and element >= TRIED_ELEMENT


def with_host(memory: Array, problem: Problem) -> Array:
    """Each rank's bytes, with the interpreters and with what rank 0 alone holds."""
    memory = memory.astype(float)
    if problem.spread:
        memory[0] = max(memory[0], problem.costs.draft_bytes * problem.unknowns)
        return memory + SPREAD_BYTES * problem.unknowns / problem.ranks + INTERPRETER_BYTES
    memory[0] = max(memory[0] + MESH_BYTES * problem.unknowns, LOADING_BYTES * problem.unknowns)
    return memory + INTERPRETER_BYTES


def host_seconds(problem: Problem) -> float:
    """To mesh, to plan and to write the results, which rank 0 does alone unless the surface is spread."""
    costs = problem.costs
    return problem.unknowns * (
        costs.spread_seconds / problem.ranks + costs.draft_seconds if problem.spread else costs.plan_seconds
    )
