"""The linear system of one frequency, as each method holds and solves it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from ..core.arrays import Array, even_bounds
from ..core.block_rows import BlockRows
from ..core.comm import Comm
from ..core.resources import job_memory_bytes
from ..core.timers import Timers
from ..mlfma import Operator
from ..mlfma.near import NearShare, near_matrix
from ..mlfma.operator import scatter
from ..mlfma.plan import Grouping
from ..mom import Basis, Formulation, matrix_entries
from ..mom.basis import has_patches
from ..mom.dense import TILE_ROWS
from ..solvers import Factors, Solution, petsc_gmres, solve_dense, solve_factored, solve_many
from ..solvers.factorization import DEFAULT_FAN_IN
from ..solvers.preconditioners import block_preconditioner, inner_solve, neighbor_preconditioner
from .case import Case
from .methods import describe_tree, krylov_limit
from .predict import Decision
from .progress import Progress

# The Krylov space may take this share of the memory that is free when a solve begins.
KRYLOV_SHARE = 0.6
# A resumed solve has lost its Krylov space, and at the same residual its error is several times as large.
# It aims lower, so as to agree with one that was never stopped.
RESUMED_SHARE = 0.3
_LU_STAGES = {"fill": "filling the matrix", "factor": "factoring", "solve": "solving"}


class Abandoned(Exception):
    """Raised on all ranks to stop in a solve that has nothing to save."""


@dataclass(frozen=True)
class Setting:
    """What every step at one frequency is given. It is the same on all ranks."""

    case: Case
    wavenumber: float
    formulation: Formulation
    unknowns: int
    double: bool  # the precision of this method
    delicate: bool  # whether rounding the matrix to single precision would show
    comm: Comm
    threads: int
    progress: Progress
    stop: Callable[[], bool]
    timers: Timers = field(default_factory=Timers)

    @property
    def dtype(self) -> type:
        return np.complex128 if self.double else np.complex64


class Direct:
    """The block-cyclic LU. Every rank has the whole basis, which is small beside its share of the matrix.

    `functions` are the numbers, in the mesh's order, of this rank's unknowns, and `basis` is theirs.
    """

    operator = None

    def __init__(self, setting: Setting, decision: Decision | None) -> None:
        comm = setting.comm
        self.setting, self.details = setting, dict[str, Any]()
        self.dtype = np.complex128 if setting.delicate else np.complex64
        whole, order = comm.broadcast(
            (decision.basis, Grouping.of(decision.basis).order) if decision else None
        )
        self._whole: Basis = whole.take(order)
        self.functions = order[slice(*even_bounds(len(order), comm.size)[comm.rank : comm.rank + 2])]
        self.basis: Basis = whole.take(self.functions)
        self._stage, self._dear = "", has_patches(whole)

    def _entries(self, rows: Array, columns: Array, dtype: type) -> Array:
        """Patches' integrals have far fewer digits than single precision, so they use it where an
        iterative solve would."""
        setting = self.setting
        dtype = np.complex64 if self._dear and not setting.delicate else dtype
        return matrix_entries(
            self._whole, setting.formulation, setting.wavenumber, rows, columns, dtype, setting.threads
        )

    def _pause(self) -> None:
        if self.setting.stop():
            raise Abandoned

    def _report(self, stage: str, fraction: float) -> None:
        if stage != self._stage:
            self._stage = stage
            self.setting.progress.stage(_LU_STAGES[stage])
        self.setting.progress.step(fraction, 1)

    def solve(self, rhs: Array, guess: Array | None = None, factors: Factors | None = None) -> Solution:
        setting, asked = self.setting, self.setting.case
        found = solve_dense(
            self._entries,
            setting.unknowns,
            rhs,
            setting.comm,
            symmetric=setting.formulation.symmetric,
            dear=self._dear,
            precision="double" if setting.double else asked.solver.precision,
            tolerance=asked.solver.tolerance,
            grid=asked.lu.grid,
            block=asked.lu.block,
            fan_in=asked.lu.fan_in or DEFAULT_FAN_IN,
            progress=self._report,
            pause=self._pause,
        )
        for stage, seconds in found.seconds.items():
            setting.timers.seconds[stage] += seconds
        lu = {"condition": float(found.condition), "refinements": found.refinements}
        self.details = {"precision": found.precision, "lu": lu}
        reason = "converged" if found.converged else "stagnated"
        return Solution(found.x, found.residuals, found.converged, 0, 0, np.empty(0), reason)

    def summary(self) -> dict[str, Any]:
        return self.details


class Iterative:
    """GMRES on a product that a subclass provides. `functions` and `basis` are as in `Direct`."""

    operator: Operator | None = None
    functions: Array
    basis: Basis
    apply: Callable[[Array], Array]
    # The part of the matrix within each subtree, and the subtree of each unknown, for the inner solves.
    inner: Callable[[], tuple[Callable[[Array], Array], Array]]

    def __init__(self, setting: Setting) -> None:
        self.setting, self.dtype = setting, setting.dtype
        self.inverse: BlockRows | None = None
        self._vectors = self._passes = self._bytes = 0

    def _adopt(self, share: NearShare, order: Array | None) -> None:
        bounds, comm = share.bounds, self.setting.comm
        self.functions = scatter(
            None if order is None else lambda r: order[bounds[r] : bounds[r + 1]].copy(), comm
        )
        self.basis = share.basis.take(np.arange(len(self.functions)))

    def _prepare(self, share: NearShare, near: BlockRows) -> None:
        name = self.setting.case.solver.preconditioner
        if name != "none":
            self.setting.progress.stage("building the preconditioner")
            with self.setting.timers("preconditioner"):
                if name == "block":
                    self.inverse = block_preconditioner(near)
                else:
                    self.inverse = neighbor_preconditioner(
                        near, share.basis.centers(), share.basis.spacings()
                    )

    def _product(self, x: Array) -> Array:
        comm, before = self.setting.comm, self.setting.comm.bytes_sent
        with self.setting.timers("products"):
            y = self.apply(x)
        self._vectors += x.shape[1]
        self._passes += x.shape[1] + x.shape[1] % 2
        self._bytes += comm.bytes_sent - before
        return y

    def _monitor(self, iteration: int, residual: float) -> bool:
        done = np.log(max(residual, 1e-300)) / np.log(self.setting.case.solver.tolerance)
        self.setting.progress.step(done, 1, f"iteration {iteration}, residual {residual:.1e}")
        return self.setting.stop()

    def solve(self, rhs: Array, guess: Array | None = None, factors: Factors | None = None) -> Solution:
        """With `factors`, `rhs` and the solution hold the compressed columns."""
        setting, asked, comm = self.setting, self.setting.case.solver, self.setting.comm
        precondition: Callable[[Array], Array] | None = self.inverse.apply if self.inverse else None
        flexible = asked.preconditioner == "subtree"
        if flexible and self.inverse:
            apply, part = self.inner()
            precondition = inner_solve(apply, self.inverse.within(part).apply)
        memory = min(KRYLOV_SHARE * job_memory_bytes(comm), krylov_limit(setting.unknowns, rhs.itemsize))
        options: dict[str, Any] = {
            "precondition": precondition,
            "flexible": flexible,
            "tolerance": asked.tolerance * (1 if guess is None else RESUMED_SHARE),
            "max_iterations": asked.max_iterations,
            "guess": guess,
            "memory_bytes": memory * comm.max(len(rhs)) / setting.unknowns,
            "monitor": self._monitor,
        }
        setting.progress.stage("solving")
        with setting.timers("solve"):
            if factors:
                found = solve_factored(self._product, rhs, factors, comm, **options)
            else:
                solver = petsc_gmres if asked.backend == "petsc" else solve_many
                found = solver(self._product, rhs, comm, **options)
        return replace(found, converged=bool((found.residuals <= asked.tolerance).all()))

    def summary(self) -> dict[str, Any]:
        timers = self.setting.timers.seconds
        timers["product"] = timers.pop("products", 0.0) / max(self._vectors, 1)
        return {"precision": "double" if self.setting.double else "single"}


class Dense(Iterative):
    """Each rank holds its rows of the whole matrix. A rank's near blocks stand in for its subtree."""

    def __init__(self, setting: Setting, decision: Decision | None) -> None:
        super().__init__(setting)
        comm, formulation, wavenumber = setting.comm, setting.formulation, setting.wavenumber
        grouping = Grouping.of(decision.basis) if decision else None
        share: NearShare = scatter(partial(grouping.share, ranks=comm.size) if grouping else None, comm)
        self._adopt(share, grouping.order if grouping else None)
        whole = comm.broadcast(grouping.basis.take(grouping.order) if grouping else None)
        rows = np.arange(*share.bounds[comm.rank : comm.rank + 2])
        self._matrix: Array = np.empty((len(rows), len(whole)), self.dtype)
        setting.progress.stage("filling the matrix")
        with setting.timers("fill"):
            for at in range(0, len(rows), step := TILE_ROWS * setting.threads):
                part = rows[at : at + step]
                self._matrix[at : at + step] = matrix_entries(
                    whole, formulation, wavenumber, part, None, self.dtype, setting.threads
                )
                setting.progress.step(at + len(part), len(rows))
            near = near_matrix(share, formulation, wavenumber, self.dtype, comm, setting.threads)
        self._prepare(share, near)
        self.apply = lambda x: self._matrix @ np.concatenate(comm.alltoall([x] * comm.size))
        one_part = np.zeros(len(rows), int)
        self.inner = lambda: (near.within(one_part).apply, one_part)


