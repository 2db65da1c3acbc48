"""The time and the memory of compressed factors, whole or as a preconditioner."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...mom import Basis
from ...mom.assembly import LONE_ENTRY, LONE_PATCH_ENTRY
from ...mom.basis import drawn
from ...solvers import Machine
from ...solvers.compressed.clusters import cluster_size, tall_grid
from ...solvers.compressed.cost import BlockRanks, Body, points_wanted
from ...solvers.compressed.residual import sampled_count
from .cost import SINGLE_EDGE, START_SECONDS, Arithmetic, Estimate, threaded, with_host
from .direct import stored_bytes, wave_seconds
from .problem import Problem

# A sweep of more columns than this is compressed through the air's tree. A batch of any other has this many.
TREE_COLUMNS, BATCH_COLUMNS = 2000, 2048
# The factorisation and the substitution run at these shares of the speed of gemm.
FACTOR_RATE, SUBSTITUTION_RATE = 0.5, 0.7
# An entry of a block, and of an exact row, costs so many of the dense matrix in double precision.
BLOCK_ENTRY, PATCH_BLOCK_ENTRY, EXACT_ENTRY = 1.4, 1.1, 8.0
# An ill-conditioned matrix magnifies the errors of its blocks about so many times more than another.
DELICATE_GROWTH = 1e3
# Each column waits for the one before, which leaves the work of about so many undivided among the cores.
SERIAL_COLUMNS = 2
# The factors' stores have this much spare room, and the work on a column takes so many dense blocks.
SPARE, WORKING_BLOCKS = 1.07, 30
# Every rank has the whole basis and its clusters, in so many bytes for each unknown.
WHOLE_BYTES = 600
# So many copies of a batch of columns are held at once.
COPIES = 3
# The tree takes this long for each unknown and independent column, and so many bytes for each unknown.
TREE_SECONDS, TREE_BYTES = 1.3e-6, 3000
# The preconditioner's clusters have so many unknowns, keep their blocks with so many others, and are
# compressed as for this residual.
LOOSE_BLOCK, LOOSE_NEIGHBORS, LOOSE_TOLERANCE = 512, 40, 0.1


class FactorCost(NamedTuple):
    """The wall time of the `fill`, of the `factor`isation, and of the `substitution` of one vector among
    many; the bytes of all the `factors`; and those `held` by one rank."""

    fill: float
    factor: float
    substitution: float
    factors: float
    held: float


def takes_tree(problem: Problem) -> bool:
    columns, regime = problem.columns(direct=True), problem.regime
    return columns.compressed and columns.total > TREE_COLUMNS and not (regime.loops or regime.small_body)


def loose_block(unknowns: int) -> int:
    return min(LOOSE_BLOCK, cluster_size(unknowns))


def estimate(problem: Problem) -> Estimate:
    """Polynomials on small patches are too ill-conditioned for single precision. Collective if the problem
    has a `part`."""
    n, asked, ranks, split = problem.unknowns, problem.case.solver, problem.ranks, problem.regime.loops
    delicate = asked.precision == "auto" and problem.patched and problem.regime.small_edge < SINGLE_EDGE
    arithmetic = Arithmetic(split or delicate or asked.precision == "double", "loops" if split else None)
    symmetric, cores = problem.formulation.symmetric, problem.ranks * problem.threads
    tolerance = asked.tolerance / (DELICATE_GROWTH if delicate else 1)
    blocks = BlockRanks.expected(_body(problem), n, cluster_size(n), tolerance, symmetric)
    cost, count = _cost(blocks, problem, arithmetic), len(blocks.ranks)
    total, independent, _ = problem.columns(direct=True)
    exact, tree = n * sampled_count(n, count), takes_tree(problem)
    batch = min(independent if tree else total, BATCH_COLUMNS)
    solved = independent if tree else min(total, independent * -(-total // BATCH_COLUMNS))
    waves = TREE_SECONDS * n * solved / cores if tree else wave_seconds(problem)
    solve = solved * cost.substitution + EXACT_ENTRY * problem.costs.dense_entry_seconds * exact / cores
    vectors = (16 * exact + n * (COPIES * batch * arithmetic.itemsize + tree * TREE_BYTES)) / ranks
    return Estimate(
        START_SECONDS + cost.fill + cost.factor + solve + waves,
        with_host(np.full(ranks, cost.held + vectors + stored_bytes(problem)), problem),
        arithmetic,
        details={
            "grid": list(tall_grid(ranks, count, problem.case.lu.grid)),
            "clusters": count,
            "factor_bytes": int(cost.factors),
            "seconds": {"fill": cost.fill, "factor": cost.factor, "solve": solve},
        },
    )


def loose_cost(problem: Problem) -> FactorCost:
    """Of the preconditioner "aca". Collective if the problem has a `part`."""
    n, symmetric = problem.unknowns, problem.formulation.symmetric
    blocks = BlockRanks.expected(
        _body(problem), n, loose_block(n), LOOSE_TOLERANCE, symmetric, LOOSE_NEIGHBORS
    )
    return _cost(blocks, problem, Arithmetic(False))


def _cost(blocks: BlockRanks, problem: Problem, arithmetic: Arithmetic) -> FactorCost:
    n, costs, itemsize = problem.unknowns, problem.costs, arithmetic.itemsize
    lone, dear = (LONE_PATCH_ENTRY, PATCH_BLOCK_ENTRY) if problem.patched else (LONE_ENTRY, BLOCK_ENTRY)
    entries = blocks.filled(np.inf if arithmetic.split else lone) * arithmetic.matrices * itemsize / 8
    fill = dear * costs.dense_entry_seconds * entries + blocks.sides * costs.close_seconds * n
    speed, cores = Machine.zgemm_flops * 16 / itemsize, problem.ranks * problem.threads
    seconds = fill, blocks.flops / speed / FACTOR_RATE, blocks.substitution_flops / speed / SUBSTITUTION_RATE
    serial = min(SERIAL_COLUMNS / len(blocks.ranks), 1)
    working = WORKING_BLOCKS * problem.threads * itemsize * blocks.size**2 + WHOLE_BYTES * n
    factors = itemsize * blocks.stored
    fill, factor, substitution = (threaded(one, serial, cores) for one in seconds)
    return FactorCost(fill, factor, substitution, factors, SPARE * factors / problem.ranks + working)


def _body(problem: Problem) -> Body:
    """The sample does not depend on which rank has which unknowns."""
    part, wanted = problem.part, points_wanted(problem.unknowns, cluster_size(problem.unknowns))
    basis = part.basis if part else problem.basis
    assert basis is not None
    numbers, total = (part.numbers, part.total) if part else (np.arange(len(basis)), len(basis))
    table = np.zeros((min(wanted, total), 5))
    place, own = drawn(numbers, total, len(table))
    if len(own):
        table[place] = _described(basis.take(own), problem.wavenumber)
    table = part.comm.sum(table) if part else table
    return Body(table[:, :3] * 2**problem.halvings, table[:, 3], table[:, 4])


def _described(basis: Basis, wavenumber: float) -> Array:
    """[functions, 5]: the columns of a `Body`."""
    regions = basis.by_region(wavenumber)
    present = np.array([functions.present() for functions, _ in regions])
    waves = np.array([abs(k) for _, k in regions]) @ present / np.maximum(present.sum(axis=0), 1)
    return np.column_stack([basis.centers(), waves, basis.roles().magnetic])
