"""The linear system as GMRES solves it, and its dense form."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.block_rows import BlockRows
from ...core.resources import job_memory_bytes
from ...mlfma import Operator
from ...mlfma.near.matrix import NearShare, Report, near_matrix
from ...mlfma.plan import Grouping
from ...mom import Basis, matrix_entries
from ...mom.assembly import TILE_ROWS
from ...mom.low_frequency.regime import for_plane_waves, vector_potential
from ...solvers import Factors, Solution, petsc_gmres, solve_factored, solve_many
from ...solvers.krylov.arnoldi import Options
from ...solvers.preconditioners.approximate_inverse import (
    block_preconditioner,
    inner_solve,
    neighbor_preconditioner,
)
from ...solvers.preconditioners.quasi_helmholtz import Rescaled, solve_rescaled
from ...solvers.threads import in_slices, sliced_threads
from .base import Setting, sizes_of, warn_of
from .cost import krylov_limit
from .low_frequency import aim_for, projector
from .selection import Decision

Product = Callable[[Array], Array]

# The Krylov space may take this share of the memory that is free when a solve begins.
KRYLOV_SHARE = 0.6
# A resumed solve has lost its Krylov space, and at the same residual its error is several times as large.
# It aims lower, so as to agree with one that was never stopped.
RESUMED_SHARE = 0.3
# Rows without the MFIE's identity take neighbours this much further out. That doubles the preconditioner's
# set-up, and saves more in iterations.
ELECTRIC_REACH = 1.45


class Iterative:
    """GMRES on a product that a subclass provides. `functions` and `basis` are as in `Direct`.

    Where loops are kept apart from charges, it iterates on the `rescaled` system instead.
    """

    operator: Operator | None = None
    rescaled: Rescaled | None = None
    functions: Array
    basis: Basis
    apply: Product
    # The part of the matrix within each subtree, and the subtree of each unknown, for the inner solves.
    inner: Callable[[], tuple[Product, Array]]

    def __init__(self, setting: Setting, decision: Decision | None) -> None:
        self.setting, self.dtype, self.sizes = setting, setting.dtype, sizes_of(setting, decision)
        self.inverse: BlockRows | None = None
        self._aim = setting.case.solver.tolerance
        self._vectors = self._passes = self._bytes = 0

    def _adopt(self, share: NearShare, order: Array | None) -> None:
        bounds, comm = share.bounds, self.setting.comm
        self.functions = comm.scatter(
            None if order is None else lambda r: order[bounds[r] : bounds[r + 1]].copy()
        )
        self.basis = share.basis.take(np.arange(len(self.functions)))

    def _near(self, share: NearShare, report: Report | None = None) -> BlockRows:
        setting = self.setting
        with setting.timers("fill"):
            return near_matrix(
                share,
                setting.formulation,
                setting.wavenumber,
                self.dtype,
                setting.comm,
                setting.threads,
                report,
            )

    def _prepare(self, share: NearShare, near: BlockRows) -> None:
        setting, basis = self.setting, share.basis
        if (name := setting.case.solver.preconditioner) != "none":
            setting.progress.stage("building the preconditioner")
            with setting.timers("preconditioner"):
                if name == "block":
                    self.inverse = block_preconditioner(near)
                else:
                    electric = setting.formulation.weights(basis.on_closed_shell)[:, 1] == 0
                    spacings = basis.spacings() * np.where(
                        electric & (not self.sizes.split), ELECTRIC_REACH, 1
                    )
                    self.inverse = neighbor_preconditioner(near, basis.centers(), spacings)

    def _rescale(self, whole: Basis | None, bounds: Array, vector: Product | None) -> None:
        """`whole` is the basis in the ranks' order, on rank 0, and `inverse` is of the vector potential."""
        setting = self.setting
        with setting.timers("preconditioner"):
            laplacian, scales, contrast = projector(whole, bounds, setting.wavenumber, setting.comm)
        self._aim, doubts = aim_for(self._aim, contrast)
        warn_of(setting, doubts)
        diagonal = 1j * setting.wavenumber / scales.unit**2
        inverse = self.inverse.apply if self.inverse else lambda x: x / diagonal
        self.rescaled = Rescaled(setting.comm, laplacian, scales, self.apply, vector, inverse)
        self.basis = for_plane_waves(self.basis)

    def _product(self, apply: Product, x: Array) -> Array:
        comm, before = self.setting.comm, self.setting.comm.bytes_sent
        with self.setting.timers("products"):
            y = apply(x)
        self._vectors += x.shape[1]
        self._passes += x.shape[1] + x.shape[1] % 2
        self._bytes += comm.bytes_sent - before
        return y

    def _monitor(self, iteration: int, residual: float) -> bool:
        done = np.log(max(residual, 1e-300)) / np.log(self._aim)
        self.setting.progress.step(done, 1, f"iteration {iteration}, residual {residual:.1e}")
        return self.setting.stop()

    def solve(self, rhs: Array, guess: Array | None = None, factors: Factors | None = None) -> Solution:
        """With `factors`, `rhs` and the solution hold the compressed columns."""
        setting = self.setting
        setting.progress.stage("solving")
        with setting.timers("solve"), sliced_threads(setting.threads):
            if self.rescaled:
                return solve_rescaled(self.rescaled, self._iterate, rhs, guess)
            if setting.case.solver.preconditioner == "subtree" and self.inverse:
                apply, part = self.inner()
                inner = inner_solve(apply, self.inverse.within(part).apply)
                return self._iterate(self.apply, inner, rhs, guess, factors, flexible=True)
            return self._iterate(
                self.apply, self.inverse.apply if self.inverse else None, rhs, guess, factors
            )

    def _iterate(
        self,
        apply: Product,
        precondition: Product | None,
        rhs: Array,
        guess: Array | None,
        factors: Factors | None = None,
        flexible: bool = False,
    ) -> Solution:
        setting, asked, comm = self.setting, self.setting.case.solver, self.setting.comm
        memory = min(KRYLOV_SHARE * job_memory_bytes(comm), krylov_limit(setting.unknowns, rhs.itemsize))
        options: Options = {
            "precondition": precondition,
            "flexible": flexible,
            "tolerance": self._aim * (1 if guess is None else RESUMED_SHARE),
            "max_iterations": asked.max_iterations,
            "guess": guess,
            "memory_bytes": memory * comm.max(len(rhs)) / setting.unknowns,
            "monitor": self._monitor,
        }
        product = partial(self._product, apply)
        if factors:
            found = solve_factored(product, rhs, factors, comm, **options)
        elif asked.backend == "petsc":
            found = petsc_gmres(product, rhs, comm, **options)
        else:
            found = solve_many(product, rhs, comm, **options)
        return replace(found, converged=bool((found.residuals <= asked.tolerance).all()))

    def summary(self) -> dict[str, Any]:
        timers = self.setting.timers.seconds
        timers["product"] = timers.pop("products", 0.0) / max(self._vectors, 1)
        precision = "double" if self.dtype == np.complex128 else "single"
        return {"precision": precision} | ({"low_frequency": "projectors"} if self.rescaled else {})


