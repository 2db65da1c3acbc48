"""The MLFMA's plan, and the time and the memory that follow from it."""

from __future__ import annotations

from dataclasses import astuple, fields, replace
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.resources import usable_cores
from ...mlfma import Plan, Settings
from ...mlfma.cost import FACTOR_ENTRY_BYTES, Forecast, forecast
from ...mlfma.local_plan import LocalPlan
from ...mlfma.operator import may_compact
from ...mlfma.tree.partition import Partition
from ...solvers import Machine
from .cost import INTERPRETER_BYTES, START_SECONDS, Arithmetic, Estimate, host_seconds, threaded, with_host
from .iterative import STREAM_SECONDS, arithmetic_of, iteration_cost
from .neighbors import takes_subdomains
from .problem import Problem
from .subdivided import CountedTree

# The near matrix goes to 16 bits, and saves so many bytes an entry, if in every row the MFIE weighs this
# much. Elsewhere entries cancel in a smooth current, which would magnify their rounding.
SAVED_BYTES, LEAST_COMPACT_MFIE = 3.7, 0.25
# Seconds to fill an entry of a low-rank factor.
FACTOR_ENTRY_SECONDS = 3e-7
# Every rank builds the translators and stencils of every level, at so many seconds for each direction, and
# corrects those of the leaves.
TABLE_SECONDS, CORRECTION_SECONDS = 6e-6, 0.25
# A rank's set-up asks every other rank for rows several times, whether or not it has any.
ASKING_SECONDS = 1e-4
# The shapes of a rank's elements are judged from about so many of its functions.
JUDGED_FUNCTIONS = 1000
# The shares that a rank's threads do not divide: of a product, of the set-up, and of the algebra of GMRES.
SERIAL_PRODUCT, SERIAL_SETUP, SERIAL_ALGEBRA = 0.012, 0.035, 0.07
# The share of a product that is done while messages travel: interpolation, the near matrix and translation.
OVERLAPPED = 0.45
# So many sums over all ranks in each step of GMRES.
SUMS_PER_PRODUCT = 2
# The currents of thin layers and resonant wires cancel, which magnifies the rounding of the tree. It is held
# to this share of the tolerance there.
LAYERED_RESIDUAL = 0.25
# With more near entries than these in a row, leaves are tried this much smaller. They stay so if that leaves
# at most this share of the memory.
CROWDED_ROW, LEAF_STEP, LEAST_GAIN = 3000, 0.8, 0.98


def estimate(problem: Problem) -> Estimate:
    """Graded or layered patches may crowd the leaves that suit their size. Those then shrink while that
    saves memory. Collective if the problem has a `part`."""
    # The tree cannot keep the potentials apart, so tiny elements of a large body gain nothing.
    arithmetic = arithmetic_of(problem, problem.regime.split and problem.regime.small_body)
    settings = settings_for(problem, arithmetic.double)
    found, row = _with_settings(problem, arithmetic, settings)
    while problem.patched and settings.leaf is None and row > CROWDED_ROW:
        try:
            smaller = replace(settings, leaf=LEAF_STEP * found.details["leaf_wavelengths"])
            tried, row = _with_settings(problem, arithmetic, smaller)
        except InputError:
            break
        if tried.memory.sum() > LEAST_GAIN * found.memory.sum():
            break
        found = tried
    return found


def _with_settings(problem: Problem, arithmetic: Arithmetic, settings: Settings) -> tuple[Estimate, float]:
    """With the mean number of entries in a row of the near matrix."""
    plan = _planned(problem, settings)
    tree = plan.plan if isinstance(plan, LocalPlan) else plan
    arithmetic = _settled(arithmetic, problem, tree.partition.windowed.settings)
    ranks = np.array([plan.comm.rank]) if isinstance(plan, LocalPlan) else np.arange(problem.ranks)
    held, seconds = _held(tree, problem, arithmetic, ranks)
    close = _close_seconds(tree, problem, ranks)
    if isinstance(plan, LocalPlan):
        table = np.zeros((len(fields(Forecast)) + 2, problem.ranks))
        table[:, ranks] = (*astuple(held), seconds, close)
        *columns, seconds, close = plan.comm.sum(table)
        held = Forecast(*columns)
    found = _estimate(problem, arithmetic, replace(tree.partition, seconds=seconds), held, close)
    return replace(found, plan=plan), float(held.near_entries.sum() / problem.unknowns)


