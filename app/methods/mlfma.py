"""GMRES on the fast product of the MLFMA."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...core.block_rows import BlockRows
from ...core.short_rows import shortened
from ...mlfma import Operator
from ...mlfma.plan import Share
from ...mlfma.tree.workload import pair_sums
from ...mom import Basis
from ...mom.formulation import VECTOR_POTENTIAL
from ...mom.low_frequency.regime import TINY_DETAIL
from ...solvers.threads import sliced_threads
from . import mlfma_cost
from .cost import Estimate, may_try_single
from .iterative import Iterative
from .low_frequency import is_all_near, tree_doubts
from .problem import Problem

# The fields of charges and of loops cancel in part, so low-rank blocks keep this share of the tolerance.
SPLIT_BLOCK_SHARE = 0.01


class MLFMA(Iterative):
    """A small body whose leaves all touch needs only its near blocks. A split solve has no `operator`, since
    plane waves through the tree would lose the loops."""

    name, title, takes_parts = "mlfma", "MLFMA", True
    remedy = "the default mlfma.leaf and mlfma.coarsest_level, fewer mlfma.digits"

    @classmethod
    def estimate(cls, problem: Problem) -> Estimate:
        return mlfma_cost.estimate(problem)

    @classmethod
    def leaner(cls, problem: Problem, estimate: Estimate) -> Problem | None:
        if not (estimate.arithmetic.double and not estimate.arithmetic.split and may_try_single(problem)):
            return None
        return replace(problem, case=problem.case.replace(solver={"precision": "single"}))

    def build(self) -> None:
        comm, plan, regime = self.job.comm, None, self.problem.regime
        with self.job.timers("plan"):
            if self.problem.spread:
                share, self.functions = self.plan.share(), self.plan.functions
                self.basis = share.near.basis.take(np.arange(len(self.functions)))
            else:
                plan = self.plan
                share = comm.scatter(plan.share if plan else None)
                self._adopt(share.near, plan.order if plan else None)
        self._tree = mlfma_cost.describe(share.partition)
        self.warn(_doubts(self.problem, share) if comm.rank == 0 else [])
        split = self.arithmetic.split
        all_near = bool(split) and comm.broadcast(plan is not None and is_all_near(plan))
        whole = plan.basis.take(plan.order) if plan and split else None
        if not split:
            self.warn(regime.doubts(self.dtype, iterative=True))
        elif plan and not all_near:
            self.warn(tree_doubts(plan) + replace(regime, body=np.inf).doubts(np.complex128, True))
        del plan
        self._factor_loosely()
        self.drop_whole()
        self.job.progress.stage("filling the near matrix")
        with sliced_threads(self.problem.threads):
            if split:
                self._build_split(share, whole, all_near)
            else:
                self.operator = operator = self._operator(share, partial(self._prepare, share.near))
                self.apply = operator.apply
                self.inner = lambda: (operator.apply_within_subtrees, operator.subtree_of_unknowns)
                if self.arithmetic.compact:
                    self._compact(operator)

    def _operator(self, share: Share, prepare: Callable[[BlockRows], None] | None) -> Operator:
        problem, job = self.problem, self.job
        operator = Operator(share, problem.formulation, job.comm, problem.threads, job.progress.step, prepare)
        for stage in ("tree", "fill"):
            job.timers.seconds[stage] += operator.setup.seconds[stage]
        return operator

    def _compact(self, operator: Operator) -> None:
        operator.compact(self.problem.case.solver.tolerance)
        if self.inverse:
            holder, self.inverse = [self.inverse], None
            self.inverse = shortened(holder)

    def _build_split(self, share: Share, whole: Basis | None, all_near: bool) -> None:
        near, step = share.near, self.job.progress.step
        if near.admissible is not None:
            # Apart, neither potential is lost in the other, so low-rank blocks need no digits for that.
            tolerance = np.maximum(near.admissible.tolerance, SPLIT_BLOCK_SHARE * share.settings.tolerance)
            near = replace(near, admissible=replace(near.admissible, tolerance=tolerance))
        if all_near:
            self.apply = self._near(near, self.problem.formulation, step).apply
        else:
            self.apply, near = self._operator(share, None).apply, replace(near, admissible=None)
        self.job.progress.stage("filling the vector potential")
        vector = self._near(near, VECTOR_POTENTIAL, step)
        self._prepare(near, vector)
        self._rescale(whole, near.bounds, vector.apply if all_near else None)

    def summary(self) -> dict[str, Any]:
        sent = self.job.comm.sum(self._bytes) / max(self._passes, 1)
        return super().summary() | {"mlfma": self._tree | {"bytes_sent_per_product": sent}}


def _doubts(problem: Problem, share: Share) -> list[str]:
    """Where the tree is not as the case asks, or not as accurate."""
    partition, asked, found = share.partition, problem.case.mlfma, []
    if asked.coarsest_level not in ("auto", partition.coarsest_level):
        found.append(
            f"level {asked.coarsest_level} has fewer subtrees than the {problem.ranks} ranks, "
            f"so the tree is cut at level {partition.coarsest_level}"
        )
    if (
        (size := share.sampler.smallest_astride * problem.wavenumber) < TINY_DETAIL
        and problem.regime.has_fine_detail
        and not problem.regime.small_body
    ):
        found.append(
            f"elements as small as {size / (2 * np.pi):.1e} wavelengths lie across the walls of the tree's "
            'leaves, which spoils their own currents but not the far field; use solver.method = "lu" '
            "if those matter"
        )
    if asked.far_field == "ray" and pair_sums(share.cells, partition.windowed, 0.0, 1.0).any():
        error = partition.windowed.ray_error()
        if error > (tolerance := min(problem.case.solver.tolerance, share.settings.tolerance)):
            found.append(
                f'far_field = "ray" with gamma = {asked.gamma:g} has an estimated error of {error:.2g} '
                f'between far boxes, above the tolerance of {tolerance:g}; far_field = "controlled" meets it'
            )
    return found
