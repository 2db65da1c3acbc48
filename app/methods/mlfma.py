"""GMRES on the fast product of the MLFMA."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.block_rows import BlockRows
from ...core.short_rows import shortened
from ...mlfma import Operator, Plan, Settings
from ...mlfma.cost import FACTOR_ENTRY_BYTES, Forecast, forecast
from ...mlfma.operator import may_compact
from ...mlfma.plan import Share
from ...mlfma.tree.partition import Partition
from ...mlfma.tree.workload import Occupancy, pair_sums
from ...mom import Basis
from ...mom.formulation import VECTOR_POTENTIAL
from ...solvers import Machine
from ...solvers.threads import sliced_threads
from .cost import INTERPRETER_BYTES, START_SECONDS, Arithmetic, Estimate, with_host
from .iterative import STREAM_SECONDS, Iterative, arithmetic_of, iteration_cost
from .low_frequency import is_all_near, tree_doubts
from .problem import Problem
from .subdivided import counted_tree

# The near matrix goes to 16 bits, and saves so many bytes an entry, if in every row the MFIE weighs this
# much. Elsewhere entries cancel in a smooth current, which would magnify their rounding.
SAVED_BYTES, LEAST_COMPACT_MFIE = 3.7, 0.25
# Seconds to fill an entry of a low-rank factor.
FACTOR_ENTRY_SECONDS = 3e-7
# The fields of charges and of loops cancel in part, so low-rank blocks keep this share of the tolerance.
SPLIT_BLOCK_SHARE = 0.01


class MLFMA(Iterative):
    """A small body whose leaves all touch needs only its near blocks. A split solve has no `operator`, since
    plane waves through the tree would lose the loops."""

    name, title = "mlfma", "MLFMA"
    remedy = "the default mlfma.leaf and mlfma.coarsest_level, fewer mlfma.digits"
    plan: Plan | None

    @classmethod
    def estimate(cls, problem: Problem) -> Estimate:
        # The tree cannot keep the potentials apart, so tiny elements of a large body gain nothing.
        arithmetic = arithmetic_of(problem, problem.regime.split and problem.regime.small_body)
        settings, plan = _settings(problem, arithmetic.double), None
        if problem.subdivision:
            occupancy, partition = counted_tree(problem, settings)
        else:
            assert problem.basis is not None
            plan = Plan.of(problem.basis, problem.wavenumber, settings, problem.ranks, problem.threads)
            occupancy, partition = plan.occupancy, plan.partition
        arithmetic = _settled(arithmetic, problem, partition.windowed.settings)
        if plan and not occupancy.near_entries.any():
            held, seconds = _of_regions(plan, problem, arithmetic)
        else:
            itemsize = arithmetic.itemsize * arithmetic.matrices
            held, seconds = (
                forecast(occupancy, partition, itemsize, problem.costs.point_bytes),
                partition.seconds,
            )
        return replace(
            _estimate(problem, arithmetic, occupancy, replace(partition, seconds=seconds), held), plan=plan
        )

    def build(self) -> None:
        comm, plan, regime = self.job.comm, self.plan, self.problem.regime
        self._tree = comm.broadcast(_describe(plan.occupancy, plan.partition) if plan else None)
        self.warn(_doubts(self.problem, plan) if plan else [])
        share = comm.scatter(plan.share if plan else None)
        self._adopt(share.near, plan.order if plan else None)
        split = self.arithmetic.split
        all_near = bool(split) and comm.broadcast(plan is not None and is_all_near(plan))
        whole = plan.basis.take(plan.order) if plan and split else None
        if not split:
            self.warn(regime.doubts(self.dtype, iterative=True))
        elif plan and not all_near:
            self.warn(tree_doubts(plan) + replace(regime, body=np.inf).doubts(np.complex128, True))
        del plan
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


def _settings(problem: Problem, double: bool) -> Settings:
    asked, tolerance = problem.case.mlfma, problem.case.solver.tolerance
    level = None if asked.coarsest_level == "auto" else int(asked.coarsest_level)
    # An inner solve gains from large subtrees.
    whole = problem.case.solver.preconditioner == "subtree"
    return Settings(asked.digits, asked.leaf, level, asked.far_field, asked.gamma, double, tolerance, whole)


def _settled(arithmetic: Arithmetic, problem: Problem, settings: Settings) -> Arithmetic:
    """The tree may have taken more digits than were asked for, as on a fine mesh."""
    magnetic = problem.closed_metal and problem.formulation.closed[1] >= LEAST_COMPACT_MFIE
    compact = magnetic and not problem.patched and may_compact(settings, problem.case.solver.tolerance)
    return replace(arithmetic, double=settings.needs_double, compact=compact and not settings.needs_double)


def _of_regions(plan: Plan, problem: Problem, arithmetic: Arithmetic) -> tuple[Forecast, Array]:
    """What each rank holds, and its seconds in a product. Each region's tree is divided on its own, and the
    near matrix evenly."""
    ranks, itemsize = problem.ranks, arithmetic.itemsize
    parts = [
        forecast(one.occupancy, one.partition, itemsize, problem.costs.point_bytes) for one in plan.branches
    ]
    entries = np.full(ranks, plan.placement.near_entries().sum() / ranks)
    factors = np.full(ranks, plan.placement.factor_entries().sum() / ranks)
    near_bytes = itemsize * (entries - factors) + FACTOR_ENTRY_BYTES * factors
    held = replace(
        parts[0],
        unknowns=np.diff(plan.bounds),
        near_entries=entries,
        factor_entries=factors,
        memory_bytes=sum(part.memory_bytes for part in parts) + near_bytes,
        received_bytes=sum((part.received_bytes for part in parts), np.zeros(ranks)),
    )
    return held, sum(one.partition.seconds for one in plan.branches) + STREAM_SECONDS * entries


def _estimate(
    problem: Problem, arithmetic: Arithmetic, occupancy: Occupancy, partition: Partition, held: Forecast
) -> Estimate:
    costs, ranks = problem.costs, problem.ranks
    products, algebra, each = iteration_cost(
        problem, arithmetic, not problem.columns(direct=False).compressed
    )
    product = float(partition.seconds.max() + held.received_bytes.max() / Machine().bytes_per_second)
    fill = (
        costs.entry_seconds * arithmetic.matrices * arithmetic.itemsize / 8 * held.near_entries
        + (costs.close_seconds + costs.setup_seconds) * held.unknowns
    ).max() + FACTOR_ENTRY_SECONDS * held.factor_entries.max()
    seconds = (
        START_SECONDS + costs.plan_seconds * problem.unknowns + fill + products * product + algebra / ranks
    )
    details = _describe(occupancy, partition) | {
        "product_seconds": product,
        "product_efficiency": float(partition.seconds.mean() / product),
        "interpreter_bytes": INTERPRETER_BYTES * ranks,
    }
    memory = held.memory_bytes + each * held.unknowns
    if arithmetic.compact:
        memory = memory - SAVED_BYTES * (held.near_entries + costs.preconditioner_entries * held.unknowns)
    sent = float(held.received_bytes.sum())
    return Estimate(float(seconds), with_host(memory, problem), arithmetic, partition.balance, sent, details)


def _describe(occupancy: Occupancy, partition: Partition) -> dict[str, Any]:
    return {
        "levels": occupancy.tree.depth,
        "coarsest_level": partition.coarsest_level,
        "subtrees": partition.subtrees,
        "leaf_wavelengths": partition.samplings[-1].size / (2 * np.pi),
        "far_field": partition.windowed.settings.far_field,
    }


def _doubts(problem: Problem, plan: Plan) -> list[str]:
    """Where the tree is not as the case asks, or not as accurate."""
    partition, asked, found = plan.partition, problem.case.mlfma, []
    if asked.coarsest_level not in ("auto", partition.coarsest_level):
        found.append(
            f"level {asked.coarsest_level} has fewer subtrees than the {problem.ranks} ranks, "
            f"so the tree is cut at level {partition.coarsest_level}"
        )
    cells = plan.occupancy.tree.levels[partition.coarsest_level].cells
    if asked.far_field == "ray" and pair_sums(cells, partition.windowed, 0.0, 1.0).any():
        error = partition.windowed.ray_error()
        if error > (tolerance := min(problem.case.solver.tolerance, plan.settings.tolerance)):
            found.append(
                f'far_field = "ray" with gamma = {asked.gamma:g} has an estimated error of {error:.2g} '
                f'between far boxes, above the tolerance of {tolerance:g}; far_field = "controlled" meets it'
            )
    return found