def _planned(problem: Problem, settings: Settings) -> Plan | LocalPlan | CountedTree:
    if problem.part:
        return LocalPlan.of(problem.part, problem.wavenumber, settings, problem.threads)
    if problem.halvings:
        return CountedTree.enlarged(problem, settings)
    if problem.subdivision:
        return CountedTree.of(problem, settings)
    assert problem.basis is not None
    return Plan.of(
        problem.basis, problem.wavenumber, settings, problem.ranks, min(problem.threads, usable_cores())
    )


def settings_for(problem: Problem, double: bool) -> Settings:
    asked, tolerance = problem.case.mlfma, problem.case.solver.tolerance
    level = None if asked.coarsest_level == "auto" else int(asked.coarsest_level)
    # An inner solve gains from large subtrees.
    whole = problem.case.solver.preconditioner == "subtree"
    tolerance *= LAYERED_RESIDUAL if takes_subdomains(problem) and problem.regime.any_electric else 1
    return Settings(asked.digits, asked.leaf, level, asked.far_field, asked.gamma, double, tolerance, whole)


def _settled(arithmetic: Arithmetic, problem: Problem, settings: Settings) -> Arithmetic:
    """The tree may have taken more digits than were asked for, as on a fine mesh."""
    magnetic = problem.closed_metal and problem.formulation.closed[1] >= LEAST_COMPACT_MFIE
    compact = magnetic and not problem.patched and may_compact(settings, problem.case.solver.tolerance)
    return replace(arithmetic, double=settings.needs_double, compact=compact and not settings.needs_double)


def _held(
    tree: Plan | CountedTree, problem: Problem, arithmetic: Arithmetic, ranks: Array
) -> tuple[Forecast, Array]:
    """What each of these ranks holds, and its seconds in a product."""
    if len(tree.basis.by_region(problem.wavenumber)) > 1:
        return _of_regions(tree, problem, arithmetic, ranks)
    entry_bytes, cut = arithmetic.itemsize * arithmetic.matrices, tree.partition
    return forecast(tree.occupancy, cut, entry_bytes, problem.costs.point_bytes, ranks), cut.seconds[ranks]


def _of_regions(
    plan: Plan | CountedTree, problem: Problem, arithmetic: Arithmetic, ranks: Array
) -> tuple[Forecast, Array]:
    """Each region's tree is divided on its own, and so is the near matrix."""
    itemsize = arithmetic.itemsize
    parts = [
        forecast(one.occupancy, one.partition, itemsize, problem.costs.point_bytes, ranks)
        for one in plan.branches
    ]
    if isinstance(plan, CountedTree):
        unknowns, entries, factors = np.outer(
            [problem.unknowns, plan.near_entries, 0], np.ones(len(ranks)) / problem.ranks
        )
    else:
        shared, unknowns = plan.placement, np.diff(plan.bounds)[ranks]
        leaves = np.r_[shared.home, len(shared.tree.keys)][plan.bounds]
        entries, factors = (
            np.diff(np.r_[0, np.cumsum(counts)][leaves])[ranks]
            for counts in (shared.near_entries(), shared.factor_entries())
        )
    near_bytes = itemsize * (entries - factors) + FACTOR_ENTRY_BYTES * factors
    held = Forecast(
        unknowns,
        entries,
        sum(part.memory_bytes for part in parts) + near_bytes,
        sum((part.received_bytes for part in parts), np.zeros(len(ranks))),
        factors,
        sum((part.level_bytes for part in parts), np.zeros(len(ranks))),
    )
    return held, sum(one.partition.seconds[ranks] for one in plan.branches) + STREAM_SECONDS * entries


