"""GMRES on the dense matrix."""

from __future__ import annotations

from functools import partial

import numpy as np

from ...core.arrays import Array
from ...mlfma.near.matrix import NearShare
from ...mlfma.plan import Grouping
from ...mom import Basis, Formulation, matrix_entries
from ...mom.assembly import TILE_ROWS
from ...mom.formulation import VECTOR_POTENTIAL
from ...solvers.threads import in_slices, sliced_threads
from .cost import START_SECONDS, Estimate, with_host
from .iterative import GEMM_SECONDS, STREAM_SECONDS, Iterative, Product, arithmetic_of, iteration_cost
from .problem import Problem


class DenseGMRES(Iterative):
    """Each rank holds its rows of the whole matrix. A rank's near blocks stand in for its subtree."""

    name, title = "gmres", "dense GMRES"

    @classmethod
    def estimate(cls, problem: Problem) -> Estimate:
        arithmetic = arithmetic_of(problem, problem.regime.split)
        n, ranks, costs = problem.unknowns, problem.ranks, problem.costs
        products, algebra, each = iteration_cost(problem, arithmetic, formed=True)
        product = max(GEMM_SECONDS, STREAM_SECONDS / problem.columns(cls.direct).independent)
        held = arithmetic.matrices * n * n * arithmetic.itemsize
        work = held / 8 * (costs.dense_entry_seconds / 2 + products * product) + algebra
        work += n * (costs.setup_seconds + 2 * costs.close_seconds)
        return Estimate(
            START_SECONDS + work / ranks / problem.threads,
            with_host(np.full(ranks, (held + n * each) / ranks), problem),
            arithmetic,
            bytes_sent_per_product=float(arithmetic.itemsize * n * (ranks - 1)),
        )

    def build(self) -> None:
        problem, comm, split = self.problem, self.job.comm, self.arithmetic.split
        grouping = None if problem.basis is None else Grouping.of(problem.basis)
        share: NearShare = comm.scatter(partial(grouping.share, ranks=comm.size) if grouping else None)
        self._adopt(share, grouping.order if grouping else None)
        whole = comm.broadcast(grouping.basis.take(grouping.order) if grouping else None)
        rows = np.arange(*share.bounds[comm.rank : comm.rank + 2])
        self._factor_loosely()
        self.warn([] if split else problem.regime.doubts(self.dtype, iterative=True))
        with sliced_threads(problem.threads):
            self.apply = self._filled(whole, problem.formulation, rows, "filling the matrix")
            near = self._near(share, VECTOR_POTENTIAL if split else problem.formulation)
            self._prepare(share, near)
            if split:
                vector = self._filled(whole, VECTOR_POTENTIAL, rows, "filling the vector potential")
                self._rescale(None if comm.rank else whole, share.bounds, vector)
        one_part = np.zeros(len(rows), int)
        self.inner = lambda: (near.within(one_part).apply, one_part)

    def _filled(self, basis: Basis, formulation: Formulation, rows: Array, stage: str) -> Product:
        """The product with these rows of the matrix."""
        problem, job, comm = self.problem, self.job, self.job.comm
        matrix: Array = np.empty((len(rows), len(basis)), self.dtype)
        job.progress.stage(stage)
        with job.timers("fill"):
            for at in range(0, len(rows), step := TILE_ROWS * problem.threads):
                part = rows[at : at + step]
                matrix[at : at + step] = matrix_entries(
                    basis, formulation, problem.wavenumber, part, None, self.dtype, problem.threads
                )
                job.progress.step(at + len(part), len(rows))

        def apply(x: Array) -> Array:
            x = np.concatenate(comm.alltoall([x] * comm.size))
            y = np.empty((len(rows), x.shape[1]), np.result_type(matrix, x))
            in_slices(lambda part: np.matmul(matrix[part], x, out=y[part]), len(y), len(x), TILE_ROWS)
            return y

        return apply
