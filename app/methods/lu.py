"""The dense matrix, factored by the block-cyclic LU."""

from __future__ import annotations

import numpy as np

from ...core import wording
from ...core.arrays import Array
from ...mom import matrix_entries
from ...solvers import DenseSolver, Factors, Machine, Solution, predict_lu
from ...solvers.lu.calu import DEFAULT_FAN_IN
from ...solvers.lu.cost import batch_widths, fits_easily, keeps_copy
from ..stopping import State
from .cost import START_SECONDS, Arithmetic, Estimate, with_host
from .direct import SINGLE_EDGE, Direct, stored_bytes, wave_seconds
from .problem import Problem
from .saved import factors as saved_factors

# A direct solve cannot fail to converge, so it is preferred while it takes only this long. With ports it is
# worth this much longer, since it gives all their S-parameters.
QUICK_SECONDS, PORT_SECONDS = 5.0, 1.0


class DenseLU(Direct):
    """It checks itself, so it begins in single precision wherever the entries can be held in that."""

    name, title, dielectric_seconds = "lu", "LU", 60.0
    _solver: DenseSolver | None = None

    @classmethod
    def estimate(cls, problem: Problem) -> Estimate:
        case, regime, columns = problem.case, problem.regime, problem.columns(cls.direct)
        double = case.solver.precision == "double" or (
            case.solver.precision == "auto" and (regime.loops or regime.small_edge < SINGLE_EDGE)
        )
        cost = predict_lu(
            problem.unknowns,
            problem.ranks,
            columns.total,
            "double" if double else "single",
            case.lu.grid,
            case.lu.block,
            symmetric=problem.formulation.symmetric,
            dear=problem.patched,
            independent=columns.independent,
            machine=Machine(
                zgemm_flops=Machine.zgemm_flops * problem.threads,
                entry_seconds=problem.costs.dense_entry_seconds / problem.threads,
            ),
            streamed=True,
        )
        times = {"fill": cost.fill_seconds, "factor": cost.factor_seconds, "solve": cost.solve_seconds}
        close = 2 * problem.costs.close_seconds * problem.unknowns
        return Estimate(
            START_SECONDS + cost.seconds + wave_seconds(problem) + close / problem.ranks / problem.threads,
            with_host(np.full(problem.ranks, cost.bytes_per_rank + stored_bytes(problem)), problem),
            Arithmetic(double, "loops" if regime.loops else None),
            details={"grid": list(cost.grid), "block": cost.block, "seconds": times},
        )

    @classmethod
    def preferred(cls, problem: Problem, estimate: Estimate) -> str | None:
        if estimate.seconds <= QUICK_SECONDS + PORT_SECONDS * bool(problem.case.port):
            return f"a direct solve takes only about {wording.duration(estimate.seconds)}"
        if problem.regime.small_body and not problem.regime.split:
            return "the body is far smaller than a wavelength, where iteration is unreliable"
        return None

    @classmethod
    def spare_bytes(cls, problem: Problem, estimate: Estimate, free: float) -> float:
        n, ranks = problem.unknowns, problem.ranks
        optional = problem.patched and not keeps_copy(n, ranks, dear=True)
        return 16 * n**2 / ranks if optional and fits_easily(n, estimate.arithmetic.itemsize, free) else 0.0

    def build(self) -> None:
        problem, comm, split = self.problem, self.job.comm, self.arithmetic.split
        self._share_whole()
        self.warn([] if split else problem.regime.doubts(np.complex128, iterative=False))
        asked = problem.case
        self._solver = DenseSolver(
            self._entries,
            problem.unknowns,
            comm,
            symmetric=problem.formulation.symmetric,
            dear=problem.patched,
            precision="double" if self.arithmetic.double else asked.solver.precision,
            tolerance=asked.solver.tolerance,
            grid=asked.lu.grid,
            block=asked.lu.block,
            fan_in=asked.lu.fan_in or DEFAULT_FAN_IN,
            progress=self._report,
            pause=self._pause,
        )
        self.batch_columns = batch_widths(problem.unknowns, self._solver.precision, problem.patched).batch

    def _entries(self, rows: Array, columns: Array, dtype: type) -> Array:
        """Patches' integrals have far fewer digits than single precision, so they use it where an
        iterative solve would. A matrix that turns out to need double factors needs double entries too."""
        if self._change:
            return self._loop_entries(rows, columns, self.problem.threads)
        assert self._solver is not None
        coarse = self.problem.patched and self.dtype == np.complex64 and self._solver.precision == "single"
        posed = self._whole, self.problem.formulation, self.problem.wavenumber
        return matrix_entries(*posed, rows, columns, np.complex64 if coarse else dtype, self.problem.threads)

    def unsaved(self) -> State:
        assert self._solver is not None
        return saved_factors.unsaved(self._solver, self._identity)

    def resume(self, kept: State) -> None:
        assert self._solver is not None
        earlier = saved_factors.earlier(kept, self._identity, self.job.comm)
        if earlier and self._solver.resume(earlier):
            done, unknowns = earlier.elimination.done, self.problem.unknowns
            self.job.progress.say(f"resuming: {done:,} of {unknowns:,} columns are factored")

    def _unsaved_bytes(self) -> int:
        assert self._solver is not None
        return sum(matrix.local.nbytes for matrix in self._solver.unsaved().values())

    def solve(self, rhs: Array, guess: Array | None = None, factors: Factors | None = None) -> Solution:
        assert self._solver is not None
        found = self._solver.solve(self._tested(rhs))
        return self._solution(found, {"condition": float(found.condition)})

    def solve_roughly(self, rhs: Array) -> Array:
        assert self._solver is not None
        return self._expanded(self._solver.solve(self._tested(rhs)).x)

    def free(self) -> None:
        if self._solver:
            self._solver.free()
        self._solver = None