class Fast(Iterative):
    """The MLFMA."""

    def __init__(self, setting: Setting, decision: Decision | None) -> None:
        super().__init__(setting)
        comm, plan, timers = setting.comm, decision.plan if decision else None, setting.timers
        self._tree = comm.broadcast(describe_tree(plan.census, plan.partition) if plan else None)
        share = scatter(plan.share if plan else None, comm)
        self._adopt(share.near, plan.order if plan else None)
        del plan, decision
        setting.progress.stage("filling the near matrix")
        prepare = partial(self._prepare, share.near)
        operator = Operator(share, setting.formulation, comm, setting.threads, setting.progress.step, prepare)
        for stage in ("tree", "fill"):
            timers.seconds[stage] += operator.setup.seconds[stage]
        self.operator, self.apply = operator, operator.apply
        self.inner = lambda: (operator.apply_within_subtrees, operator.subtree_of_unknowns)

    def summary(self) -> dict[str, Any]:
        sent = self.setting.comm.sum(self._bytes) / max(self._passes, 1)
        return super().summary() | {"mlfma": self._tree | {"bytes_sent_per_product": sent}}


System = Direct | Iterative
SYSTEMS: dict[str, Callable[[Setting, Decision | None], System]] = {
    "lu": Direct,
    "gmres": Dense,
    "mlfma": Fast,
}
