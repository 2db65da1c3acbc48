"""The matrix in compressed form, filled by cross approximation and factored."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ...mlfma import Plan
from ...mlfma.operator import AirTree
from ...solvers import ACASolver, Factors, PointMatrix, Solution
from ..stopping import State
from . import aca_cost, mlfma_cost
from .compressed import giving_way, point_matrix
from .cost import Estimate
from .direct import Direct
from .low_frequency import compression_doubts
from .problem import Problem
from .saved import blocks as saved_blocks

# A tree that only carries plane waves is best cut high: each of its coarsest boxes meets every direction.
TREE_LEVEL = 2
_REMEDIES = {"the dense LU": 'solver.method = "lu"', "the MLFMA": 'solver.method = "mlfma"'}


class CompressedLU(Direct):
    """A large map of directions goes through the air's tree, so its right-hand sides are never formed."""

    name, title = "aca", "compressed LU"
    remedy = 'solver.method = "mlfma", a looser solver.tolerance'
    batch_columns = aca_cost.BATCH_COLUMNS
    _solver: ACASolver | None = None

    @classmethod
    def estimate(cls, problem: Problem) -> Estimate:
        return aca_cost.estimate(problem)

    def build(self) -> None:
        problem, asked = self.problem, self.problem.case
        self._share_whole()
        if aca_cost.takes_tree(problem):
            self._plant_tree()
        if not self._change:
            self.warn(problem.regime.doubts(np.complex128, iterative=True))
            self.warn(compression_doubts(problem.regime))
        self._solver = ACASolver(
            self._matrix(),
            self.job.comm,
            rows=np.argsort(self._order)[self.functions],
            precision="double" if self.arithmetic.double else asked.solver.precision,
            tolerance=asked.solver.tolerance,
            grid=asked.lu.grid,
            threads=problem.threads,
            progress=self._report,
            pause=self._pause,
        )

    def _matrix(self) -> PointMatrix:
        matrix = point_matrix(self._whole, self.problem.formulation, self.problem.wavenumber)
        if not self._change:
            return matrix

        def tiles(wanted: list[tuple[Array, Array]], dtype: type) -> list[Array]:
            return [self._loop_entries(rows, columns, 1).astype(dtype) for rows, columns in wanted]

        # A loop may reach far from its own function, where the ACA would not look for it.
        return replace(matrix, tiles=tiles, lone=np.inf, rough=None)

    def _plant_tree(self) -> None:
        """The unknowns are then shared out as the tree's are. What no tree can hold goes without."""
        problem, job, plan = self.problem, self.job, None
        with job.timers("plan"), suppress(InputError):
            if problem.basis is not None:
                settings = mlfma_cost.settings_for(problem, self.dtype == np.complex128)
                settings = replace(settings, coarsest_level=TREE_LEVEL)
                plan = Plan.of(problem.basis, problem.wavenumber, settings, job.comm.size, problem.threads)
        if not job.comm.broadcast(plan is not None):
            return
        with job.timers("tree"):
            share = job.comm.scatter(plan.share if plan else None)
            self._adopt(share.near, plan.order if plan else None)
            self.operator = AirTree(share, problem.formulation, job.comm, problem.threads)

    def _unsaved_bytes(self) -> int:
        assert self._solver is not None
        return self._solver.work.factors.nbytes if self._solver.work else 0

    def unsaved(self) -> State:
        assert self._solver is not None
        work = self._solver.work
        unchanged = work is None or self._saved == (work.tightenings, work.factors.done)
        return {} if work is None or unchanged else saved_blocks.unsaved(work, self._identity)

    def resume(self, kept: State) -> None:
        assert self._solver is not None
        layout, self._saved = self._solver.layout, (0, 0)
        if work := saved_blocks.earlier(kept, self._identity, layout):
            self._solver.work, self._saved = work, (work.tightenings, work.factors.done)
            done, unknowns = layout.clusters.bounds[work.factors.done], self.problem.unknowns
            self.job.progress.say(f"resuming: {done:,} of {unknowns:,} columns are factored")

    def solve(self, rhs: Array, guess: Array | None = None, factors: Factors | None = None) -> Solution:
        assert self._solver is not None
        with giving_way(self.job, _REMEDIES):
            found = self._solver.solve(self._tested(rhs), factors)
        clusters = len(self._solver.layout.clusters)
        return self._solution(found, {"clusters": clusters, "factor_bytes": found.stored_bytes})

    def solve_roughly(self, rhs: Array) -> Array:
        assert self._solver is not None
        with giving_way(replace(self.job, fallbacks=()), _REMEDIES):
            return self._expanded(self._solver.apply(self._tested(rhs)))

    def free(self) -> None:
        if self._solver:
            self._solver.free()
        self._solver = None
