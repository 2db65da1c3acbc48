"""What the direct methods share: the whole basis on every rank, its entries, and the change to loops."""

from __future__ import annotations

import zlib
from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np

from ...core.arrays import Array, even_bounds
from ...mlfma.plan import Grouping
from ...mom import Basis, Formulation, matrix_entries
from ...mom.polynomial.congruence import store_bytes
from ...solvers import ACASolution, DenseSolution, Solution
from .base import Abandoned, Method
from .cost import Estimate, needs_double
from .low_frequency import LoopChange
from .problem import Problem

# Rounding the right-hand sides or the entries to single precision shows once k × an edge is under this.
SINGLE_EDGE = 0.003
# With dielectrics a direct solve is worth this many times the wait: the equation that iterates well is less
# accurate, and on thin or dense bodies it does not iterate well.
PATIENCE = 1.5
# To form one entry of a right-hand side, and to radiate one of a solution back.
WAVE_SECONDS = 2.4e-7
_STAGES = {"fill": "filling the matrix", "factor": "factoring", "solve": "solving", "refine": "refining"}


def wave_seconds(problem: Problem) -> float:
    """To form all right-hand sides one by one, and to take their fields."""
    return WAVE_SECONDS * problem.unknowns * problem.columns(True).total / problem.ranks


def stored_bytes(problem: Problem) -> float:
    """What a rank keeps of the close pairs of patches, in each of up to two regions."""
    regions = 1 + problem.regime.penetrable
    return problem.patched * regions * problem.threads * store_bytes(problem.unknowns / regions, 4)


class Direct(Method):
    """Every rank has the whole basis, which is small beside its share of the factors. The first solve fills
    and factors, in a basis of loops where those are kept apart from charges."""

    direct = True
    # With dielectrics, a body that it solves in this time is not iterated, however quick that would be.
    dielectric_seconds: ClassVar[float] = 0.0

    @classmethod
    def favoured(cls, problem: Problem, estimate: Estimate, quickest: float) -> str | None:
        if problem.regime.needs_loops:
            return "parts are far smaller than a wavelength, where iteration is unreliable"
        formulation, wait = problem.formulation, max(PATIENCE * quickest, cls.dielectric_seconds)
        if formulation.name == "pmchwt" and formulation.symmetric and estimate.seconds <= wait:
            return "a direct solve is the most accurate with dielectrics"
        return None

    def _share_whole(self) -> None:
        """Sets `_whole`, whose function n is `_order[n]` of the mesh's, and cuts it evenly by rank."""
        problem, comm, split = self.problem, self.job.comm, self.arithmetic.split
        if split or needs_double(problem) or problem.regime.element < SINGLE_EDGE:
            # This holds whatever the factors' precision.
            self.dtype = np.complex128
        whole, order = comm.broadcast(
            None if problem.basis is None else (problem.basis, Grouping.of(problem.basis).order)
        )
        self._order: Array = order
        self._whole: Basis = whole.take(order)
        self.functions = order[slice(*even_bounds(len(order), comm.size)[comm.rank : comm.rank + 2])]
        self.basis = whole.take(self.functions)
        self._change = LoopChange.of(self._whole, problem, comm) if split else None
        self._stage, self._found, self._reserved = "", dict[str, Any](), -1
        # The state's fingerprint is of the unknowns alone. Factors also depend on these.
        loops = self._change.tree.loops.change.indices.astype(np.int64) if self._change else order[:0]
        equation = f"{problem.formulation.name}{problem.formulation.gap_faces or ''}"
        self._identity = zlib.crc32(
            b"".join([equation.encode(), order.astype(np.int64).tobytes(), loops.tobytes()])
        )

    def _loop_entries(self, rows: Array, columns: Array, threads: int) -> Array:
        change, problem = self._change, self.problem
        assert change is not None

        def tile(basis: Basis, formulation: Formulation, rows: Array, columns: Array) -> Array:
            return matrix_entries(basis, formulation, problem.wavenumber, rows, columns, complex, threads)

        return change.tree.entries(tile, self._whole, change.static, problem.formulation, rows, columns)

    @abstractmethod
    def _unsaved_bytes(self) -> int:
        """What this rank would have to write if the run stopped now."""

    def _pause(self) -> None:
        """The time to save is judged again whenever there is half as much more."""
        if self.job.comm.max(int((size := self._unsaved_bytes()) > 1.5 * self._reserved)):
            self._reserved = size
            self.job.reserve(size)
        if self.job.stop():
            raise Abandoned

    def _report(self, stage: str, fraction: float) -> None:
        if stage != self._stage:
            self._stage = stage
            self.job.progress.stage(_STAGES[stage])
        self.job.progress.step(fraction, 1)

    def _tested(self, rhs: Array) -> Array:
        return self._change.tested(rhs) if self._change else rhs

    def _expanded(self, x: Array) -> Array:
        return self._change.expanded(x) if self._change else x

    def _solution(self, found: DenseSolution | ACASolution, details: dict[str, Any]) -> Solution:
        """`details` are the method's own in summary.json."""
        for stage, seconds in found.seconds.items():
            self.job.timers.seconds[stage] += seconds
        self._found = {"precision": found.precision, self.name: details | {"refinements": found.refinements}}
        reason = "converged" if found.converged else "stagnated"
        return Solution(self._expanded(found.x), found.residuals, found.converged, 0, 0, np.empty(0), reason)

    def summary(self) -> dict[str, Any]:
        return super().summary() | self._found
