"""The dense matrix, factored by the block-cyclic LU."""

from __future__ import annotations

import zlib
from functools import partial
from typing import Any

import numpy as np

from ...core import wording
from ...core.arrays import Array, even_bounds
from ...mlfma.plan import Grouping
from ...mom import Basis, Formulation, matrix_entries
from ...mom.formulation import VECTOR_POTENTIAL
from ...solvers import DenseSolver, Factors, Machine, Solution, predict_lu
from ...solvers.lu.calu import DEFAULT_FAN_IN
from ...solvers.lu.cost import batch_widths
from ..stopping import State
from . import saved_factors
from .base import Abandoned, Method
from .cost import START_SECONDS, Arithmetic, Estimate, needs_double, with_host
from .low_frequency import LoopChange
from .problem import Problem

# The LU checks itself, so it begins in single precision until k × a small edge is under this.
SINGLE_EDGE = 0.003
# A direct solve cannot fail to converge, so it is preferred while it takes only this long.
QUICK_SECONDS = 6.0
# With dielectrics it is worth a longer wait: the equation that iterates well is the less accurate one.
PATIENT_SECONDS = 60.0
_STAGES = {"fill": "filling the matrix", "factor": "factoring", "solve": "solving"}


class DenseLU(Method):
    """Every rank has the whole basis, which is small beside its share of the matrix. The first solve fills
    and factors, in a basis of loops where those are kept apart from charges."""

    name, title, direct = "lu", "LU", True
    _solver: DenseSolver | None = None

    @classmethod
    def estimate(cls, problem: Problem) -> Estimate:
        case, regime, columns = problem.case, problem.regime, problem.columns(cls.direct)
        double = case.solver.precision == "double" or (
            case.solver.precision == "auto" and (regime.split or regime.small_edge < SINGLE_EDGE)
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
            START_SECONDS + cost.seconds + close / problem.ranks / problem.threads,
            with_host(np.full(problem.ranks, cost.bytes_per_rank), problem),
            Arithmetic(double, "loops" if regime.split else None),
            details={"grid": list(cost.grid), "block": cost.block, "seconds": times},
        )

    @classmethod
    def preferred(cls, problem: Problem, estimate: Estimate) -> str | None:
        formulation, time = problem.formulation, wording.duration(estimate.seconds)
        if estimate.seconds <= QUICK_SECONDS:
            return f"a direct solve takes only about {time}"
        if formulation.name == "pmchwt" and formulation.symmetric and estimate.seconds <= PATIENT_SECONDS:
            return f"a direct solve takes about {time}, and is the most accurate"
        if problem.regime.small_body and not estimate.arithmetic.split:
            return "the body is far smaller than a wavelength, where iteration is unreliable"
        return None

    def build(self) -> None:
        problem, comm, split = self.problem, self.job.comm, self.arithmetic.split
        if split or needs_double(problem) or problem.regime.element < SINGLE_EDGE:
            # Rounding the right-hand sides or the entries would show, whatever the factors' precision.
            self.dtype = np.complex128
        whole, order = comm.broadcast(
            None if problem.basis is None else (problem.basis, Grouping.of(problem.basis).order)
        )
        self._whole: Basis = whole.take(order)
        self.functions = order[slice(*even_bounds(len(order), comm.size)[comm.rank : comm.rank + 2])]
        self.basis = whole.take(self.functions)
        self._change = LoopChange.of(self._whole, problem.wavenumber, comm) if split else None
        self._stage, self._found, self._reserved = "", dict[str, Any](), ""
        # The state's fingerprint is of the unknowns alone. Factors also depend on these.
        loops = self._change.loops.change.indices.astype(np.int64) if self._change else order[:0]
        self._identity = zlib.crc32(
            b"".join([problem.formulation.name.encode(), order.astype(np.int64).tobytes(), loops.tobytes()])
        )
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

    def _tile(self, formulation: Formulation, dtype: type, rows: Array, columns: Array) -> Array:
        problem = self.problem
        return matrix_entries(
            self._whole, formulation, problem.wavenumber, rows, columns, dtype, problem.threads
        )

    def _entries(self, rows: Array, columns: Array, dtype: type) -> Array:
        """Patches' integrals have far fewer digits than single precision, so they use it where an
        iterative solve would. A matrix that turns out to need double factors needs double entries too."""
        formulation = self.problem.formulation
        if self._change:
            whole, vector = (
                partial(self._tile, one, np.complex128) for one in (formulation, VECTOR_POTENTIAL)
            )
            return self._change.loops.entries(whole, vector, rows, columns)
        assert self._solver is not None
        coarse = self.problem.patched and self.dtype == np.complex64 and self._solver.precision == "single"
        return self._tile(formulation, np.complex64 if coarse else dtype, rows, columns)

    def unsaved(self) -> State:
        assert self._solver is not None
        return saved_factors.unsaved(self._solver, self._identity)

    def resume(self, kept: State) -> None:
        assert self._solver is not None
        earlier = saved_factors.earlier(kept, self._identity, self.job.comm)
        if earlier and self._solver.resume(earlier):
            done, unknowns = earlier.elimination.done, self.problem.unknowns
            self.job.progress.say(f"resuming: {done:,} of {unknowns:,} columns are factored")

    def _pause(self) -> None:
        assert self._solver is not None
        if self._reserved != self._solver.precision:
            self._reserved = self._solver.precision
            self.job.reserve(sum(matrix.local.nbytes for matrix in self._solver.unsaved().values()))
        if self.job.stop():
            raise Abandoned

    def _report(self, stage: str, fraction: float) -> None:
        if stage != self._stage:
            self._stage = stage
            self.job.progress.stage(_STAGES[stage])
        self.job.progress.step(fraction, 1)

    def solve(self, rhs: Array, guess: Array | None = None, factors: Factors | None = None) -> Solution:
        assert self._solver is not None
        change = self._change
        found = self._solver.solve(change.tested(rhs) if change else rhs)
        for stage, seconds in found.seconds.items():
            self.job.timers.seconds[stage] += seconds
        lu = {"condition": float(found.condition), "refinements": found.refinements}
        self._found = {"precision": found.precision, "lu": lu}
        reason = "converged" if found.converged else "stagnated"
        x = change.expanded(found.x) if change else found.x
        return Solution(x, found.residuals, found.converged, 0, 0, np.empty(0), reason)

    def summary(self) -> dict[str, Any]:
        return super().summary() | self._found

    def free(self) -> None:
        if self._solver:
            self._solver.free()
        self._solver = None