def _close_seconds(tree: Plan | CountedTree, problem: Problem, ranks: Array) -> Array:
    """Those of an unknown on each of these ranks. They depend on the shapes of its elements."""
    seconds = np.full(len(ranks), problem.costs.close_seconds)
    for place, rank in enumerate(ranks if problem.ranks > 1 else ()):
        if len(own := tree.order[slice(*tree.bounds[rank : rank + 2])]):
            seconds[place] = tree.basis.take(own[:: 1 + len(own) // JUDGED_FUNCTIONS]).costs().close_seconds
    return seconds


def _estimate(
    problem: Problem, arithmetic: Arithmetic, partition: Partition, held: Forecast, close_seconds: Array
) -> Estimate:
    """Messages take the time of one core. With threads, the others go on working for a while meanwhile."""
    costs, ranks, threads, machine = problem.costs, problem.ranks, problem.threads, Machine()
    products, algebra, each = iteration_cost(
        problem, arithmetic, not problem.columns(direct=False).compressed
    )
    messages = held.received_bytes / machine.bytes_per_second
    hidden = np.minimum(messages, OVERLAPPED * partition.seconds / threads) * (threads > 1)
    own_product = threaded(partition.seconds + hidden, SERIAL_PRODUCT, threads) + messages - hidden
    fill = (
        costs.entry_seconds * arithmetic.matrices * arithmetic.itemsize / 8 * held.near_entries
        + (close_seconds + costs.setup_seconds) * held.unknowns
        + FACTOR_ENTRY_SECONDS * held.factor_entries
    )
    tables = CORRECTION_SECONDS + TABLE_SECONDS * sum(map(len, partition.samplings))
    own_setup = threaded(fill, SERIAL_SETUP, threads) + tables + ASKING_SECONDS * (ranks - 1)
    product, setup = float(own_product.max()), float(own_setup.max())
    sums = SUMS_PER_PRODUCT * np.log2(ranks) * machine.latency_seconds
    solve = products * (product + sums) + threaded(algebra / ranks, SERIAL_ALGEBRA, threads)
    alone = host_seconds(replace(problem, spread=False)) + tables + fill.sum() + algebra
    memory = held.memory_bytes + each * held.unknowns
    if arithmetic.compact:
        # Where the near matrix outweighs the patterns and the vectors, the peak comes before it is shortened.
        entries = costs.preconditioner_entries * held.unknowns
        before = held.memory_bytes - held.level_bytes + arithmetic.itemsize * entries
        memory = np.maximum(before, memory - SAVED_BYTES * (held.near_entries + entries))
    details = describe(partition) | {
        "busiest_rank": int(memory.argmax()),
        "setup_seconds": setup,
        "product_seconds": product,
        "product_efficiency": float(partition.seconds.mean() / threads / product),
        "interpreter_bytes": INTERPRETER_BYTES * ranks,
    }
    return Estimate(
        float(START_SECONDS + host_seconds(problem) + setup + solve),
        with_host(memory, problem),
        arithmetic,
        partition.balance,
        float(held.received_bytes.sum()),
        details,
        one_core_seconds=float(START_SECONDS + alone + products * partition.seconds.sum()),
        by_rank={"setup_seconds": own_setup, "product_seconds": own_product},
    )


def describe(partition: Partition) -> dict[str, Any]:
    return {
        "levels": partition.coarsest_level + len(partition.samplings) - 1,
        "coarsest_level": partition.coarsest_level,
        "subtree_level": partition.subtree_level,
        "subtrees": partition.subtrees,
        "leaf_wavelengths": partition.samplings[-1].size / (2 * np.pi),
        "far_field": partition.windowed.settings.far_field,
    }