class Dense(Iterative):
    """Each rank holds its rows of the whole matrix. A rank's near blocks stand in for its subtree."""

    def __init__(self, setting: Setting, decision: Decision | None) -> None:
        super().__init__(setting, decision)
        comm, split = setting.comm, self.sizes.split
        grouping = Grouping.of(decision.basis) if decision else None
        share: NearShare = comm.scatter(partial(grouping.share, ranks=comm.size) if grouping else None)
        self._adopt(share, grouping.order if grouping else None)
        whole = comm.broadcast(grouping.basis.take(grouping.order) if grouping else None)
        rows = np.arange(*share.bounds[comm.rank : comm.rank + 2])
        if split:
            self.dtype, share = np.complex128, replace(share, basis=vector_potential(share.basis))
        else:
            warn_of(setting, self.sizes.doubts(self.dtype, iterative=True))
        with sliced_threads(setting.threads):
            self.apply = self._filled(whole, rows, "filling the matrix")
            near = self._near(share)
            self._prepare(share, near)
            if split:
                vector = self._filled(vector_potential(whole), rows, "filling the vector potential")
                self._rescale(None if comm.rank else whole, share.bounds, vector)
        one_part = np.zeros(len(rows), int)
        self.inner = lambda: (near.within(one_part).apply, one_part)

    def _filled(self, basis: Basis, rows: Array, stage: str) -> Product:
        """The product with these rows of the matrix."""
        setting, comm = self.setting, self.setting.comm
        matrix: Array = np.empty((len(rows), len(basis)), self.dtype)
        setting.progress.stage(stage)
        with setting.timers("fill"):
            for at in range(0, len(rows), step := TILE_ROWS * setting.threads):
                part = rows[at : at + step]
                matrix[at : at + step] = matrix_entries(
                    basis, setting.formulation, setting.wavenumber, part, None, self.dtype, setting.threads
                )
                setting.progress.step(at + len(part), len(rows))

        def apply(x: Array) -> Array:
            x = np.concatenate(comm.alltoall([x] * comm.size))
            y = np.empty((len(rows), x.shape[1]), np.result_type(matrix, x))
            in_slices(lambda part: np.matmul(matrix[part], x, out=y[part]), len(y), len(x), TILE_ROWS)
            return y

        return apply
